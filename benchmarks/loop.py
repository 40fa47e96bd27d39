"""Does a policy that explores, logs and retrains come close to one learned from the full log?

    python -m benchmarks.loop [DATA_FOLDER] [--tasks NAME ...] [--seeds N] [--first N]

A first log has every box on 100 scenarios. ``Live`` then makes 3,000 searches with 5% exploration,
and ``retrain`` runs after each sixth of them. A real task's scenarios are drawn from four of its
folds, and its truth is the fifth. In the changing world the boxes swap ranks halfway.
"""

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
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.datasets.options import ReadOptions
from probewise.learners.search.replay.outcomes import replay

FIRST, SEARCHES, ROUNDS, EXPLORE = 100, 3000, 6, 0.05
_DAY = 86_400


@dataclass(frozen=True)
class Stream:
    """The scenarios of the first log and of each round, and the truth during each."""

    name: str
    rounds: list[ScenarioTable]
    truths: list[ScenarioTable]
    give_up_cost: float | None = None
    interruptible: bool = False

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


def _frame(table: ScenarioTable) -> pd.DataFrame:
    """Return a long log, with its context in the columns that need no flag."""
    width = len(table.boxes)
    cells = {"cost": table.costs.ravel(), "probe_cost": require_prices(table).ravel()}
    known = pd.DataFrame() if table.context is None else table.context.add_prefix("context.")
    return pd.DataFrame(
        {"scenario": table.scenarios.repeat(width), "box": table.boxes * len(table), **cells}
        | {name: np.repeat(known[name].to_numpy(), width) for name in known}
    )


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
            _frame(table).assign(time=pd.Timestamp(0)).to_parquet(log / "first.parquet")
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
        yield probewise.load_policy(result.path), bool(result.drift and result.drift["detected"])


def measure(stream: Stream, seed: int) -> tuple[float, int, int, int]:
    """Print a row. Return the final ratio, the setbacks, the false alarms and the quiet rounds."""

    def mean(policy: probewise.Policy, day: int) -> float:
        return float(replay(policy, stream.truths[day]).totals.mean())

    with tempfile.TemporaryDirectory() as folder:
        champions, alarms = zip(*play(stream, Path(folder), seed), strict=True)
    ideal = probewise.learn(
        pd.concat(map(_frame, stream.rounds[stream.change :])),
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
    ratios, setbacks, alarms, quiet = zip(*found, strict=True)
    limits = [
        ("Final true mean ÷ that from the full log", max(ratios), 1.15),
        ("Rounds in which the champion gets over 5% worse", sum(setbacks), 0),
        ("Share of rounds with false drift", sum(alarms) / sum(quiet), 0.02),
    ]
    return targets(limits + ([] if given.tasks else live.measure()))


if __name__ == "__main__":
    sys.exit(not main())
