"""Where a tree splits: quick estimates of how much a cost says about which box to probe next."""

from collections.abc import Sequence

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ..forests import between
from ..ties import ROUNDING, coarse, first_least
from .screening import FEW_BOXES, shortlist

_MOST_ROWS = 2000
_MOST_BINS = 16
_ROWS_PER_BIN = 16


def most_informative_box(problem: Problem, opened: Sequence[int] = ()) -> int:
    """Return the unopened box that most improves the choice of the next one, less its price."""
    problem = problem.take(np.arange(0, len(problem), len(problem) // _MOST_ROWS + 1))
    cheapest = np.argsort(problem.mean_prices, kind="stable")
    boxes = cheapest[~np.isin(cheapest, opened)][:FEW_BOXES]
    gains, costs = _gains(problem, opened), problem.capped[:, boxes]
    count = min(max(len(problem) // _ROWS_PER_BIN, 2), _MOST_BINS)
    cuts = np.quantile(costs, np.arange(1, count) / count, axis=0, method="lower")
    bins = (costs > cuts[:, None]).sum(axis=0)
    worth, each = -problem.mean_prices[boxes], np.arange(len(boxes))
    for place in range(count):
        # Each half of a bin picks the next box for the other, or noise would seem to tell most.
        even, odd = (coarse((bins[half::2] == place).T @ gains[half::2]) for half in (0, 1))
        worth += even[each, odd.argmax(axis=1)] + odd[each, even.argmax(axis=1)]
    return int(boxes[first_least(-worth)])


def best_cut(problem: Problem, opened: Sequence[int], least: int) -> float | None:
    """Return where to split on the last opened box, leaving ``least`` scenarios on each side."""
    ranked = np.argsort(problem.costs[:, opened[-1]], kind="stable")
    costs, gains = problem.costs[ranked, opened[-1]], _gains(problem, opened)[ranked]
    gaps = np.flatnonzero(costs[:-1] < costs[1:])
    gaps = gaps[(gaps + 1 >= least) & (len(costs) - gaps - 1 >= least)]
    if not len(gaps):
        return None
    below = np.cumsum(gains, axis=0)[gaps]
    worth = below.max(axis=1) + (gains.sum(axis=0) - below).max(axis=1)  # Each side gets its best.
    # Among cuts that are about as good, the most even one leaves most room for further splits.
    close = gaps[worth >= worth.max() - 0.02 * np.ptp(worth) - ROUNDING * np.abs(gains).sum()]
    gap = close[np.abs(close - len(costs) / 2).argmin()]
    return float(between(costs[gap], costs[gap + 1]))


def _gains(problem: Problem, opened: Sequence[int]) -> Floats:
    """Return each promising box's weighted saving, less its price, if it were probed next."""
    boxes = shortlist(problem)
    costs, prices = problem.capped[:, boxes], problem.prices[:, boxes]
    if opened:
        best = problem.capped[:, list(opened)].min(axis=1, keepdims=True)
        savings = np.maximum(best - costs, 0)
    else:
        savings = problem.capped.min(axis=1, keepdims=True) - costs
    return np.asarray((savings - prices) * problem.shares[:, None])
