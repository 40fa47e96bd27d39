"""Reservation values: the best cost in hand at which one more probe just pays for itself."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats, Ints
from .compiled import compiled, helper
from .problem import Problem

_WORTH_NARROWING = 0.7  # The share of the scenarios that is left.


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
        self._rows = np.argsort(by_box, axis=1)  # The order among equals changes no value.
        self._costs = np.take_along_axis(by_box, self._rows, axis=1)

    def reservation_values(self, weights: Floats, prices: Floats) -> Floats:
        """Return the values when scenarios have these weights, of which some may be zero."""
        values = np.empty(len(prices))
        _values(self._costs, self._rows, weights, prices * weights.sum(), values)
        return values

    def narrowed(self, weights: Floats) -> Self:
        """Return a copy that is quicker for weights which are 0 wherever these are."""
        count = int(np.count_nonzero(weights))
        if count > _WORTH_NARROWING * self._rows.shape[1]:
            return self
        fewer, kept = copy.copy(self), np.flatnonzero((weights != 0)[self._rows])
        fewer._costs, fewer._rows = (
            each.take(kept).reshape(len(each), count) for each in (self._costs, self._rows)
        )
        return fewer

    def next_box(
        self, weights: Floats, prices: Floats, best: Floats, opened: Sequence[int]
    ) -> tuple[int, float, float]:
        """End searches, the best served first, until a closed box has the least value.

        Those that end get a weight of 0. ``prices`` has a row a scenario, or one for all.
        Returns the box (-1 if no search is left), its value, and the best cost that ended any.
        """
        closed = np.ones(len(self.values), dtype=bool)
        closed[list(opened)] = False
        waiting = np.flatnonzero(weights)
        waiting = waiting[np.argsort(best[waiting], kind="stable")]
        searches, scratch = (waiting, best[waiting]), np.empty((2, len(closed)))
        return _next_box(self._costs, self._rows, weights, prices, closed, *searches, scratch)


@compiled
def _next_box(
    costs: Floats,
    rows: Ints,
    weights: Floats,
    prices: Floats,
    closed: Bools,
    waiting: Ints,
    best: Floats,
    scratch: Floats,
) -> tuple[int, float, float]:
    # After a round with no winner, skip ahead. Searches that end take their prices and their gains
    # with them, so dropping only the prices gives a floor under each closed box's value in all the
    # rounds skipped. ``end`` is beyond ``first`` while such a skip is being tried.
    spend, values = scratch[0], scratch[1]
    level, value, first, end, stride = -np.inf, 0.0, 0, 0, 0
    while first < len(waiting):
        _spend(weights, prices, closed, waiting[end:], spend)
        _values(costs, rows, weights, spend, values)
        least, floor, box = np.inf, np.inf, 0
        for other in range(len(values)):
            least = min(least, values[other])
            floor = min(floor, values[other]) if closed[other] else floor
        is_quiet = end == first or floor > best[end - 1]
        if end == first:
            while least < np.inf and values[box] > least + 1e-12 * abs(
                least
            ):  # The first of a tie.
                box += 1
            value, stride = values[box], 4
            if closed[box]:
                return box, value + 1e-12 * abs(value), level  # Rounding must not split a tie.
        while is_quiet and first < end:
            value, weights[waiting[first]], first = max(value, best[first]), 0.0, first + 1
        stride *= 2
        if is_quiet and first + stride < len(waiting) and best[first + stride] < best[-1]:
            while best[end] <= best[first + stride]:
                end += 1
            continue
        level = max(level, value + 1e-12 * abs(value))
        while first < len(waiting) and best[first] <= level:
            weights[waiting[first]], first = 0.0, first + 1
        end = first
    return -1, 0.0, level


@helper
def _spend(weights: Floats, prices: Floats, closed: Bools, waiting: Ints, spend: Floats) -> None:
    mass = 0.0
    for box in range(len(closed)):
        spend[box] = 0.0
    for row in waiting:
        mass += weights[row]
        for box in range(len(closed) if len(prices) > 1 else 0):
            spend[box] += weights[row] * prices[row, box]
    for box in range(len(closed)):
        spend[box] = closed[box] * (spend[box] if len(prices) > 1 else mass * prices[0, box])


@compiled
def _values(costs: Floats, rows: Ints, weights: Floats, spend: Floats, values: Floats) -> None:
    # The value is the least mean of price plus cost over the cheapest scenarios.
    for box in range(len(costs)):
        total, mass, value = spend[box], 0.0, np.inf
        for rank in range(costs.shape[1]):
            cost, weight = costs[box, rank], weights[rows[box, rank]]
            if cost >= value:
                break
            if weight > 0:
                total += weight * cost
                mass += weight
                value = max(total / mass, cost)  # The max only undoes rounding.
        values[box] = value
