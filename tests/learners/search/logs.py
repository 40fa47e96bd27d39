"""Small seeded logs, each with one kind of structure that some learner should find."""

import numpy as np
import pandas as pd

from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.features.problem import Problem


def table_of(costs, prices=1.0, weights=None, **fields):
    costs = np.asarray(costs, dtype=float)
    return ScenarioTable(
        boxes=tuple(f"b{box:02}" for box in range(costs.shape[1])),
        scenarios=pd.Index([str(row) for row in range(len(costs))]),
        costs=costs,
        prices=np.broadcast_to(np.asarray(prices, dtype=float), costs.shape),
        weights=np.ones(len(costs)) if weights is None else np.asarray(weights, dtype=float),
        **fields,
    )


def problem_of(costs, prices=1.0, weights=None, give_up=np.inf):
    table = table_of(costs, prices, weights)
    return Problem(table.costs, table.prices, table.weights, give_up)


def independent(size, seed):
    rng = np.random.default_rng(seed)
    return table_of(rng.exponential([4, 6, 8, 10, 15, 30], (size, 6)), [1, 0.5, 0.4, 0.3, 0.2, 0.1])


def signposted(size, seed):
    """The first box is dear, but its cost says which of the other four is cheap."""
    rng = np.random.default_rng(seed)
    cheap = rng.integers(4, size=size)
    costs = np.column_stack([6.0 + cheap, np.where(np.arange(4) == cheap[:, None], 0, 20)])
    return table_of(costs + rng.random((size, 5)) / 4, [0.01, 1, 1, 1, 1])


def levelled(size, seed):
    """Scenarios differ in level, and only one whose first two boxes disagree hides a bargain."""
    rng = np.random.default_rng(seed)
    level, unsettled = rng.uniform(10, 50, size), rng.random(size) < 0.5
    gaps = np.column_stack([np.zeros(size), 3.0 * unsettled, np.where(unsettled, -8, 9)])
    return table_of(level[:, None] + gaps, [0.01, 0.01, 2])


def solvers(size, seed, context=True):
    """One solver of three is quick on each kind of instance; the others mostly time out at 100."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(3, size=size)
    quick = np.arange(3) == kind[:, None]
    times = np.where(quick, rng.lognormal(0, 0.7, (size, 3)), rng.uniform(40, 400, (size, 3)))
    times[rng.random(size) < 0.05] = np.inf
    known = pd.DataFrame(
        {
            "family": np.where(kind == 0, "sparse", "dense"),
            "size": np.where(rng.random(size) < 0.05, np.nan, 10.0**kind * rng.uniform(1, 3, size)),
            "noise": rng.random(size),
        }
    )
    costs = np.where(times < 100, 0, np.inf)
    return table_of(costs, np.minimum(times, 100), context=known if context else None)


def messy(size, seed):
    """Ties, failures, negative costs, free probes, varying prices, weights and a context."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(3, size=size)
    costs = rng.integers(-2, 9, (size, 5)) + 3.0 * kind[:, None] * [1, -0.5, 0, 0.5, 1]
    costs[rng.random(costs.shape) < 0.25] = np.inf
    prices = rng.integers(1, 5, costs.shape) / 4 * [1, 0, 2, 1, 0.5]
    known = pd.DataFrame({"kind": [None if k == 2 else "ab"[k] for k in kind], "x": kind / 2})
    known.loc[rng.random(size) < 0.2, "x"] = np.nan
    return table_of(costs, prices, rng.uniform(0.5, 2, size), context=known)
