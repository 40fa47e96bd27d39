"""Reservation values: the best cost in hand at which one more probe just pays for itself."""

import math
from collections.abc import Sequence

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats, Ints
from .compiled import compiled
from .problem import Problem

_WORTH_NARROWING = 0.7  # The share of the scenarios that is left.


def reservation_values(problem: Problem, costs: Floats | None = None) -> Floats:
    """Return, for each box, the r at which E[max(r - cost, 0)] equals its mean price.

    Unless other ``costs`` are given, those above the give-up cost count as that. A box that never
    answers gets inf.
    """
    costs = np.minimum(problem.costs, problem.give_up) if costs is None else costs
    values, spend = np.empty(problem.width), problem.mean_prices * problem.shares.sum()
    _values(*_sorted(costs), problem.shares, spend, values)
    return values


def reservation_rounds(
    problem: Problem, costs: Floats, opened: Sequence[int] = (), most: float = math.inf
) -> tuple[list[int], list[float]]:
    """Return up to ``most`` boxes, ``opened`` first, and the level at which to stop after each.

    Each round takes the least reservation value among the scenarios still searching, with opened
    boxes free, and ends the searches whose best cost is at most that.
    Cost: O(m n) a round, for m scenarios and n boxes.
    """
    (ranked, rows), weights = _sorted(costs), problem.shares.copy()
    order, levels = list(opened), [-math.inf] * len(opened)
    best, closed = costs[:, order].min(axis=1, initial=np.inf), np.ones(problem.width, bool)
    while weights.any() and len(order) < min(problem.width, most):
        closed[order], waiting = False, np.flatnonzero(weights)
        if len(waiting) <= _WORTH_NARROWING * rows.shape[1]:
            kept = np.flatnonzero((weights != 0)[rows]).reshape(problem.width, -1)
            ranked, rows = ranked.take(kept), rows.take(kept)
        waiting = waiting[np.argsort(best[waiting], kind="stable")]
        searches = weights, problem.price_rows, closed, waiting, best[waiting]
        box, value, level = _next_box(ranked, rows, *searches, np.empty((2, problem.width)))
        if order:
            levels[-1] = max(levels[-1], level)
        if box >= 0:
            order.append(box)
            levels.append(value)
            best = np.minimum(best, costs[:, box])
            weights[best <= value] = 0
    return order, levels


def _sorted(costs: Floats) -> tuple[Floats, Ints]:
    """Return each box's costs in rising order, and the scenarios that have them."""
    by_box = np.ascontiguousarray(costs.T)
    rows = np.argsort(by_box, axis=1)  # The order among equals changes no value.
    return np.take_along_axis(by_box, rows, axis=1), rows


@compiled
def _next_box(  # noqa: C901
    costs: Floats,
    rows: Ints,
    weights: Floats,
    prices: Floats,
    closed: Bools,
    waiting: Ints,
    best: Floats,
    scratch: Floats,
) -> tuple[int, float, float]:
    """End the waiting searches, the best served first, until a closed box has the least value.

    Those that end get a weight of 0. ``prices`` has a row a scenario, or one for all.
    Returns the box (-1 if no search is left), its value, and the best cost that ended any.
    """
    # After a round with no winner, skip ahead. Searches that end take their prices and their gains
    # with them, so dropping only the prices gives a floor under each closed box's value in all the
    # rounds skipped. ``end`` is beyond ``first`` while such a skip is being tried.
    spend, values = scratch[0], scratch[1]
    level, value, first, end, stride = -np.inf, 0.0, 0, 0, 0
    while first < len(waiting):
        mass = 0.0
        for box in range(len(closed)):
            spend[box] = 0.0
        for row in waiting[end:]:
            mass += weights[row]
            for box in range(len(closed) if len(prices) > 1 else 0):
                spend[box] += weights[row] * prices[row, box]
        for box in range(len(closed)):
            spend[box] = closed[box] * (spend[box] if len(prices) > 1 else mass * prices[0, box])
        _values(costs, rows, weights, spend, values)
        least, floor, box = np.inf, np.inf, 0
        for other in range(len(values)):
            least = min(least, values[other])
            floor = min(floor, values[other]) if closed[other] else floor
        is_quiet = end == first or floor > best[end - 1]
        if end == first:
            tie = least + 1e-12 * abs(least)  # Rounding must not split one.
            while values[box] > tie:
                box += 1
            value, stride = values[box], 4
            if closed[box]:
                return box, value + 1e-12 * abs(value), level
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
