"""How often retraining promotes a worse policy, and whether it follows a real shift.

    python -m benchmarks.retraining [DATA_FOLDER] [--learner NAME] [--runs 100] [--world NAME]

Each world is a finite population of scenarios, so a policy's true mean is known exactly. Logs are
drawn from it with replacement. With DATA_FOLDER, two real tasks serve as further populations.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tasks import load_tasks
from probewise import retrain
from probewise.datasets.logs.scenarios import Floats, Ints, ScenarioTable
from probewise.datasets.logs.store import write_log
from probewise.learners.search.replay.outcomes import replay
from probewise.pipeline.search.retraining.entries import RetrainResult
from probewise.pipeline.search.retraining.store import Store
from probewise.policies.common.errors import DataWarning

POPULATION = 20_000
BATCH = 200
RUNS_A_STORE = 5
FORMS = ("grows, with time", "grows, no time", "replaced, same names")


@dataclass(frozen=True)
class World:
    """A population of scenarios."""

    name: str
    table: ScenarioTable
    give_up_cost: float

    def true_mean(self, store: Store, version: int) -> float:
        """Return the mean total of one version's policy."""
        return float(replay(store.policy(version), self.table).totals.mean())


def _table(costs: Floats, price: float) -> ScenarioTable:
    boxes = tuple(f"box{i}" for i in range(costs.shape[1]))
    prices = np.broadcast_to(price, costs.shape)
    return ScenarioTable(boxes, _names(len(costs)), costs, prices, np.ones(len(costs)))


def _names(count: int) -> pd.Index:
    return pd.RangeIndex(count).astype(str)


def worlds(data: Path | None) -> Iterator[World]:
    """Yield the populations. In "rare loss", probing too little nearly always looks better."""
    rng = np.random.default_rng(0)
    shape = POPULATION, 8
    logs = rng.normal(size=(POPULATION, 1)) * 0.6 + rng.normal(size=shape) * 0.7
    yield World("skewed", _table(np.exp(logs + np.linspace(0, 2, 8)), 0.2), 50)
    solved = rng.random((POPULATION, 1)) * rng.random(shape) < np.linspace(0.5, 0.02, 8)
    yield World("pass or fail", _table(np.where(solved, 0, np.inf), 1), 20)
    costs = rng.random(shape) + np.linspace(0, 7, 8)
    costs[rng.random(shape) < 0.01] = np.inf
    costs[rng.random(POPULATION) < 0.01, :-1] = np.inf
    yield World("rare loss", _table(costs, 0.3), 300)
    if data is not None:
        for task in load_tasks(data):
            if task.name in ("seattle", "asp"):
                yield World(task.name, replace(task.table, context=None), task.give_up_cost)


def simulate(
    world: World, form: str, learner: str, seed: int, shifted: list[bool], folder: str
) -> Iterator[RetrainResult]:
    """Retrain once for each batch. A shift hands the best boxes' results to the worst."""
    rng, table = np.random.default_rng(seed), world.table
    assert table.prices is not None
    ranked = np.argsort((np.minimum(table.costs, world.give_up_cost) + table.prices).mean(axis=0))
    swapped = np.empty_like(ranked)
    swapped[ranked] = ranked[::-1]
    rows: Ints = np.empty((0, 1), np.int64)
    columns: Ints = np.empty((0, len(ranked)), np.int64)
    for shift in shifted:
        kept = len(rows) if form.startswith("grows") else 0
        order = swapped if shift else np.arange(len(ranked))
        rows = np.vstack([rows[:kept], rng.integers(len(table), size=(BATCH, 1))])
        columns = np.vstack([columns[:kept], np.tile(order, (BATCH, 1))])
        log = replace(
            table,
            scenarios=_names(len(rows)),
            costs=table.costs[rows, columns],
            prices=table.prices[rows, columns],
            weights=np.ones(len(rows)),
            times=np.arange(len(rows), dtype=float) if "with time" in form else None,
        )
        yield retrain(log, folder, learner=learner, give_up_cost=world.give_up_cost)


def without_change(world: World, learner: str, runs: int) -> str:
    """Count the promotions, and those of a truly worse policy, beside two simpler rules."""
    promoted = worse = worse_by_mean = worse_always = 0
    for seed in range(runs // RUNS_A_STORE):
        with tempfile.TemporaryDirectory() as folder:
            store, batches = Store(folder), [False] * (RUNS_A_STORE + 1)
            first, *later = simulate(world, FORMS[seed % 3], learner, seed, batches, folder)
            live = world.true_mean(store, first.version)
            for result in later:
                assert result.comparison is not None, result.reason
                challenger = world.true_mean(store, result.version)
                is_worse = challenger > live + 1e-12
                worse_always += is_worse
                worse_by_mean += is_worse and result.comparison["gain"] > 0
                if result.decision == "promoted":
                    promoted, worse, live = promoted + 1, worse + is_worse, challenger
    return f"{promoted:>10}{worse:>15}{worse_by_mean:>20}{worse_always:>15}"


def after_shift(world: World, learner: str, runs: int) -> str:
    """Count the shifts, each after 1 to 4 quiet batches, followed by the first or second run."""
    first, second, count = 0, 0, max(runs // 8, 1)
    for seed in range(count):
        quiet = 1 + seed % 4
        with tempfile.TemporaryDirectory() as folder:
            batches = [False] * quiet + [True, True]
            results = simulate(world, FORMS[seed % 3], learner, seed, batches, folder)
            shifted = islice(results, quiet, None)
            if next(shifted).decision == "promoted":
                first += 1
            else:
                second += next(shifted).decision == "promoted"
    return f"{f'{first} of {count}':>14}{f'{first + second} of {count}':>11}"


def repeat_time(world: World) -> str:
    """Time the whole command, with the default learner: a first run, and then its repeat."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        write_log(world.table, Path(folder) / "log.parquet")
        program = [sys.executable, "-c", "from probewise.pipeline.cli import main; main()"]
        arguments = ["retrain", "log.parquet", "--store", "live", "--no-tracking"]
        for expected in "Promoted", "Unchanged":
            start = time.perf_counter()
            printed = subprocess.check_output([*program, *arguments], cwd=folder, text=True)
            seconds.append(time.perf_counter() - start)
            assert printed.startswith(expected), printed
    return f"{seconds[1]:.1f} s, {seconds[1] / seconds[0]:.0%} of the first run"


def main() -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--learner", default="correlated-weitzman")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--world", help="Simulate only this world, and time nothing.")
    given = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    print(f"{given.runs} retrainings a world, {BATCH} new scenarios each, learner {given.learner}")
    print(
        f"{'':14}  promoted  of them worse  worse, by the mean  worse, always"
        "  shift, run 1   by run 2"
    )
    print(f"{'target':24}{f'at most {given.runs // 10}':>15}{'all':>49}")
    populations = [world for world in worlds(given.data) if given.world in (None, world.name)]
    for world in populations:
        terms = world, given.learner, given.runs
        print(f"{world.name:14}{without_change(*terms)}{after_shift(*terms)}", flush=True)
    if given.world is None:
        print(f"The same {POPULATION:,} scenarios again: {repeat_time(populations[0])}")


if __name__ == "__main__":
    main()
