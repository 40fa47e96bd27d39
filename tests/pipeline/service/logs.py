"""Small policies, and logs of their searches."""

import random
import warnings
from dataclasses import replace
from functools import cache

import probewise
from probewise.policies.search.plans import Order, Thresholds
from probewise.policies.search.plans.overlap import Overlap
from probewise.policies.search.timing import Timing

MONDAY = 1_704_067_200  # 2024-01-01.


def order(boxes=("near", "mid", "far"), prices=(1.0, 2.0, 4.0), **more):
    """Return the policy that goes down its boxes until a cost is 5 or less."""
    steps = tuple((box, None) for box in range(len(boxes)))
    plan = Order(steps, Thresholds((5.0,) * len(boxes)))
    return probewise.Policy(tuple(boxes), tuple(prices), plan, **{"give_up_cost": 50.0} | more)


def hedge(delay, deadline):
    """Return that policy with two probes at once, the second started after a delay."""
    timing = Timing(parallel=2, time_cost=1.0, deadline=deadline, latencies=(delay,) * 3)
    return replace(order(), plan=Overlap(order().plan, (delay,) * 4, 5.0), timing=timing)


@cache
def cascade(**options):
    """Return a cascade that asks the large model unless the small one is sure."""
    log = [
        {"scenario": n, "box": box, "right": right, "sure": n % 4, "said": "AB"[not right]}
        for n in range(200)
        for box, right in (("small", n % 4 > 0), ("large", True))
    ]
    with warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
        return probewise.learn(
            log,
            success_column="right",
            signal_columns=["sure"],
            answer_column="said",
            probe_cost={"small": 1, "large": 5},
            **options or {"error_cost": 20},
        )


def ask(live, name, sure=3, said="A", **more):
    """Make a cascade's search, in which the large model answers A."""
    outcomes = {"small": probewise.Outcome(said, sure), "large": probewise.Outcome("A", sure)}
    return live.run(lambda probe: outcomes[probe.box], scenario=name, **more)


def traffic(live, count, first=MONDAY, step=60, seed=0, slow=0.3):
    """Make searches in which each box is too slow for this share of them, and return them."""
    rng = random.Random(seed)

    def probe(_):
        return None if rng.random() < 0.03 else rng.random() + 9 * (rng.random() < slow)

    return [live.run(probe, time=first + step * n) for n in range(count)]
