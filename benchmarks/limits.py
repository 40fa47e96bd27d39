"""Does retraining work on the traffic of a policy whose budget or deadline binds?

    python -m benchmarks.limits [--seeds N] [--worlds NAME ...]

The first champion is learned from 300 full scenarios, which are then lost. ``Live`` makes 500
searches a round with 5% exploration, on a simulated clock, and ``retrain`` runs after each of eight
rounds. In the steady worlds nothing changes, and in the others the champion's boxes have become
slow or poor. Each world is a finite population, so every policy's true mean is known.
"""

import argparse
import math
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from probewise.datasets.logs.reading import require_prices
from probewise.datasets.logs.scenarios import Floats, ScenarioTable
from probewise.learners.search.replay.outcomes import replay

POPULATION, FIRST, SEARCHES, ROUNDS, EXPLORE, LIMIT = 5000, 300, 500, 8, 0.05, 3.0
_SOLVERS = {"interruptible": True, "budget": LIMIT, "give_up_cost": 10 * LIMIT}
_MIRRORS = {"deadline": LIMIT, "time_cost": 1, "give_up_cost": 10 * LIMIT}


@dataclass(frozen=True)
class World:
    """The scenarios of the first log and of the traffic, and the options of ``retrain``."""

    before: ScenarioTable
    after: ScenarioTable
    options: dict[str, Any]


def table_of(seconds: Floats, are_prices: bool) -> ScenarioTable:
    """Return boxes that all answer if they are given so long."""
    boxes = tuple(f"box{n}" for n in range(seconds.shape[1]))
    names, prices = pd.RangeIndex(len(seconds)).astype(str), np.full(seconds.shape, 0.05)
    table = ScenarioTable(boxes, names, 0 * seconds, seconds, np.ones(len(seconds)))
    return table if are_prices else replace(table, prices=prices, latencies=seconds)


def priced(draws: Floats, are_costs: bool) -> ScenarioTable:
    """Return boxes at one price, whose costs go by the draws, or which answer if those are low."""
    costs = 30 * draws if are_costs else np.where(draws < 1, 0, np.inf)
    return replace(table_of(np.ones(draws.shape), True), costs=costs)


def worlds() -> Iterator[tuple[str, World]]:
    """Yield each world. Two of its eight boxes are quick, and some scenarios are hard for all."""
    rng = np.random.default_rng(0)
    noise = rng.lognormal(0, 0.5, (POPULATION, 1)) * rng.lognormal(0, 0.9, (POPULATION, 8))
    medians = np.array([0.6, 0.7, 5, 6, 6, 7, 8, 8])
    kinds: dict[str, dict[str, Any]] = {
        "cores": _SOLVERS | {"parallel": 2},
        "one-core": _SOLVERS,
        "deadline": _MIRRORS | {"parallel": 2},
    }
    for name, options in kinds.items():
        before, after = (
            table_of(noise * each, "budget" in options) for each in (medians, medians[::-1])
        )
        yield name, World(before, after, options)
        yield f"{name}-steady", World(before, before, options)
    # At a price of 1 a probe: suppliers that have a part or not, and shops that quote a cost.
    for name, budget in ("stock", 2), ("stock-one", 1), ("quotes", 3):
        before, after = (
            priced(noise * each, name == "quotes") for each in (medians, medians[::-1])
        )
        options = {"budget": budget, "give_up_cost": 300 if name == "quotes" else 30}
        yield name, World(before, after, options)
        yield f"{name}-steady", World(before, before, options)


def serve(live: probewise.Live, table: ScenarioTable, start: int) -> None:
    """Search each scenario on a simulated clock, and check that no limit is broken."""
    durations = require_prices(table) if table.latencies is None else table.latencies
    for moment, seconds in enumerate(durations.tolist(), start):
        search, now = live.start(time=moment, seed=0), 0.0
        timing, running = live.policy_of(search).timing, dict[probewise.Probe, float]()
        while True:
            running |= dict.fromkeys(search.due(now), now)
            if search.done:
                break
            needed = {probe: seconds[table.boxes.index(probe.box)] for probe in running}
            ends = {p: running[p] + min(needed[p], p.limit or math.inf) for p in running}
            first = min(ends, key=ends.__getitem__, default=None)
            assert len(running) <= (timing.parallel if timing else 1)
            if first is None or ends[first] > search.wake:
                now = search.wake
                continue
            now, took = ends[first], min(needed[first], first.limit or math.inf)
            price = took if table.latencies is None else None
            search.observe(0.0 if took == needed[first] else None, price, probe=first, elapsed=now)
            del running[first]
        assert live.finish(search).wait <= LIMIT * (1 + 1e-9)


def buy(live: probewise.Live, table: ScenarioTable, start: int) -> None:
    """Search each scenario where time plays no part, and check that the budget is kept."""
    for moment, costs in enumerate(table.costs.tolist(), start):
        search = live.start(time=moment, seed=0)
        while probe := search.next_probe():
            search.observe(costs[table.boxes.index(probe.box)])
        budget = live.policy_of(search).budget
        assert budget and live.finish(search).paid <= budget


def play(
    world: World, folder: Path, seed: int, rounds: int = ROUNDS, **more: Any
) -> Iterator[probewise.Policy]:
    """Yield the first champion, and the one after each round."""
    rng, options = np.random.default_rng(seed), world.options | more
    is_timed = "deadline" in options or "interruptible" in options
    first = world.before.take(rng.choice(POPULATION, FIRST, replace=False))
    yield probewise.load_policy(probewise.retrain(first, folder, **options).path)
    for day in range(rounds):
        traffic = world.after.take(rng.integers(POPULATION, size=SEARCHES))
        with probewise.Live(folder, folder / "log", EXPLORE) as live:
            (serve if is_timed else buy)(live, traffic, (seed * ROUNDS + day) * SEARCHES)
        yield probewise.load_policy(probewise.retrain(folder / "log", folder, **options).path)


def measure(name: str, world: World, seed: int) -> tuple[float, int]:
    """Print a row. Return the last champion's ratio, and how often one was over 5% worse."""
    ideal = probewise.learn(world.after.take(slice(3000)), **world.options)
    with tempfile.TemporaryDirectory() as folder:
        policies = [ideal, *play(world, Path(folder), seed)]
    means = np.array([replay(policy, world.after).totals.mean() for policy in policies])
    ratios = means[1:] / means[0]
    row(name, seed, *(f"{ratio:.2f}" for ratio in ratios))
    return ratios[-1], int((ratios[1:] > 1.05 * ratios[:-1]).sum())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="plays of each world")
    parser.add_argument("--worlds", nargs="+", metavar="NAME", help="only these worlds")
    given = parser.parse_args()
    warnings.simplefilter("ignore", probewise.DataWarning)
    rounds = map(str, range(ROUNDS + 1))
    heading("The champion after each round ÷ a policy from a full log", ["World", "Seed", *rounds])
    chosen = [each for each in worlds() if not given.worlds or each[0] in given.worlds]
    found = [measure(*each, seed) for each in chosen for seed in range(given.seeds)]
    ratios, setbacks = zip(*found, strict=True)
    return targets(
        [
            ("Median of the last ratios", float(np.median(ratios)), 1.3),
            ("Rounds in which the champion gets over 5% worse", sum(setbacks), 0),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
