"""What is left of a policy as a bare list: try each box in turn, and take the first answer."""

import math
from dataclasses import replace

from ....policies.search.cascade.plan import Cascade, Move, Spare, Stage
from ....policies.search.mixture import Mixture
from ....policies.search.plans import Order, Plan
from ....policies.search.policy import Policy
from ....policies.search.rules import Thresholds


def fallback_order(policy: Policy) -> list[str]:
    """Return the policy's order or, if it has none, what it tries while nothing answers."""
    if policy.order is not None and not policy.hidden and (policy.cap is None or policy.cap.cuts):
        return policy.order
    if isinstance(policy.plan, Mixture):  # The part that goes furthest.
        parts = (Mixture((replace(part, share=1.0),)) for part in policy.plan.parts)
        plans = [replace(policy, plan=plan) for plan in parts]
    else:
        plans = [policy]
    probes = max((each.run(lambda _: None, seed=0).probes for each in plans), key=len)
    return list(dict.fromkeys(probe.box for probe in probes))


def fallback_policy(policy: Policy) -> Policy:
    """Return the policy that follows that list. An answer no better than giving up is none."""
    columns = {box: column for column, box in enumerate(policy.boxes)}
    boxes, level = (
        [columns[b] for b in fallback_order(policy)],
        math.nextafter(policy.give_up, -math.inf),
    )
    plan: Plan = Order(tuple((box, None) for box in boxes), Thresholds((level,) * len(boxes)))
    if policy.hidden is not None:
        first = [Stage((box,), ((box, ()),)) for box in boxes[:1]]
        start = Stage((), (), tuple(Move(box, 1, ()) for box in boxes[:1]))
        spares = tuple(Spare(box, 0.0, ()) for box in boxes[1:])
        plan = Cascade(((),) * len(policy.boxes), (start, *first), spares)
    return replace(policy, plan=plan, training={}, cap=None)
