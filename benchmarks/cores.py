"""Timetables for solvers on several cores, beside simply racing the best few.

    python -m benchmarks.cores DATA_FOLDER [--scenarios NAME ...] [--cores K ...] [--folds N ...]

The scenarios and folds are those of ``benchmarks.aslib``, with at least 2.5 solvers a core.
Features are free, and a search scores its wait, or ten cutoffs. The figure is 0 for the virtual
best solver, and 1 for the race of the k solvers that are picked greedily on the training folds.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import probewise
from benchmarks.aslib import PENALTY, Scenario
from benchmarks.clock import searched
from benchmarks.markdown import heading, row, targets
from probewise.datasets.logs.scenarios import Floats

LIMITS = {4: 0.45, 2: 0.30}


def raced(scores: Floats, cores: int) -> list[int]:
    """Pick each solver for what it takes off the score of those before."""
    picked, best = list[int](), np.full(len(scores), np.inf)
    for _ in range(cores):
        picked.append(int(np.minimum(scores, best[:, None]).mean(axis=0).argmin()))
        best = np.minimum(best, scores[:, picked[-1]])
    return picked


def measure(scenario: Scenario, cores: int, folds: Collection[int] | None) -> tuple[float, int]:
    """Return the share of the race's gap that is left, and how many searches broke a limit."""
    table = replace(scenario.table, context_steps=(), context_prices=None, presolved=None)
    par10, cutoff, rows, broken = scenario.par10, scenario.cutoff, [], 0
    assert table.context is not None and table.prices is not None
    for fold in folds or np.unique(scenario.folds):
        train = np.flatnonzero(scenario.folds != fold)
        test = np.flatnonzero((scenario.folds == fold) & np.isfinite(table.costs).any(axis=1))
        terms: dict[str, Any] = {
            "budget": cutoff,
            "give_up_cost": PENALTY * cutoff,
            "parallel": cores,
        }
        policy, scores = probewise.learn(table.take(train), interruptible=True, **terms), []
        for instance in test:
            cells = zip(table.costs[instance], table.prices[instance], strict=True)
            search = policy.start({str(k): v for k, v in table.context.iloc[instance].items()})
            wait, most = searched(search, dict(zip(table.boxes, cells, strict=True)))
            scores.append(PENALTY * cutoff if search.choice is None else wait)
            broken += most > cores or wait > cutoff * (1 + 1e-9)
        race = par10[test][:, raced(par10[train], cores)].min(axis=1).mean()
        rows.append((fmean(scores), race, par10[test].min(axis=1).mean()))
    ours, race, virtual = np.mean(rows, axis=0)
    return float((ours - virtual) / (race - virtual)), broken


def main(arguments: Sequence[str] | None = None) -> bool:
    """Print the table, and return whether the targets are met."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the data")
    parser.add_argument("--scenarios", nargs="+", metavar="NAME", help="only these scenarios")
    parser.add_argument("--cores", nargs="+", type=int, default=[*LIMITS], choices=LIMITS)
    parser.add_argument("--folds", nargs="+", type=int, metavar="N", help="only these, from 1")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", probewise.DataWarning)
    folder = given.folder / "aslib"
    names = given.scenarios or sorted(path.parent.name for path in folder.glob("*/cv.arff"))
    heading("The share of the race's gap that is left", ["Scenario", "Cores", "Left", "CPU s"])
    gaps, broken = {cores: list[float]() for cores in given.cores}, 0
    for name in names:
        scenario = Scenario.of(folder / name)
        for cores in (k for k in given.cores if len(scenario.table.boxes) >= 2.5 * k):
            began = time.process_time()
            gap, count = measure(scenario, cores, given.folds)
            gaps[cores].append(gap)
            broken += count
            row(name, cores, f"{gap:.3f}", f"{time.process_time() - began:.0f}")
    limits = [(f"Mean on {k} cores", fmean(own), LIMITS[k]) for k, own in gaps.items() if own]
    limits.append(("Any one scenario", max(max(own, default=0) for own in gaps.values()), 1.05))
    return targets([*limits, ("Searches that break a limit", broken, 0)])


if __name__ == "__main__":
    sys.exit(not main())
