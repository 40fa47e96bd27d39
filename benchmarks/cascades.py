"""What do cascades save over the best single model, when nobody says which answer is right?

    python -m benchmarks.cascades DATA_FOLDER [--tasks NAME ...] [--parts whole small speed]

A wrong answer costs 3, 10, 30 and 100 times the mean price of the most accurate model. A saving is
that of the held-out total over five folds, averaged over those four. The tuned chain of Chen,
Zaharia and Zou (2023) is written afresh here, and gets the best of its lengths in hindsight.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import FOLDS, task_parser
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.logs.scenarios import Floats, ScenarioTable
from probewise.datasets.options import ReadOptions
from probewise.features.observations import calibration_error, chance_bins
from probewise.learners.search.replay.outcomes import replay

TASKS = ("crux", "mmlu-pro", "ferplus", "fluent", "imdb", "shop")
STAKES = (3, 10, 30, 100)
SMALL = 800
Chain = tuple[tuple[int, ...], list[float]]  # The order, and a threshold for all but the last.


def load(folder: Path, name: str) -> ScenarioTable:
    """Read a task, in which a wrong answer costs 1."""
    log = pd.read_parquet(folder / "cascades" / f"{name}.parquet")
    file = folder / "cascades" / f"{name}.context.parquet"
    return _read(log, pd.read_parquet(file) if file.exists() else None)


def _read(log: pd.DataFrame, context: pd.DataFrame | None = None) -> ScenarioTable:
    reading = ReadOptions(
        success_column="correct",
        error_cost=1,
        answer_column="answer",
        signal_columns=["signal"] * ("signal" in log),
        context=context,
        text_columns=["text"] * (context is not None),
    )
    return read_log(log, reading)


def at_stake(table: ScenarioTable, times: float) -> ScenarioTable:
    """Make a wrong answer cost so many mean prices of the most accurate box."""
    assert table.hidden is not None
    cost = times * float(require_prices(table)[:, table.costs.mean(axis=0).argmin()].mean())
    return replace(table, costs=table.costs * cost, hidden=replace(table.hidden, error_cost=cost))


def _signals(table: ScenarioTable) -> Floats:
    return -require_prices(table) if table.signals is None else table.signals[:, :, 0]


def tuned(table: ScenarioTable, length: int) -> Chain:
    """Try every order of this length, with every choice among 21 quantiles as thresholds."""
    signals, costs, prices = _signals(table).T, table.costs.T, require_prices(table).T
    cuts = np.quantile(signals, np.linspace(0, 1, 21), axis=1, method="lower").T
    going = (signals[:, None] < cuts[:, :, None]).astype(float)  # Box, threshold, scenario.
    best: tuple[float, Chain] = np.inf, ((), [])
    for order in permutations(range(len(costs)), length):
        a, b, c = (*order, 0, 0)[:3]
        totals = np.array([[(prices[a] + costs[a]).sum()]])
        if length > 1:
            totals = totals + (going[a] @ (prices[b] + costs[b] - costs[a]))[:, None]
        if length > 2:
            totals = totals + (going[a] * (prices[c] + costs[c] - costs[b])) @ going[b].T
        if totals.min() < best[0]:
            places = np.unravel_index(totals.argmin(), totals.shape)
            best = totals.min(), (order, [cuts[x, p] for x, p in zip(order, places, strict=False)])
    return best[1]


def chain_total(chain: Chain, table: ScenarioTable) -> float:
    """Return the sum of a tuned chain's totals."""
    (order, cuts), going, total = chain, np.ones(len(table), dtype=bool), 0.0
    for turn, box in enumerate(order):
        further = going & (_signals(table)[:, box] < (cuts[turn] if order[turn + 1 :] else -np.inf))
        total += require_prices(table)[going, box].sum() + table.costs[going & ~further, box].sum()
        going = further
    return total


def measure(name: str, whole: ScenarioTable, size: int | None) -> tuple[float, float, float]:
    """Print and return the savings of the policy and the tuned chain, and the calibration error."""
    rows = np.sort(np.random.default_rng(0).permutation(len(whole))[:size])
    folds = whole.scenarios.astype(int).to_numpy()[rows] % len(FOLDS)
    totals, winners, errors = np.zeros((4, len(STAKES))), Counter[str](), []
    for place, times in enumerate(STAKES):
        table, chances, right = at_stake(whole, times), [], []
        for fold in FOLDS:
            train, test = table.take(rows[folds != fold]), table.take(rows[folds == fold])
            policy = probewise.learn(train)
            found = replay(policy, test)
            chains = [chain_total(tuned(train, length), test) for length in (1, 2, 3)]
            totals[:, place] += [found.totals.sum(), *chains]
            winners[policy.learner] += 1
            chances.append(np.asarray(found.chances))
            right.append(found.costs == 0)
        bins = chance_bins(np.concatenate(chances), np.concatenate(right))
        errors.append(calibration_error(bins))
    ours, *theirs = 100 * (1 - totals / totals[1]).mean(axis=1)
    won = ", ".join(f"{learner} ×{count}" for learner, count in winners.most_common())
    row(name, f"{ours:.1f}", f"{max(theirs):.1f}", f"{np.mean(errors):.3f}", won)
    return ours, max(theirs), float(np.mean(errors))


def wide_log(size: int = 8000, width: int = 12) -> ScenarioTable:
    """Return models of rising skill and price, which err alike and know a little of when."""
    rng = np.random.default_rng(0)
    margin = np.linspace(0, 2, width) + rng.normal(size=(size, 1)) + rng.normal(size=(size, width))
    columns = {
        "scenario": np.arange(size)[:, None],
        "box": np.arange(width),
        "correct": margin > 0,
        "probe_cost": 1e-4 * 1.4 ** np.arange(width) * rng.lognormal(0, 0.3, margin.shape),
        "signal": margin + rng.normal(size=margin.shape),
        "answer": np.where(margin > 0, 0, rng.integers(1, 4, margin.shape)),
    }
    log = pd.DataFrame({k: np.broadcast_to(v, margin.shape).ravel() for k, v in columns.items()})
    return at_stake(_read(log), 10)


def speed() -> float:
    """Return the time to learn over that of the exhaustive search, each the least of two."""
    table, seconds = wide_log(), np.zeros((2, 2))
    for times in seconds:
        began = time.perf_counter()
        probewise.learn(table)
        between = time.perf_counter()
        tuned(table, 3)
        times[:] = between - began, time.perf_counter() - between
    ours, theirs = seconds.min(axis=0)
    print(f"\nLearning 8,000 × 12 took {ours:.1f} s, and the exhaustive search {theirs:.1f} s.")
    return float(ours / theirs)


def main() -> bool:
    """Print the tables, and return whether every target is met."""
    parser, parts = task_parser(__doc__), ("whole", "small", "speed")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    given, limits = parser.parse_args(), list[tuple[str, float, float]]()
    warnings.simplefilter("ignore", probewise.DataWarning)
    for part, size in ("whole", None), ("small", SMALL):
        if part not in given.parts:
            continue
        columns = ["Task", "Saving, %", "Tuned chain", "Calibration error", "Learner"]
        heading(f"Subsets of {size} scenarios" if size else "All scenarios", columns)
        found = [measure(name, load(given.folder, name), size) for name in given.tasks or TASKS]
        ours, theirs, errors = np.array(found).T
        row("Mean", f"{ours.mean():.1f}", f"{theirs.mean():.1f}", f"{errors.mean():.3f}", "")
        if size:
            limits.append(("Points behind the tuned chain, on subsets", (theirs - ours).mean(), 0))
            continue
        limits += [
            ("Points short of a mean saving of 10.5%", 10.5 - ours.mean(), 0),
            ("Points behind the tuned chain, on the worst task", (theirs - ours).max(), 1),
            ("Calibration error, on the worst task", errors.max(), 0.05),
        ]
    if "speed" in given.parts:
        limits.append(("Learning ÷ the tuned chain's exhaustive search", speed(), 10))
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
