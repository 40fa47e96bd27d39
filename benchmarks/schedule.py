"""The default schedule beside the paper's greedy, and beside the usual hedged request.

Run as ``python -m benchmarks.schedule [DATA_FOLDER]``; the folder holds tasks/seattle.parquet.
"""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import probewise
from probewise.datasets.logs.scenarios import Floats
from probewise.datasets.options import ReadOptions
from probewise.features.intervals import mean_interval
from probewise.learners.schedule.baselines import p95_hedge
from probewise.learners.schedule.methods import Planner, plan, solve
from probewise.learners.schedule.model import Model, Queries
from probewise.pipeline.schedule.input import read_sources

P_RANGES = [(0.001, 0.01), (0.01, 0.1), (0.02, 0.9), (0.55, 0.95)]
TIMEOUT = 5.0  # Seconds: the seattle task's give-up cost.
REQUESTS_ALLOWED = 1.04  # The rule pays for 1.05 by design; the rest is a margin for new data.


def seconds(work: Callable[[], object]) -> float:
    """Return the least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def against_greedy(low: float, high: float, seed: int) -> list[float]:
    """Return the default's cost over each rival's, and its time over the greedy's."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "source": [f"s{i}" for i in range(200)],
            "latency": rng.lognormal(0, 0.7, 200),
            "price": rng.uniform(0, high, 200),
            "p": rng.uniform(low, high, 200),
        }
    )
    time_cost = (0.1, 1.0, 10.0)[seed % 3]
    call = partial(probewise.schedule, table, "co", time_cost=time_cost)
    default = call()
    rivals = [
        call(method="greedy").expected,
        default.baselines["all_at_once"]["expected"],
        call(method="serial").expected,
    ]
    sources = read_sources(table, ReadOptions()).world
    search = partial(solve, sources, Model("co", time_cost=time_cost))
    taken = seconds(call)
    return [
        *(default.expected / rival for rival in rivals),
        taken / seconds(partial(call, method="greedy")),
        seconds(partial(search, Planner())) / seconds(partial(search, Planner(method="greedy"))),
        taken,
    ]


def two_hundred_sources() -> bool:
    """Print the worst of six tables for each range of p, and return whether the targets hold."""
    print("Model co on 200 sources: the default over each rival, mean (worst) of 6 tables")
    columns = ["greedy", "all at once", "best serial", "time, call", "time, search", "seconds"]
    print(f"{'p':<14}" + "".join(f"{name:>17}" for name in columns))
    met = True
    for low, high in P_RANGES:
        ratios = np.array([against_greedy(low, high, seed) for seed in range(6)])
        cells = [f"{column.mean():.3g} ({column.max():.3g})" for column in ratios.T]
        print(f"{f'{low} to {high}':<14}" + "".join(f"{cell:>17}" for cell in cells))
        met &= bool((ratios[:, :3] <= 1 + 1e-9).all() and (ratios[:, 3:5] <= 200).all())
    print(f"Targets: each cost ratio at most 1, each time ratio at most 200. Met: {met}\n")
    return met


def best_pair(train: Queries) -> Floats:
    """Return the usual rule with the two sources that wait least under it, of all pairs."""
    percentiles = np.quantile(train.durations, 0.95, axis=0, method="inverted_cdf")
    pairs = list(itertools.permutations(range(len(train)), 2))
    schedules = np.full((len(pairs), len(train)), np.inf)
    for starts, (first, second) in zip(schedules, pairs, strict=True):
        starts[[first, second]] = 0.0, percentiles[first]
    best: Floats = schedules[train.figures(schedules, Model("co"))[:, 2].argmin()]
    return best


def held_out_outcomes(queries: Queries, folds: Floats) -> dict[str, Floats]:
    """Return each scenario's (answered, price, wait), under schedules found without its fold."""
    limit = REQUESTS_ALLOWED * float(queries.prices.mean())
    goals = {
        f"--max-price {limit:.4g}": Model("co", max_price=limit),
        "--time-cost 0.03": Model("co", time_cost=0.03),
        "--time-cost 0.1": Model("co", time_cost=0.1),
        "--time-cost 1": Model("co"),
    }
    names = ["second request at p95", *goals, "best pair, at p95"]
    outcomes = {name: np.zeros((len(folds), 3)) for name in names}
    for fold in np.unique(folds):
        train, test = (
            queries.take(np.flatnonzero(rows)) for rows in (folds != fold, folds == fold)
        )
        found = [[(1.0, p95_hedge(train, Model("co")))]]
        found += [plan(train, goal, Planner()).parts for goal in goals.values()]
        found.append([(1.0, best_pair(train))])
        for table, parts in zip(outcomes.values(), found, strict=True):
            for share, starts in parts:
                table[folds == fold] += share * test.outcomes(starts, Model("co"))
    return outcomes


def seattle(folder: Path) -> bool:
    """Print held-out price and waiting over five folds, and return whether the target holds."""
    options = ReadOptions(latency_column="cost")
    given = read_sources(folder / "tasks" / "seattle.parquet", options)
    assert given.log is not None and isinstance(given.world, Queries)
    folds = given.log.scenarios.astype(float).to_numpy() % 5
    outcomes = held_out_outcomes(given.world.cut_off(TIMEOUT), folds)
    rule, limited, *_ = outcomes.values()
    print("Seattle round trips, model co, held out over five folds")
    print(f"{'':<24}{'answered':>10}{'price':>10}{'wait':>10}   wait less the rule's (95%)")
    for name, table in outcomes.items():
        chance, price, wait = table.mean(axis=0)
        change = mean_interval(table[:, 2] - rule[:, 2])
        print(
            f"{name:<24}{chance:>10.4f}{price:>10.6f}{wait:>10.4f}"
            f"   {change.mean:+.4f} ({change.low:+.4f} to {change.high:+.4f})"
        )
    _, dearer, slower = (limited - rule).mean(axis=0)
    met = bool(dearer <= 0 and slower < 0)
    print(f"Target: under --max-price, less waiting than the rule at no higher price. Met: {met}")
    return met


def main() -> None:
    """Run both comparisons, and fail if a target is missed."""
    met = two_hundred_sources()
    if len(sys.argv) > 1:
        met &= seattle(Path(sys.argv[1]))
    else:
        print("Give the data folder to run the comparison on seattle round trips.")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
