"""Quick estimates of how much a box's cost says about which box to probe next."""

from collections.abc import Sequence

import numpy as np

from ...datasets.table import Floats
from ...features.problem import Problem
from .forests import between
from .orders import regrets

_MOST_BOXES = 256
_MOST_ROWS = 2000


def best_signpost(problem: Problem, opened: Sequence[int] = ()) -> int:
    """Return the unopened box that most improves the choice of the next one, less its price."""
    problem = problem.take(np.arange(0, len(problem), len(problem) // _MOST_ROWS + 1))
    cheapest = np.argsort(problem.mean_prices, kind="stable")
    boxes = cheapest[~np.isin(cheapest, opened)][:_MOST_BOXES]
    gains, costs = _gains(problem, opened), problem.capped[:, boxes]
    cuts = np.quantile(costs, np.arange(1, 8) / 8, axis=0, method="lower")
    worth = np.max([_with_split((costs <= cut).T @ gains, gains) for cut in cuts], axis=0)
    return int(boxes[(worth - problem.mean_prices[boxes]).argmax()])


def best_cut(problem: Problem, opened: Sequence[int], least: int) -> float | None:
    """Return where to split on the last opened box, leaving ``least`` scenarios on each side."""
    ranked = np.argsort(problem.costs[:, opened[-1]], kind="stable")
    costs, gains = problem.costs[ranked, opened[-1]], _gains(problem, opened)[ranked]
    gaps = np.flatnonzero(costs[:-1] < costs[1:])
    gaps = gaps[(gaps + 1 >= least) & (len(costs) - gaps - 1 >= least)]
    if not len(gaps):
        return None
    worth = _with_split(np.cumsum(gains, axis=0)[gaps], gains)
    # Among cuts that are about as good, the most even one leaves most room for further splits.
    close = gaps[worth >= worth.max() - 0.02 * np.ptp(worth)]
    gap = close[np.abs(close - len(costs) / 2).argmin()]
    return float(between(costs[gap], costs[gap + 1]))


def _gains(problem: Problem, opened: Sequence[int]) -> Floats:
    """Return each box's weighted saving, less its price, if it were probed next."""
    if opened:
        best = problem.capped[:, list(opened)].min(axis=1, keepdims=True)
        savings = np.maximum(best - problem.capped, 0)
    else:
        savings = -regrets(problem)
    return np.asarray((savings - problem.prices) * problem.shares[:, None])


def _with_split(below: Floats, gains: Floats) -> Floats:
    """Return, for each row of sums below a cut, the gain if each side gets its best box."""
    return np.asarray(below.max(axis=1) + (gains.sum(axis=0) - below).max(axis=1))
