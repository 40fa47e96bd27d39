"""One step of a fixed-order search, beside one step of a bare loop over an order and thresholds.

    python -m benchmarks.step [DATA_FOLDER] [--tasks NAME ...]

Both make the same probes on the same scenarios, looking each cost up in a dict. A step's time is
that of whole searches over the number of probes, so it has its share of starting and ending them.
With a folder, the default policy of each real task is timed too, beside parsing 1 kB of JSON.
"""

import json
import math
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.synthetic import wide
from benchmarks.tasks import Task, load_tasks, task_parser
from probewise.datasets.logs.reading import require_prices

Scenarios = list[dict[str, float]]

BOXES, SCENARIOS, REPEATS = 50, 300, 200
PRICES = (0.0005, 0.005, 0.05)  # For long, middling and short searches.
KILOBYTE = json.dumps({f"field_{n:02}": [n, f"text {n}"][n % 2] for n in range(53)})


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


def least_seconds(*works: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """Return each one's least CPU time. They take turns, so that a busy spell slows all alike."""
    rounds = [
        [timeit.timeit(work, number=1, timer=time.process_time) for work in works]
        for _ in range(repeats)
    ]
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


def default_steps(task: Task) -> tuple[str, float, float]:
    """Print a row for the default policy of a real task, and return its target."""
    train, test = task.split(0)
    policy, table = train.learn(), test.table
    prices, known = require_prices(table).tolist(), table.context
    contexts = [None] * len(table) if known is None else known.to_dict("records")
    cells = [
        dict(zip(table.boxes, zip(*pair, strict=True), strict=True))
        for pair in zip(table.costs.tolist(), prices, strict=True)
    ]

    def searches() -> int:
        probes = 0
        for own, context in zip(cells, contexts, strict=True):
            search = policy.start(context)
            while (probe := search.next_probe()) is not None:
                (cost, price), probes = own[probe.box], probes + 1
                is_cut = probe.limit is not None and price > probe.limit
                search.observe(*((None, probe.limit) if is_cut else (cost, price)))
        return probes

    probes, loads = searches(), partial(timeit.timeit, partial(json.loads, KILOBYTE), number=1000)
    ours, theirs = least_seconds(searches, loads, repeats=5)
    ours, theirs = ours / probes * 1e6, theirs * 1e3
    row(task.name, policy.learner, f"{ours:.0f}", f"{theirs:.1f}", f"{ours / theirs:.0f}")
    return f"A probe ÷ json.loads of 1 kB, on {task.name}", ours / theirs, 25


def main() -> bool:
    """Print the tables, and return whether every target is met."""
    given = task_parser(__doc__, needs_data=False).parse_args()
    heading("Nanoseconds a step", ["Probes a search", "Bare loop", "probewise", "Ratio"])
    limits = [measure(price) for price in PRICES]
    if given.folder:
        heading("Microseconds a probe", ["Task", "Learner", "probewise", "json.loads", "Ratio"])
        limits += [default_steps(task) for task in load_tasks(given.folder, given.tasks)]
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
