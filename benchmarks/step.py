"""One step of a fixed-order search, beside one step of a bare loop over an order and thresholds.

    python -m benchmarks.step

Both make the same probes on the same scenarios, looking each cost up in a dict. A step's time is
that of whole searches over the number of probes, so it has its share of starting and ending them.
"""

import math
import sys
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.synthetic import wide

Scenarios = list[dict[str, float]]

BOXES, SCENARIOS, REPEATS = 50, 300, 200
PRICES = (0.0005, 0.005, 0.05)  # For long, middling and short searches.


def bare(order: list[str], thresholds: list[float], scenarios: Scenarios) -> list[float]:
    """Search with no library, and return each best cost."""
    found = []
    for costs in scenarios:
        best = math.inf
        for box, threshold in zip(order, thresholds):  # noqa: B905 (strict= would slow the peer)
            if best <= threshold:
                break
            cost = costs[box]
            if cost < best:
                best = cost
        found.append(best)
    return found


def searched(policy: Any, scenarios: Scenarios) -> list[float]:
    """Search with ``next_probe`` and ``observe``, and return each best cost."""
    found = []
    for costs in scenarios:
        search = policy.start()
        while (probe := search.next_probe()) is not None:
            search.observe(costs[probe.box])
        found.append(search.cost)
    return found


def probes_made(policy: probewise.Policy, costs: dict[str, float]) -> int:
    """Count the probes of one search."""
    return len(policy.run(lambda probe: costs[probe.box]).probes)


def least_seconds(*works: Callable[[], object]) -> list[float]:
    """Return each one's shortest time. They take turns, so that a busy spell slows all alike."""
    rounds = [[timeit.timeit(work, number=1) for work in works] for _ in range(REPEATS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def measure(price: float) -> tuple[str, float, float]:
    """Print a row for a policy learned at this price, and return its target."""
    log = wide(np.random.default_rng(0).random((SCENARIOS, BOXES)))
    policy = probewise.learn(log, probe_cost=price, learner="weitzman")
    scenarios: Any = log.drop(columns="scenario").to_dict("records")
    # The first probe is always made, whatever its threshold.
    thresholds = [-math.inf, *policy.to_data()["plan"]["rule"]["levels"][1:]]
    assert policy.order is not None
    loop = partial(bare, policy.order, thresholds, scenarios)
    search = partial(searched, policy, scenarios)
    if loop() != search():
        raise AssertionError("The bare loop and the policy end at different costs.")
    steps = sum(probes_made(policy, costs) for costs in scenarios)
    theirs, ours = (seconds / steps * 1e9 for seconds in least_seconds(loop, search))
    length = f"{steps / SCENARIOS:.1f}"
    row(length, f"{theirs:.0f}", f"{ours:.0f}", f"{ours / theirs:.1f}")
    return f"A step ÷ a bare step, at {length} probes a search", ours / theirs, 10


def main() -> bool:
    heading("Nanoseconds a step", ["Probes a search", "Bare loop", "probewise", "Ratio"])
    return targets([measure(price) for price in PRICES])


if __name__ == "__main__":
    sys.exit(not main())
