"""How often retraining promotes a worse policy, and whether it follows a real shift.

    python -m benchmarks.retraining [DATA_FOLDER] [--learner NAME] [--runs 100]

Each world is a finite population of scenarios, so a policy's true mean is known exactly. Logs are
drawn from it with replacement. With DATA_FOLDER, two real tasks serve as further populations.
"""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from probewise.datasets.logs import read_log
from probewise.datasets.table import Floats, Ints, ScenarioTable
from probewise.learners.search.replay import replay
from probewise.pipeline.retraining import retrain
from probewise.pipeline.retraining.entries import Result
from probewise.pipeline.retraining.store import Store
from probewise.policies.errors import DataWarning

POPULATION = 50_000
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
        tasks = json.loads((data / "tasks" / "tasks.json").read_text())
        for name in "seattle", "asp":
            table = read_log(data / "tasks" / f"{name}.parquet")
            yield World(name, table, tasks[name]["give_up_cost"])


def simulate(
    world: World, form: str, learner: str, seed: int, shifted: list[bool], folder: str
) -> Iterator[Result]:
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
    return f"{promoted:>10}{worse:>16}{worse_by_mean:>19}{worse_always:>14}"


def after_shift(world: World, learner: str, runs: int) -> str:
    """Count the first retrainings after a shift that promote, after 1 to 4 quiet ones."""
    promoted, count = 0, max(runs // 8, 1)
    for seed in range(count):
        with tempfile.TemporaryDirectory() as folder:
            batches = [False] * (1 + seed % 4) + [True]
            *_, last = simulate(world, FORMS[seed % 3], learner, seed, batches, folder)
            promoted += last.decision == "promoted"
    return f"{f'{promoted} of {count}':>16}"


def repeat_time(world: World, learner: str) -> str:
    """Time a repeat against the run that it repeats."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            result = retrain(world.table, folder, learner=learner, give_up_cost=world.give_up_cost)
            seconds.append(time.perf_counter() - start)
    return (
        f"{result.decision} in {seconds[1]:.3f} s, {seconds[1] / seconds[0]:.1%} of the first run"
    )


def main() -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--learner", default="auto")
    parser.add_argument("--runs", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    print(f"{given.runs} retrainings a world, {BATCH} new scenarios each, learner {given.learner}")
    print(f"{'':14}  promoted  of them worse  worse, by the mean  worse, always  after a shift")
    print(f"{'target':14}{'':10}{f'at most {given.runs // 10}':>16}{'all':>49}")
    populations = list(worlds(given.data))
    for world in populations:
        counts = (
            count(world, given.learner, given.runs) for count in (without_change, after_shift)
        )
        print(f"{world.name:14}{''.join(counts)}", flush=True)
    print(f"The same {POPULATION:,} scenarios again: {repeat_time(populations[0], given.learner)}")


if __name__ == "__main__":
    main()
