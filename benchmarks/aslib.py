"""The default policy on the solver scenarios of ASlib, beside published algorithm selectors.

    python -m benchmarks.aslib DATA_FOLDER [--scenarios NAME ...] [--folds N ...] [--learner NAME]
                               [--no-features]

Each folder in DATA_FOLDER/aslib is a scenario. The method is that of Tornede et al. (2020): the ten
folds of cv.arff; only instances that some solver solves are scored; each feature step that is used
is charged once, with those that it requires; and a search with no solution within the cutoff scores
ten cutoffs. That score, PAR10, is averaged over the folds and then normalised: 0 is the virtual
best solver, and 1 the solver that is best on the training folds.
"""

import argparse
import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, Self

import numpy as np
import pandas as pd
import yaml

import probewise
from benchmarks.markdown import heading, row, targets
from probewise.datasets.cells.names import read_names
from probewise.datasets.formats.arff import read_arff
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import Floats, Ints, ScenarioTable
from probewise.datasets.options import ReadOptions

PENALTY = 10  # Cutoffs, for an instance that is not solved.


@dataclass(frozen=True)
class Scenario:
    """The runs and features of a scenario, its cutoff, and the fold of each instance."""

    table: ScenarioTable
    cutoff: float
    folds: Ints

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Read an ASlib folder."""
        table = read_log(folder, ReadOptions(context_cost="logged"))
        about = yaml.safe_load((folder / "description.txt").read_text(encoding="utf-8"))
        cv = read_arff(str(folder / "cv.arff"), (folder / "cv.arff").read_bytes())
        names, numbers = (read_names(cv, key).by_row() for key in ("instance_id", "fold"))
        folds = pd.Series(numbers, names).groupby(level=0).first().astype(float).astype(int)
        instances = table.scenarios if table.groups is None else table.groups
        return cls(table, float(about["algorithm_cutoff_time"]), np.asarray(folds.loc[instances]))

    @property
    def par10(self) -> Floats:
        """The score of each solver alone on each instance."""
        assert self.table.prices is not None
        return np.where(np.isfinite(self.table.costs), self.table.prices, PENALTY * self.cutoff)

    def score(self, policy: Any, instance: int) -> float:
        """Run one search, on a clock that is kept here and not by the policy."""
        table, clock, charged = self.table, [0.0], set[str]()
        assert table.context is not None and table.context_prices is not None
        values, prices = table.context.iloc[instance], table.context_prices[instance]

        def spend(seconds: float, limit: float | None) -> float:
            clock.append(seconds if limit is None else min(seconds, limit))
            return clock[-1]

        def features(columns: Any) -> tuple[Any, float]:
            used = [step for step in table.context_steps if set(step.columns) & set(columns)]
            due = {name for step in used for name in (step.name, *step.requires)} - charged
            charged.update(due)
            seconds = sum(prices[at] for at, s in enumerate(table.context_steps) if s.name in due)
            spent = spend(float(seconds), columns.limit)
            return values[list(columns)].to_dict() if spent == seconds else None, spent

        def solve(probe: Any) -> tuple[float | None, float]:
            assert table.prices is not None
            cell = instance, table.boxes.index(probe.box)
            spent = spend(float(table.prices[cell]), probe.limit)
            return 0.0 if spent == table.prices[cell] and table.costs[cell] == 0 else None, spent

        solved = policy.run(solve, context=features).choice is not None
        in_time = math.fsum(clock) <= self.cutoff * (1 + 1e-12)
        return math.fsum(clock) if solved and in_time else PENALTY * self.cutoff


@dataclass(frozen=True)
class Result:
    """Mean PAR10 over the folds, the processor time to learn one, and each one's winner."""

    ours: float
    single: float
    virtual: float
    seconds: float
    winners: Counter[str]

    @property
    def normalised(self) -> float:
        """0 for the virtual best solver, and 1 for the single best."""
        return (self.ours - self.virtual) / (self.single - self.virtual or math.nan)


def measure(
    scenario: Scenario, folds: Collection[int] | None, learner: str, features: bool = True
) -> Result:
    """For each fold, learn on the others and search on it."""
    table, par10, rows, winners = scenario.table, scenario.par10, [], Counter[str]()
    if not features:  # One schedule then serves all instances.
        table = replace(table, context=None, context_steps=(), context_prices=None, presolved=None)
    for fold in folds or np.unique(scenario.folds):
        train = np.flatnonzero(scenario.folds != fold)
        test = np.flatnonzero((scenario.folds == fold) & np.isfinite(table.costs).any(axis=1))
        began = time.process_time()
        policy = probewise.learn(
            table.take(train),
            interruptible=True,
            budget=scenario.cutoff,
            give_up_cost=PENALTY * scenario.cutoff,
            context_cost="logged" if features else None,
            learner=learner,
        )
        seconds = time.process_time() - began
        winners[policy.training.get("selection", {}).get("winner", policy.learner)] += 1
        ours = fmean(scenario.score(policy, instance) for instance in test.tolist())
        single = par10[test, par10[train].mean(axis=0).argmin()].mean()
        rows.append((ours, single, par10[test].min(axis=1).mean(), seconds))
    ours, single, virtual, seconds = np.mean(rows, axis=0)
    return Result(ours, single, virtual, seconds, winners)


def main(arguments: Sequence[str] | None = None) -> bool:
    """Print the table, and return whether the targets are met."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the data")
    parser.add_argument("--scenarios", nargs="+", metavar="NAME", help="only these scenarios")
    parser.add_argument("--folds", nargs="+", type=int, metavar="N", help="only these, from 1")
    parser.add_argument("--learner", default="auto", metavar="NAME")
    parser.add_argument("--no-features", action="store_true", help="learn one fixed schedule")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", probewise.DataWarning)
    folder, listed = given.folder / "aslib", given.folder / "aslib" / "published.csv"
    names = given.scenarios or sorted(path.parent.name for path in folder.glob("*/cv.arff"))
    if not names or not all((folder / name / "cv.arff").is_file() for name in names):
        parser.error(f"{folder} must have a folder with a cv.arff for each scenario")
    published = pd.read_csv(listed, index_col="scenario") if listed.is_file() else pd.DataFrame()
    figures = published.reindex(index=names, columns=["run2survive", "best_of_eight"])
    columns = ["Run2Survive", "Best of eight", "probewise", "PAR10", "CPU seconds", "Winners"]
    heading("Normalised PAR10; lowest wins", ["Scenario", "Instances × solvers", *columns])
    for name in names:
        scenario = Scenario.of(folder / name)
        result = measure(scenario, given.folds, given.learner, not given.no_features)
        figures.loc[name, "ours"] = result.normalised
        size = "{:,} × {}".format(*scenario.table.costs.shape)
        won = ", ".join(f"{winner} ×{count}" for winner, count in result.winners.most_common())
        scores = (f"{figure:.3f}" for figure in figures.loc[name])
        row(name, size, *scores, f"{result.ours:.5g}", f"{result.seconds:.1f}", won)
    row("Mean", "", *(f"{mean:.3f}" for mean in figures.mean()), "", "", "")
    limits = [("Mean normalised PAR10", float(figures["ours"].mean()), 0.42)]
    if len(behind := (figures["ours"] - figures["run2survive"]).dropna()):
        limits.append(("The most that a scenario is behind Run2Survive", float(behind.max()), 0.1))
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
