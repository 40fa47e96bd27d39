"""How close ``select`` comes to the best affordable set, and to the best adaptive policy.

Run as ``python -m benchmarks.select_quality [DATA_FOLDER]``; the folder holds wind.csv and
tasks/seattle.parquet. No figure depends on time.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import probewise

from .select_reference import (
    CHOICES,
    VARIANTS,
    Boxes,
    Floats,
    correlated,
    numbers,
    random_case,
    subsets,
)

SEEDS = 20


def shortfall(value: float, best: float, sign: int) -> float:
    """Return by what share ``value`` is worse than ``best``."""
    return 0.0 if abs(value - best) < 1e-12 else sign * (best - value) / best


def small_instances() -> None:
    print(f"Worst gap to the best affordable set over {SEEDS} seeds, 6 boxes. Target: 1% for auto.")
    print(f"{'':28}{'independent':>12}{'correlated':>12}{'local-search':>14}{'greedy':>9}")
    for variant in VARIANTS:
        gaps = []
        for seed in range(SEEDS):
            case = random_case(variant, seed, 6)
            fitted, rows = correlated(case, seed)
            plan = probewise.select(case.distributions(), **case.keywords)
            gaps.append([shortfall(case.mean(numbers(plan.probe)), case.best(), case.sign)])
            best = fitted.best(rows)
            for method in "auto", "local-search", "greedy":
                plan = probewise.select(case.log(rows), method=method, **case.keywords)
                assert plan.spend <= case.budget
                gaps[-1].append(shortfall(plan.expected, best, case.sign))
        print("{:28}{:12.2%}{:12.2%}{:14.2%}{:9.2%}".format(variant, *np.max(gaps, axis=0)))


def papers() -> None:
    print(f"\nThe papers' methods over {SEEDS} seeds, 5 independent boxes. Target: no breach.")
    print("Worst mean over that of: the best set, and the best adaptive policy that keeps the")
    print("budget always or on average. Then the proven ratios, the most spent, and its limit.")
    titles = "set", "always", "average", "proven", "adaptive", "spend", "factor", "breaches"
    print(f"{'':28}" + "".join(f"{title:>9}" for title in titles))
    runs = [(variant, "paper") for variant in VARIANTS] + [("min", "paper-covering")]
    for variant, method in runs:
        rows, breaches = [], 0
        for seed in range(SEEDS):
            case = random_case(variant, seed)
            plan = probewise.select(case.distributions(), method=method, **case.keywords)
            rivals = np.array([case.best(), case.adaptive(), case.adaptive_on_average()])
            ratios = (plan.expected + 1e-12) / (rivals + 1e-12)
            assert plan.guarantee is not None
            claims = np.array([plan.guarantee.ratio, plan.guarantee.adaptive_ratio], float)
            spend, factor = plan.spend / case.budget, plan.guarantee.budget_factor
            breaches += (case.sign * (ratios[::2] - claims) < -1e-9).any() or spend > factor
            rows.append([*-case.sign * ratios, *-case.sign * claims, spend, factor])
        worst = np.abs(np.max(rows, axis=0))
        cells = "".join(f"{'-':>9}" if np.isnan(x) else f"{x:9.3f}" for x in worst)
        print(f"{variant + method.removeprefix('paper'):28}{cells}{breaches:9}")


def believed(values: Floats, probed: Boxes) -> Floats:
    return np.where(np.isin(np.arange(values.shape[1]), probed), values, values.mean(axis=0))


def top(values: Floats, k: int, sign: int, backup: bool, probed: Boxes) -> float:
    real = values if backup else values[:, list(probed)]
    chosen = np.argsort(-sign * (believed(values, probed) if backup else real), axis=1)[:, :k]
    return float(np.take_along_axis(real, chosen, axis=1).sum(axis=1).mean())


def knapsack(profits: Floats, sizes: Floats, room: float, probed: Boxes) -> float:
    packings = np.array(list(itertools.product([0.0, 1.0], repeat=len(probed)))).T
    fits = sizes[:, list(probed)] @ packings <= room + 1e-9
    return float((profits[:, list(probed)] @ packings * fits).max(axis=1).mean())


def completion(values: Floats, weights: Floats, probed: Boxes) -> float:
    order = np.argsort(believed(values, probed) / weights, axis=1)
    ends = np.take_along_axis(values, order, axis=1).cumsum(axis=1)
    return float((ends * weights[order]).sum(axis=1).mean())


def two_machines(values: Floats, probed: Boxes) -> float:
    """Try every split. Its expected larger load is half the total plus half the difference."""
    rng, count = np.random.default_rng(0), values.shape[1]
    signs = np.array([(1.0, *rest) for rest in itertools.product([1, -1], repeat=count - 1)])
    known = np.isin(np.arange(count), probed)
    draws = rng.permuted(np.tile(values, (4, 1)), axis=0)
    hidden = np.sort(signs[:, ~known] @ draws[:, ~known].T, axis=1)
    sums = np.pad(hidden.cumsum(axis=1), ((0, 0), (1, 0)))
    spreads = []
    for seen, others, below in zip(signs[:, known] @ values[:, known].T, hidden, sums, strict=True):
        lower = np.searchsorted(others, -seen)
        spreads.append(seen * (len(others) - 2 * lower) + below[-1] - 2 * below[lower])
    differences = (signs[np.argmin(spreads, axis=0)] * values).sum(axis=1)
    return float((values.sum(axis=1) + np.abs(differences)).mean() / 2)


Task = tuple[str, pd.DataFrame, int, dict[str, Any], Callable[[Boxes], float]]


def tasks(log: pd.DataFrame) -> Iterator[Task]:
    """Yield a name, a log, the sign, the options, and the mean of a set by brute force."""
    values, items = log.to_numpy(), np.random.default_rng(1).uniform(1, 5, log.shape[1])
    listed, room = dict(zip(log, items, strict=True)), 2.5 * float(np.median(values))
    for (name, k, sign), backup in itertools.product(
        [("min", 1, -1), ("max", 1, 1), ("top-k", 2, 1)], [False, True]
    ):
        options = {"objective": name, "backup": backup} | ({"k": k} if k > 1 else {})
        yield name + " --backup" * backup, log, sign, options, partial(top, values, k, sign, backup)
    for name, capacity, (profits, sizes) in (
        ("knapsack-profit", 6.0, (values, items[None, :])),
        ("knapsack-size", room, (items[None, :], values)),
    ):
        options = {"objective": name, "capacity": capacity, "items": listed}
        yield name, log, 1, options, partial(knapsack, profits, sizes, capacity)
    options = {"objective": "completion-time", "items": listed}
    yield "completion-time", log, -1, options, partial(completion, values, items)
    few = log.iloc[:, :8]  # Brute force takes every split of the jobs.
    options = {"objective": "makespan", "machines": 2}
    yield "makespan, 8 boxes", few, -1, options, partial(two_machines, few.to_numpy())


def affordable(prices: Floats, budget: float, options: dict[str, Any]) -> list[Boxes]:
    """Return the sets within the budget. The empty one counts where it leaves a decision."""
    most = int((np.sort(prices).cumsum() <= budget).sum())
    sets = [s for s in subsets(range(len(prices)), most) if prices[list(s)].sum() <= budget]
    return sets[1:] if options["objective"] in CHOICES and not options.get("backup") else sets


def real_data(folder: Path) -> None:
    seattle = pd.read_parquet(folder / "tasks" / "seattle.parquet")
    seattle = seattle.pivot(index="scenario", columns="box", values="cost").clip(upper=5)
    logs = {"wind": pd.read_csv(folder / "wind.csv", index_col=0), "seattle": seattle}
    print("\nReal logs, prices from 1 to 4. Target: a gap of at most 1%.")
    print(f"{'':34}{'sets':>7}{'select':>11}{'best':>11}{'gap':>8}")
    for (source, whole), budget in zip(logs.items(), (9, 6), strict=True):
        for name, log, sign, options, mean in tasks(whole):
            prices = np.random.default_rng(0).uniform(1, 4, log.shape[1])
            sets = affordable(prices, budget, options)
            best = sign * max(sign * mean(boxes) for boxes in sets)
            priced = dict(zip(log, prices, strict=True))
            plan = probewise.select(log, budget=budget, probe_cost=priced, **options)
            assert plan.spend <= budget
            print(
                f"{source + ', ' + name:34}{len(sets):7}{plan.expected:11.5g}{best:11.5g}"
                f"{shortfall(plan.expected, best, sign):8.2%}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", probewise.DataWarning)
    small_instances()
    papers()
    if len(sys.argv) > 1:
        real_data(Path(sys.argv[1]))
