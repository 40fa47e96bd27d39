"""The real search tasks that a data folder's ``tasks/tasks.json`` lists, and their five folds."""

import argparse
import json
import time
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.datasets.options import ReadOptions

FOLDS = (0, 1, 2, 3, 4)
BASELINES = ("best-single", "fixed-set", "weitzman", "correlated-weitzman")


@dataclass(frozen=True, eq=False)
class Task:
    """A long log, with its context if it has one, and the terms of its searches."""

    name: str
    log: pd.DataFrame
    give_up_cost: float
    context: pd.DataFrame | None = None
    interruptible: bool = False

    @cached_property
    def table(self) -> ScenarioTable:
        """The log and the context as probewise reads them."""
        return read_log(self.log, ReadOptions(context=self.context))

    @property
    def is_plain(self) -> bool:
        """Whether it has neither context nor cut-offs."""
        return self.context is None and not self.interruptible

    def plain(self) -> Self:
        """Return the task without context and cut-offs."""
        return replace(self, context=None, interruptible=False)

    def split(self, fold: int) -> tuple[Self, Self]:
        """Return the parts to train and to test on. A scenario's fold is its number mod 5."""

        def part(frame: pd.DataFrame | None, held: bool) -> Any:
            return None if frame is None else frame[(frame.scenario % len(FOLDS) == fold) == held]

        train, test = (
            replace(self, log=part(self.log, held), context=part(self.context, held))
            for held in (False, True)
        )
        return train, test

    def learn(self, **options: Any) -> Any:
        """Learn a policy from the whole task."""
        return probewise.learn(
            self.log,
            give_up_cost=self.give_up_cost,
            context=self.context,
            interruptible=self.interruptible,
            **options,
        )


@dataclass(frozen=True)
class HeldOut:
    """Means over all held-out scenarios; the mean time to learn; each fold's choice of learner."""

    mean: float
    clairvoyant: float
    probes: float
    seconds: float
    winners: Counter[str]

    @property
    def excess(self) -> float:
        """The mean total less the clairvoyant's."""
        return self.mean - self.clairvoyant

    @property
    def won(self) -> str:
        """The winners, each with its number of folds."""
        return ", ".join(f"{name} ×{count}" for name, count in self.winners.most_common())


def held_out(task: Task, folds: Collection[int] = FOLDS, **options: Any) -> HeldOut:
    """For each fold, learn on the other four with these options, and evaluate on it."""
    results, seconds, winners = [], [], Counter[str]()
    for fold in folds:
        train, test = task.split(fold)
        start = time.perf_counter()
        policy = train.learn(**options)
        seconds.append(time.perf_counter() - start)
        winners[policy.training.get("selection", {}).get("winner", policy.learner)] += 1
        results.append(probewise.evaluate(policy, test.log, test.context))
    mean, clairvoyant, probes = np.average(
        [(each.mean, each.clairvoyant, each.probes) for each in results],
        axis=0,
        weights=[each.scenarios for each in results],
    )
    return HeldOut(mean, clairvoyant, probes, float(np.mean(seconds)), winners)


def load_tasks(folder: Path, names: Collection[str] | None = None) -> Iterator[Task]:
    """Read the tasks one by one: those named, or else all."""
    folder /= "tasks"
    listed = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
    if unknown := [name for name in names or () if name not in listed]:
        raise SystemExit(f"{folder} has no task {unknown[0]!r}. It has {', '.join(listed)}.")
    for name in names or listed:
        terms = listed[name]
        log = pd.read_parquet(folder / f"{name}.parquet")
        context = pd.read_parquet(folder / terms["context"]) if terms["context"] else None
        yield Task(name, log, terms["give_up_cost"], context, terms["interruptible"])


def task_parser(description: str | None, needs_data: bool = True) -> argparse.ArgumentParser:
    """Return a parser for the data folder and for a choice of tasks and folds."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs=None if needs_data else "?", help="the data")
    parser.add_argument("--tasks", nargs="+", metavar="NAME", help="only these tasks")
    parser.add_argument(
        "--folds", nargs="+", type=int, choices=FOLDS, default=FOLDS, help="only these folds"
    )
    return parser
