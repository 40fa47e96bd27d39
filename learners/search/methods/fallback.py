"""What is left of a policy as a bare list: try each box in turn, and take the first answer."""

import math
from dataclasses import replace
from typing import cast

from ....policies.search.plans import Cascade, Mixture, Order, Plan, Thresholds
from ....policies.search.plans.stages import FallbackBox, Move, Stage
from ....policies.search.policy import Policy


def fallback_order(policy: Policy) -> list[str]:
    """Return the policy's order or, if it has none, what it tries while nothing answers."""
    if policy.order is not None and not policy.hidden and (policy.cap is None or policy.cap.cuts):
        return policy.order
    plans = [policy]
    if "mixture" in policy.plan.traits:  # Its part that goes furthest.
        parts = (replace(part, share=1.0) for part in cast(Mixture, policy.plan).parts)
        plans = [replace(policy, plan=Mixture((part,))) for part in parts]
    probes = max((each.run(lambda _: None, seed=0).probes for each in plans), key=len)
    return list(dict.fromkeys(probe.box for probe in probes))


def fallback_policy(policy: Policy) -> Policy:
    """Return the policy that follows that list. An answer no better than giving up is none."""
    boxes = [policy.boxes.index(box) for box in fallback_order(policy)]
    level = math.nextafter(policy.give_up, -math.inf)
    plan: Plan = Order(tuple((box, None) for box in boxes), Thresholds((level,) * len(boxes)))
    if policy.hidden is not None:
        first = [Stage((box,), ((box, ()),)) for box in boxes[:1]]
        start = Stage((), (), tuple(Move(box, 1, ()) for box in boxes[:1]))
        fallback_boxes = tuple(FallbackBox(box, 0.0, ()) for box in boxes[1:])
        plan = Cascade(((),) * len(policy.boxes), (start, *first), fallback_boxes)
    return replace(policy, plan=plan, training={}, cap=None)
