"""A policy logs its own searches with 10% exploration. What does that log say of other policies?

python -m benchmarks.exploration DATA_FOLDER [REPEATS]

Each repeat draws as many scenarios as the task has, with replacement. The truth is the mean on
the whole task.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tasks import Task, load_tasks
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.pipeline.search.api import learn
from probewise.pipeline.search.evaluation.assessment import assess
from probewise.policies.common.errors import DataWarning
from probewise.policies.search.policy import Policy

RATE = 0.1
LOGGER = "correlated-weitzman"
TARGETS = ("fixed-set", "weitzman", "best-single")


def own_log(policy: Policy, table: ScenarioTable, rng: np.random.Generator) -> ScenarioTable:
    """Search drawn scenarios step by step, and read the records as a user's log is read."""
    columns = {box: column for column, box in enumerate(table.boxes)}
    prices, rows = require_prices(table), list[dict[str, Any]]()
    for place, row in enumerate(rng.integers(len(table), size=len(table))):
        search = policy.start(seed=int(rng.integers(2**62)), explore=RATE)
        while (probe := search.next_probe()) is not None:
            cell = row, columns[probe.box]
            search.observe(float(table.costs[cell]), float(prices[cell]))
        rows += search.records(str(place))
    return read_log(pd.DataFrame(rows))


def _learned(table: ScenarioTable, task: Task, learner: str) -> Policy:
    table = replace(table, context=None)
    return learn(table, give_up_cost=task.give_up_cost, learner=learner, stopping="threshold")


def _report(task: Task, repeats: int) -> None:
    logger = _learned(task.table, task, LOGGER)
    targets = {name: _learned(task.table, task, name) for name in TARGETS}
    truth = assess(targets, task.table).evaluations
    rng = np.random.default_rng(0)
    found = [assess(targets, own_log(logger, task.table, rng)).evaluations for _ in range(repeats)]
    for name in TARGETS:
        results, mean = [each[name] for each in found], truth[name].mean
        covered = np.mean([result.low <= mean <= result.high for result in results])
        width = np.median([result.high - result.low for result in results])
        print(
            f"{task.name:12}{name:13}{covered:8.1%}"
            f"{np.mean([result.coverage or 0 for result in results]):10.0%}"
            f"{np.mean([result.mean for result in results]) / mean - 1:+8.1%}"
            f"{width / (truth[name].high - truth[name].low):8.1f}",
            flush=True,
        )


def main(folder: Path, repeats: int = 100) -> None:
    warnings.simplefilter("ignore", DataWarning)
    print(f"{LOGGER} logs, {repeats} repeats. Target: at least 90% covered.")
    print("Width is relative to the interval from a full log of the same size.")
    print(f"{'Task':12}{'Policy':13}{'Covered':>8}{'Replayed':>10}{'Bias':>8}{'Width':>8}")
    for task in load_tasks(folder):
        _report(task, repeats)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
