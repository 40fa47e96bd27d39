"""The empirical distribution of a log: joint, box by box, and pair by pair."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..datasets.logs.scenarios import Floats, Ints, ScenarioTable
from .problem import Problem
from .reservation import reservation_values

_QUANTILES = {"p05": 0.05, "median": 0.5, "p95": 0.95}
_PIECE = 2048  # Rows whose temporary arrays stay in the cache.


@dataclass(frozen=True, eq=False)
class Joint:
    """The distinct outcomes of a log, in order of first appearance.

    Learners resample and split scenarios, so they need them unmerged: ``rows`` leads back.

    Attributes:
        costs, prices, chances, cut_at: As in a ScenarioTable, with one row an outcome.
        weights: The summed weight of each outcome's scenarios.
        rows: The outcome of each scenario.
    """

    costs: Floats
    prices: Floats | None
    chances: Floats | None
    cut_at: Floats | None
    weights: Floats
    rows: Ints

    def __len__(self) -> int:
        return len(self.costs)


def joint(table: ScenarioTable) -> Joint:
    """Merge the scenarios that agree in every cost, price and chance, adding up their weights."""
    grids = table.prices, table.chances, table.cut_at
    firsts, rows = _distinct([table.costs, *(g for g in grids if g is not None and varies(g))])
    weights = np.bincount(rows, table.weights).astype(float)
    if len(firsts) < len(table):
        table = table.take(firsts)
    return Joint(table.costs, table.prices, table.chances, table.cut_at, weights, rows)


def varies(grid: Floats) -> bool:
    """Return False for one row that is broadcast to all scenarios."""
    return grid.strides[0] != 0


def _distinct(grids: list[Floats]) -> tuple[Ints, Ints]:
    """Return the first row of each kind, and the kind of each row. Equal means equal bits."""
    bits = [np.asarray(grid, dtype=np.float64).view(np.uint64) for grid in grids]
    hashes = _hashes(bits)
    if np.diff(np.sort(hashes)).all():  # A sort is much the quickest way to see that.
        return np.arange(len(hashes)), np.arange(len(hashes))
    rows = pd.factorize(hashes)[0]
    leaders = np.unique(rows, return_index=True)[1][rows]
    # A row whose hash met that of a different row stays by itself.
    later = np.flatnonzero(leaders != np.arange(len(rows)))
    for start in range(0, len(later), _PIECE):
        piece = later[start : start + _PIECE]
        differs = np.any([(b[piece] != b[leaders[piece]]).any(axis=1) for b in bits], axis=0)
        leaders[piece[differs]] = piece[differs]
    return np.unique(leaders, return_inverse=True)


def _hashes(grids: list[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    rng = np.random.default_rng(0)
    hashes = np.zeros(len(grids[0]), dtype=np.uint64)
    for grid in grids:
        factors = rng.integers(2**64, size=grid.shape[1], dtype=np.uint64) | np.uint64(1)
        for start in range(0, len(grid), _PIECE):
            piece = grid[start : start + _PIECE]
            # Round numbers end in zero bits, which a product would keep: fold the top ones down.
            hashes[start : start + _PIECE] += (piece ^ (piece >> np.uint64(32))) @ factors
    return hashes


def marginals(problem: Problem, boxes: tuple[str, ...], sign: float = 1.0) -> pd.DataFrame:
    """Return ``box``, ``cost`` and ``probability``, best first. A failure has the cost inf."""
    costs, chances, _ = zip(*problem.marginals, strict=True)
    return pd.DataFrame(
        {
            "box": pd.Index(boxes).repeat([len(values) for values in costs]),
            "cost": in_sign(np.concatenate(costs), sign),
            "probability": np.concatenate(chances),
        }
    )


def box_summary(problem: Problem, boxes: tuple[str, ...], sign: float = 1.0) -> pd.DataFrame:
    """Return each box's price, failure rate and reservation value, and its costs if it answers."""
    rows = []
    for costs, chances, _ in problem.marginals:
        answered = np.isfinite(costs)
        spread = _spread(sign * costs[answered], chances[answered])
        rows.append({"failure_rate": float(chances[~answered].sum()), **spread})
    known = {
        "box": boxes,
        "probe_cost": problem.mean_prices,
        "reservation_value": sign * reservation_values(problem),
    }
    return pd.DataFrame(known).join(pd.DataFrame(rows))


def correlations(problem: Problem, among: Ints | None = None) -> Floats:
    """Return the weighted rank correlation of each pair of boxes, with failures ranked last.

    It is NaN for a box whose cost never changes.
    """
    chosen = problem.marginals if among is None else [problem.marginals[box] for box in among]
    ranks = np.empty((len(chosen), len(problem)))
    for box, (_, chances, places) in enumerate(chosen):
        centred = np.cumsum(chances) - chances / 2 - 0.5
        ranks[box] = centred[places] if len(chances) > 1 else np.nan
    ranks *= np.sqrt(problem.shares)
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True)
    return np.asarray(np.clip(ranks @ ranks.T, -1, 1))


def in_sign(costs: Floats, sign: float) -> Floats:
    """Turn costs into the user's values, or back. A failed probe is inf in both."""
    return costs if sign > 0 else np.where(costs == np.inf, np.inf, -costs)


def _spread(values: Floats, chances: Floats) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(["mean", *_QUANTILES], np.nan)
    levels = np.quantile(values, list(_QUANTILES.values()), weights=chances, method="inverted_cdf")
    mean = float(np.average(values, weights=chances))
    return {"mean": mean, **dict(zip(_QUANTILES, levels.tolist(), strict=True))}
