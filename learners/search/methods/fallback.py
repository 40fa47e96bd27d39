"""What is left of a policy as a bare list: try each box in turn, and take the first answer."""

import math
from dataclasses import replace

from ....policies.search.plans import Order
from ....policies.search.policy import Policy
from ....policies.search.rules import Thresholds


def fallback_order(policy: Policy) -> list[str]:
    """Return the policy's order or, if it has none, what it tries while nothing answers."""
    if policy.order is not None and (policy.cap is None or policy.cap.cuts):
        return policy.order
    probes = policy.run(lambda _: None, seed=0).probes
    return list(dict.fromkeys(probe.box for probe in probes))


def fallback_policy(policy: Policy) -> Policy:
    """Return the policy that follows that list. An answer no better than giving up is none."""
    columns = {box: column for column, box in enumerate(policy.boxes)}
    steps = tuple((columns[box], None) for box in fallback_order(policy))
    level = math.nextafter(policy.give_up, -math.inf)
    return replace(
        policy, plan=Order(steps, Thresholds((level,) * len(steps))), training={}, cap=None
    )
