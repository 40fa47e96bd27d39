"""Reservation values: the best cost in hand at which one more probe just pays for itself."""

import numpy as np

from ..datasets.table import Floats, Ints
from .compiled import compiled
from .problem import Problem


def reservation_values(problem: Problem) -> Floats:
    """Return, for each box, the r at which E[max(r - cost, 0)] equals its mean price.

    Costs above the give-up cost count as that. A box that never answers gets inf.
    """
    costs = SortedCosts(problem.costs, problem.give_up)
    return costs.reservation_values(problem.shares, problem.mean_prices)


class SortedCosts:
    """Each box's costs in rising order, sorted once for use under many weightings.

    Attributes:
        values: The costs with a row for each box, cut off at the give-up cost.
    """

    def __init__(self, costs: Floats, give_up: float) -> None:
        self.values = by_box = np.ascontiguousarray(np.minimum(costs, give_up).T)
        self._rows = np.argsort(by_box, axis=1, kind="stable")
        self._costs = np.take_along_axis(by_box, self._rows, axis=1)

    def reservation_values(self, weights: Floats, prices: Floats) -> Floats:
        """Return the values when scenarios have these weights, of which some may be zero."""
        return _values(self._costs, self._rows, weights, prices * weights.sum())


@compiled
def _values(costs: Floats, rows: Ints, weights: Floats, spend: Floats) -> Floats:
    # The value is the least mean of price plus cost over the cheapest scenarios.
    values = np.full(len(costs), np.inf)
    for box in range(len(costs)):
        total, mass = spend[box], 0.0
        for rank in range(costs.shape[1]):
            cost, weight = costs[box, rank], weights[rows[box, rank]]
            if cost >= values[box]:
                break
            if weight > 0:
                total += weight * cost
                mass += weight
                values[box] = max(total / mass, cost)  # The max only undoes rounding.
    return values
