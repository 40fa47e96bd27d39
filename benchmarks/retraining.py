"""How often retraining promotes a worse policy or misses a better one, and whether a target lasts.

    python -m benchmarks.retraining [DATA_FOLDER] [--stores 20] [--worlds NAME ...]

Each world is a finite population of scenarios, so a policy's true figures are known exactly. A log
is drawn from it with replacement or, where conditions last, is a stretch of it in time order. Each
store is retrained ten times. With DATA_FOLDER, two real tasks serve as further populations.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import load_tasks
from probewise import DataWarning, Policy, retrain
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import Bools, Floats, ScenarioTable, joined
from probewise.datasets.options import ReadOptions
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import UnmetTarget
from probewise.pipeline.search.retraining.entries import RetrainResult
from probewise.pipeline.search.retraining.store import Store

POPULATION, BATCH, ROUNDS = 20_000, 200, 10
SPELL = 25  # The mean length of an outage, or of a run of hard questions.
REAL_GAIN = 0.05  # Of the champion's true mean.
FORMS = ("grows, with time", "replaced, with time", "grows, no time")
TARGETS = ({"min_success": 0.8}, {"max_price": 1.6}, {"max_cost": 4.0})


@dataclass(frozen=True)
class World:
    """A population of scenarios.

    Attributes:
        options: Those of ``retrain``. Stores take them in turn.
        lasting: Whether the scenarios are in time order, and like their neighbours.
    """

    name: str
    table: ScenarioTable
    options: tuple[dict[str, Any], ...]
    lasting: bool = False

    def truth(self, policy: Policy) -> tuple[bool, float]:
        """Return whether a policy misses its target, and its mean in what it is to make low."""
        found, target = replay(policy, self.table), policy.target
        if target is None:
            return False, float(found.totals.mean())
        means = {"paid": found.paid, "cost": found.costs, "success": found.gave_up}
        limit = 1 - target.level if target.measure == "success" else target.level
        return bool(means[target.measure].mean() > limit), float(means[target.aim].mean())

    def shifted(self) -> ScenarioTable:
        """Return the population with the best boxes' results handed to the worst."""
        costs, prices = self.table.costs, require_prices(self.table)
        ranked = np.argsort(
            (np.minimum(costs, self.options[0]["give_up_cost"]) + prices).mean(axis=0)
        )
        swapped = ranked[::-1][np.argsort(ranked)]
        return replace(self.table, costs=costs[:, swapped], prices=prices[:, swapped])


def _table(costs: Floats, price: float) -> ScenarioTable:
    boxes = tuple(f"box{i}" for i in range(costs.shape[1]))
    prices = np.broadcast_to(float(price), costs.shape)
    return ScenarioTable(boxes, _names(len(costs)), costs, prices, np.ones(len(costs)))


def _names(count: int) -> pd.Index:
    return pd.RangeIndex(count).astype(str)


def _events(rng: np.random.Generator, chances: Floats, lasting: bool) -> Bools:
    """Draw an event for each scenario and chance. Lasting ones are drawn anew only now and then."""
    shape = POPULATION, len(chances)
    anew = rng.random(shape) < (1 / SPELL / (1 - chances) if lasting else 1)
    last_drawn = np.maximum.accumulate(anew * np.arange(POPULATION)[:, None])
    return np.take_along_axis(rng.random(shape) < chances, last_drawn, axis=0)


def _cascade(rng: np.random.Generator, lasting: bool) -> ScenarioTable:
    """Three models of rising skill and price, and questions of which some are hard."""
    hardness = rng.normal(0, 0.7, (POPULATION, 1)) + 1.5 * _events(rng, np.array([0.3]), lasting)
    margin = (np.array([1.0, 2.0, 3.0]) - hardness + rng.normal(size=(POPULATION, 3))).ravel()
    log = {
        "scenario": np.arange(POPULATION).repeat(3),
        "time": np.arange(POPULATION).repeat(3),
        "box": ["small", "medium", "large"] * POPULATION,
        "probe_cost": [0.1, 0.5, 3.0] * POPULATION,
        "logprob": -np.logaddexp(0, -margin - rng.normal(size=len(margin))),
        "correct": margin > 0,
    }
    options = ReadOptions(success_column="correct", error_cost=20, signal_columns=["logprob"])
    table = read_log(pd.DataFrame(log), options)
    return table.take(np.argsort(table.scenarios.astype(int)))


def worlds(data: Path | None) -> Iterator[World]:
    """Yield the populations. In "rare loss", probing too little nearly always looks better."""

    def terms(give_up_cost: float, **more: float) -> dict[str, Any]:
        return {"learner": "correlated-weitzman", "give_up_cost": give_up_cost, **more}

    rng = np.random.default_rng(0)
    shape = POPULATION, 8
    logs = rng.normal(size=(POPULATION, 1)) * 0.6 + rng.normal(size=shape) * 0.7
    yield World("skewed", _table(np.exp(logs + np.linspace(0, 2, 8)), 0.2), (terms(50),))
    solved = rng.random((POPULATION, 1)) * rng.random(shape) < np.linspace(0.5, 0.02, 8)
    yield World("pass-or-fail", _table(np.where(solved, 0, np.inf), 1), (terms(20),))
    costs = rng.random(shape) + np.linspace(0, 7, 8)
    costs[rng.random(shape) < 0.01] = np.inf
    costs[rng.random(POPULATION) < 0.01, :-1] = np.inf
    yield World("rare-loss", _table(costs, 0.3), (terms(300),))
    for lasting, ending in (False, ""), (True, "-in-time"):
        down = _events(rng, np.linspace(0.1, 0.4, 5), lasting)
        costs = np.where(down, np.inf, rng.uniform(0, 2, down.shape))
        yield World(f"outages{ending}", _table(costs, 1), (terms(50),), lasting)
        yield World(
            f"cascade{ending}", _cascade(rng, lasting), ({"learner": "tuned-chain"},), lasting
        )
        fails = _events(rng, np.full(5, 0.2), lasting)
        fails |= rng.random(fails.shape) < np.linspace(0.3, 0.5, 5)
        aims = tuple(terms(20, **target) for target in TARGETS)
        yield World(f"targets{ending}", _table(np.where(fails, np.inf, 0), 1), aims, lasting)
    for task in load_tasks(data, ["seattle", "asp"]) if data else ():
        yield World(task.name, replace(task.table, context=None), (terms(task.give_up_cost),))


def simulate(
    world: World, seed: int, sources: list[ScenarioTable], first: int, folder: str
) -> Iterator[RetrainResult]:
    """Retrain once for each source, on a further batch from it. The first has ``first`` rows."""
    rng, form = np.random.default_rng(seed), FORMS[seed % (2 if world.lasting else 3)]
    options, batches = world.options[seed // 3 % len(world.options)], list[ScenarioTable]()
    now = int(rng.integers(POPULATION))
    for source in sources:
        size = BATCH if batches else first
        times, now = np.arange(now, now + size), now + size
        rows = times % POPULATION if world.lasting else rng.integers(len(source), size=size)
        batches.append(replace(source.take(rows), times=times.astype(float)))
        log = joined(batches if "grows" in form else batches[-1:])
        log = replace(log, scenarios=_names(len(log)), times=None if "no" in form else log.times)
        yield retrain(log, folder, **options)


def without_change(world: World, seed: int) -> Counter[str]:
    """Count what befalls one store. Without a target, half start from only 25 scenarios."""
    counts, first = Counter[str](), 25 if seed % 4 > 1 and len(world.options) == 1 else 2 * BATCH
    with tempfile.TemporaryDirectory() as folder, suppress(UnmetTarget):
        results = simulate(world, seed, [world.table] * (ROUNDS + 1), first, folder)
        live = world.truth(Store(folder).policy(next(results).version))
        counts.update(stores=1, held_at_first=not live[0])
        for result in results:
            gain = False
            if result.comparison is not None:
                rival = world.truth(Store(folder).policy(result.version))
                gain = not rival[0] and rival[1] < (1 - REAL_GAIN) * live[1]
            if result.decision == "promoted":
                counts.update(promoted=1, worse=rival > live, gains=gain)
                live, gain = rival, False
            counts.update(gains=gain, missed=gain)
        counts.update(held=not live[0], hurt=counts["worse"] > 0, missed_at_last=gain)
    return counts


def follows_shift(world: World, seed: int) -> int:
    """Return which retraining first promotes after a shift; 0 if neither of the first two does."""
    quiet = 1 + seed % 4
    with tempfile.TemporaryDirectory() as folder:
        results = simulate(
            world, seed, [world.table] * quiet + [world.shifted()] * 2, BATCH, folder
        )
        after = enumerate(islice(results, quiet, None), start=1)
        return next((n for n, result in after if result.decision == "promoted"), 0)


def measure(world: World, stores: int) -> tuple[float, float]:
    """Print a row. Return the shares of worse promotions, and of targets missed in the end."""
    found = sum((without_change(world, seed) for seed in range(stores)), Counter[str]())
    count, shifts, held = found["stores"], "", ""
    if len(world.options) > 1:
        held = f"{found['held_at_first']}, {found['held']}"
    elif world.table.hidden is None:
        delays = Counter(follows_shift(world, seed) for seed in range(stores // 2))
        shifts = f"{delays[1]}, {delays[1] + delays[2]} of {stores // 2}"
    promotions = found["promoted"], found["worse"], found["hurt"]
    missed = f"{found['missed']} of {found['gains']}", found["missed_at_last"]
    row(world.name, count, *promotions, *missed, held, shifts)
    return found["worse"] / (count * ROUNDS), 1 - found["held"] / count


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--stores", type=int, default=20)
    parser.add_argument("--worlds", nargs="+", metavar="NAME", help="only these worlds")
    given = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    columns = ["World", "Stores", "Promotions", "Of a worse policy", "Stores with one"]
    columns += ["Real gains not taken at once", "Stores that end without one"]
    columns += ["Target holds at first, at last", "Shifts followed by run 1, by run 2"]
    heading(f"{ROUNDS} retrainings a store, with {BATCH} new scenarios each", columns)
    chosen = (each for each in worlds(given.data) if not given.worlds or each.name in given.worlds)
    worse, missed = np.max([measure(world, given.stores) for world in chosen], axis=0)
    return targets(
        [
            ("Share of retrainings that promote a worse policy", worse, 0.05),
            ("Share of confirmed targets that are missed in the end", missed, 0.13),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
