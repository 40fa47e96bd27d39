"""Does a policy that explores, logs and retrains come close to one learned from the full log?

    python -m benchmarks.loop [DATA_FOLDER] [--tasks NAME ...] [--seeds N] [--first N] [--stale N]

A first log has every box on 100 scenarios. ``Live`` then makes 3,000 searches with 5% exploration,
and ``retrain`` runs after each sixth of them. A real task's scenarios are drawn from four of its
folds, and its truth is the fifth. In the changing world the boxes swap ranks halfway. In the stale
one the first champion dates from before a change, and the log holds nothing but its own searches.
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import probewise
from benchmarks import live
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import Task, load_tasks, task_parser
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import ScenarioTable, joined
from probewise.datasets.logs.store import write_log
from probewise.datasets.options import ReadOptions
from probewise.learners.search.replay.outcomes import replay

FIRST, SEARCHES, ROUNDS, EXPLORE = 100, 3000, 6, 0.05
_DAY, _TIMEOUT = 86_400, 80.0


@dataclass(frozen=True)
class Stream:
    """The scenarios of the first log and of each round, and the truth during each.

    Attributes:
        adopted: Whether the first log only yields the first champion, and is then lost.
    """

    name: str
    rounds: list[ScenarioTable]
    truths: list[ScenarioTable]
    give_up_cost: float | None = None
    interruptible: bool = False
    adopted: bool = False

    @property
    def change(self) -> int:
        """The first round whose truth is the last one's."""
        return next(n for n, truth in enumerate(self.truths) if truth is self.truths[-1])


def _drawn(
    tables: list[ScenarioTable], first: int, rng: np.random.Generator
) -> list[ScenarioTable]:
    """Draw the first log from the first table, and a round from each of the others."""
    sizes = [first, *[SEARCHES // ROUNDS] * ROUNDS]
    return [
        replace(
            table.take(rng.integers(len(table), size=size)),
            scenarios=pd.Index([f"{day}-{n}" for n in range(size)]),
        )
        for day, (table, size) in enumerate(zip(tables, sizes, strict=True))
    ]


def real(task: Task, rng: np.random.Generator, first: int = FIRST) -> Stream:
    """Return a task as a stream that never changes."""
    train, test = (part.table for part in task.split(0))
    rounds = _drawn([train] * (ROUNDS + 1), first, rng)
    return Stream(task.name, rounds, [test] * (ROUNDS + 1), task.give_up_cost, task.interruptible)


def changing(rng: np.random.Generator, first: int = FIRST) -> Stream:
    """Return eight boxes with a level in common, of which the best become the worst."""
    costs = rng.lognormal(0, 0.4, (20_000, 1)) * rng.exponential(
        np.geomspace(2, 30, 8), (20_000, 8)
    )
    early, late = (read_log(each, ReadOptions(probe_cost=1)) for each in (costs, costs[:, ::-1]))
    truths = [early] * (ROUNDS // 2 + 1) + [late] * (ROUNDS // 2)
    return Stream("changing", _drawn(truths, first, rng), truths)


def stale(rng: np.random.Generator) -> Stream:
    """Return seven solvers. Each of three kinds of instance has a quick one, which has changed."""

    def population(quick: list[int]) -> ScenarioTable:
        kinds, seconds = rng.integers(3, size=20_000), rng.lognormal(3.2, 0.9, (20_000, 7))
        seconds[np.arange(len(kinds)), np.take(quick, kinds)] /= 20
        return ScenarioTable(
            tuple(f"solver{n}" for n in range(7)),
            pd.RangeIndex(len(kinds)).astype(str),
            np.where(seconds <= _TIMEOUT, 0.0, np.inf),
            np.minimum(seconds, _TIMEOUT),
            np.ones(len(kinds)),
            context=pd.DataFrame({"kind": np.take(["easy", "sparse", "dense"], kinds)}),
        )

    truths = [population([0, 1, 2]), *[population([4, 5, 6])] * ROUNDS]
    return Stream("stale", _drawn(truths, 300, rng), truths, 10 * _TIMEOUT, True, adopted=True)


def _prober(table: ScenarioTable, row: int) -> Callable[[probewise.Probe], tuple[float, float]]:
    cells = zip(table.costs[row].tolist(), require_prices(table)[row].tolist(), strict=True)
    shown = dict(zip(table.boxes, cells, strict=True))

    def probe(asked: probewise.Probe) -> tuple[float, float]:
        cost, price = shown[asked.box]
        return (
            (cost, price) if asked.limit is None or price <= asked.limit else (np.inf, asked.limit)
        )

    return probe


def play(stream: Stream, folder: Path, seed: int) -> Iterator[tuple[probewise.Policy, bool]]:
    """Yield the champion after the first log and after each round, and whether drift was found."""
    log, store = folder / "log", folder / "store"
    log.mkdir()
    for day, table in enumerate(stream.rounds):
        if not day:
            write_log(replace(table, times=np.zeros(len(table)), dated=True), log / "first.parquet")
        else:
            contexts: list[Any] = (
                [None] * len(table) if table.context is None else table.context.to_dict("records")
            )
            with probewise.Live(store, log=log, explore=EXPLORE) as service:
                for n, (name, context) in enumerate(zip(table.scenarios, contexts, strict=True)):
                    moment = day * _DAY + n
                    service.run(_prober(table, n), context, name, moment, seed * 10**7 + moment)
        result = probewise.retrain(
            log, store, give_up_cost=stream.give_up_cost, interruptible=stream.interruptible
        )
        if stream.adopted and not day:
            (log / "first.parquet").unlink()
            shutil.rmtree(store / "versions")
        yield probewise.load_policy(result.path), bool(result.drift and result.drift["detected"])


def measure(stream: Stream, seed: int) -> tuple[float, int, int, int]:
    """Print a row. Return the final ratio, the setbacks, the false alarms and the quiet rounds."""

    def mean(policy: probewise.Policy, day: int) -> float:
        return float(replay(policy, stream.truths[day]).totals.mean())

    with tempfile.TemporaryDirectory() as folder:
        champions, alarms = zip(*play(stream, Path(folder), seed), strict=True)
    ideal = probewise.learn(
        joined(stream.rounds[stream.change :]),
        give_up_cost=stream.give_up_cost,
        interruptible=stream.interruptible,
    )
    days = [day for day in range(1, ROUNDS + 1) if champions[day] != champions[day - 1]]
    setbacks = sum(mean(champions[d], d) > 1.05 * mean(champions[d - 1], d) for d in days)
    quiet = alarms[1 : stream.change or None]
    first, last = (mean(each, -1) / mean(ideal, -1) for each in (champions[0], champions[-1]))
    row(stream.name, seed, f"{first:.3f}", f"{last:.3f}", len(days), setbacks, sum(quiet))
    return last, setbacks, sum(quiet), len(quiet)


def main() -> bool:
    parser = task_parser(__doc__, needs_data=False)
    parser.add_argument("--seeds", type=int, default=1, help="plays of each task")
    parser.add_argument("--first", type=int, default=FIRST, help="scenarios in the first log")
    parser.add_argument("--stale", type=int, default=20, help="plays of the stale world")
    given = parser.parse_args()
    warnings.simplefilter("ignore", probewise.DataWarning)
    tasks = list(load_tasks(given.folder, given.tasks)) if given.folder else []
    columns = ["First ÷ full log", "Last ÷ full log", "Promotions", "Setbacks", "False drift"]
    heading("True mean of the champion", ["Task", "Seed", *columns])
    found = []
    for seed in range(given.seeds):
        if not given.tasks:
            found.append(measure(changing(np.random.default_rng(seed), given.first), seed))
        found += [
            measure(real(task, np.random.default_rng(seed), given.first), seed) for task in tasks
        ]
    seeds = range(0 if given.tasks else given.stale)
    behind = [measure(stale(np.random.default_rng(seed)), seed)[0] > 1.3 for seed in seeds]
    ratios, setbacks, alarms, quiet = zip(*found, strict=True)
    limits = [
        ("Final true mean ÷ that from the full log", max(ratios), 1.15),
        ("Rounds in which the champion gets over 5% worse", sum(setbacks), 0),
        ("Share of rounds with false drift", sum(alarms) / sum(quiet), 0.02),
        ("Share of stale plays that end above 1.3", sum(behind) / max(len(behind), 1), 0.1),
    ]
    return targets(limits + ([] if given.tasks else live.measure()))


if __name__ == "__main__":
    sys.exit(not main())
