"""Reservation values: the best cost in hand at which one more probe just pays for itself."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats, Ints
from .compiled import compiled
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
        return _values(self._costs, self._rows, weights, prices * weights.sum())

    def narrowed(self, weights: Floats) -> Self:
        """Return a copy that is quicker for weights which are 0 wherever these are."""
        count = int(np.count_nonzero(weights))
        if count > _WORTH_NARROWING * self._rows.shape[1]:
            return self
        fewer = copy.copy(self)
        fewer._costs, fewer._rows = _kept(self._costs, self._rows, weights, count)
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
        return _next_box(self._costs, self._rows, weights, prices, closed, waiting, best[waiting])


@compiled
def _kept(costs: Floats, rows: Ints, weights: Floats, count: int) -> tuple[Floats, Ints]:
    few_costs, few_rows = np.empty((len(rows), count)), np.empty((len(rows), count), np.int64)
    for box in range(len(rows)):
        place = rank = 0
        while place < count:
            few_costs[box, place], few_rows[box, place] = costs[box, rank], rows[box, rank]
            place, rank = place + (weights[rows[box, rank]] != 0), rank + 1
    return few_costs, few_rows


@compiled
def _next_box(
    costs: Floats,
    rows: Ints,
    weights: Floats,
    prices: Floats,
    closed: Bools,
    waiting: Ints,
    best: Floats,
) -> tuple[int, float, float]:
    level, first = -np.inf, 0
    while first < len(waiting):
        values = _values(costs, rows, weights, _spend(weights, prices, closed, waiting[first:]))
        box = (values <= values.min() + 1e-12 * abs(values.min())).argmax()  # The first of a tie.
        value = values[box]
        if closed[box]:
            return int(box), value + 1e-12 * abs(value), level  # Rounding must not split a tie.
        # Skip ahead. Searches that end take their prices and their gains with them, so dropping
        # only the prices gives a floor under each closed box's value in all the rounds skipped.
        stride = 8
        while first + stride < len(waiting) and best[first + stride] < best[-1]:
            end = first + stride
            while best[end] <= best[first + stride]:
                end += 1
            floors = _values(costs, rows, weights, _spend(weights, prices, closed, waiting[end:]))
            quiet = True
            for other in range(len(floors)):
                quiet = quiet and not (closed[other] and floors[other] <= best[end - 1])
            if not quiet:
                break
            weights[waiting[first:end]] = 0
            value, first, stride = max(value, best[end - 1]), end, 2 * stride
        level = max(level, value + 1e-12 * abs(value))
        while first < len(waiting) and best[first] <= level:
            weights[waiting[first]] = 0
            first += 1
    return -1, 0.0, level


@compiled
def _spend(weights: Floats, prices: Floats, closed: Bools, waiting: Ints) -> Floats:
    spend, mass = np.zeros(len(closed)), 0.0
    for row in waiting:
        mass += weights[row]
        for box in range(len(closed) if len(prices) > 1 else 0):
            spend[box] += weights[row] * prices[row, box]
    for box in range(len(closed)):
        spend[box] = closed[box] * (spend[box] if len(prices) > 1 else mass * prices[0, box])
    return spend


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
