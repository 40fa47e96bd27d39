"""A quick order with thresholds for a few of a log's scenarios, as a large tree needs thousands."""

from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ..budgeting import room_needed

_MOST_TO_CHOOSE = 1500
_LEAST_TO_CHOOSE = 80  # If fewer searches go on, those that nearly did help to choose a box.
_ROOM = 4  # With budget for no more probes than these, a search cannot wait for a rare find.
_TOLD = 0.85  # What a probe seems to cost if the next one is chosen by what it shows.


class Cells(NamedTuple):
    """A problem as compiled code takes it. ``prices`` has a row a scenario, or one for all."""

    costs: Floats
    prices: Floats
    weights: Floats
    budget: float
    margins: Floats  # The room that each probe needs in the budget, beyond its mean price.

    @classmethod
    def of(cls, problem: Problem) -> "Cells":
        """Take the arrays, with no copy where they are laid out in rows."""
        arrays = problem.costs, problem.price_rows, problem.weights
        costs, prices, weights = (np.require(each, float, ["C", "W"]) for each in arrays)
        margins = room_needed(problem) - problem.mean_prices
        return cls(costs, prices, weights, problem.cap.most if problem.cap else np.inf, margins)


class Searches(NamedTuple):
    """Scenarios, each with the finite cost that its search would stop with."""

    rows: Ints
    best: Floats


@compiled
def chain(cells: Cells, searches: Searches, opened: Ints, first: int) -> tuple[Ints, Floats, float]:
    """Go on, each time with the box that saves the most for its price, until all would stop.

    A search would not settle above that box's reservation value, so the savings are counted once
    more from there. That favours the boxes that are sometimes very good.

    Args:
        first: A box that every search begins with, or -1.

    Returns:
        The boxes; their reservation values, as thresholds; and the first one's threshold if a
        branch is to follow it.
    """
    rows, best = searches.rows[:_MOST_TO_CHOOSE], searches.best[:_MOST_TO_CHOOSE].copy()
    width = cells.costs.shape[1]
    boxes, levels, bar, count = np.empty(width, np.int64), np.empty(width), -np.inf, 0
    closed, going = np.ones(width, np.bool_), np.ones(len(rows), np.bool_)
    pool, prices = np.arange(len(rows)), _mean_prices(cells, rows)
    left = cells.budget
    for box in opened:
        closed[box], left = False, left - prices[box]
    while len(pool):
        some, held = rows[pool], best[pool]
        for box in range(width):
            closed[box] &= prices[box] + cells.margins[box] <= left
        if not closed.any():
            break
        box, level = first, -np.inf
        if count or first < 0:
            box = _thriftiest(cells, some, held, np.inf, prices, closed)
            level = _reservation(cells, some, box, prices[box])
            if left > _ROOM * prices[box]:
                other = _thriftiest(cells, some, held, level, prices, closed)
                if other != box:
                    box, level = other, _reservation(cells, some, other, prices[other])
            bar = bar if count else _reservation(cells, some, box, _TOLD * prices[box])
        boxes[count], levels[count], closed[box] = box, level, False
        count, left = count + 1, left - prices[box]
        for place in range(len(rows)):
            going[place] &= best[place] > level
            if going[place]:
                best[place] = min(best[place], cells.costs[rows[place], box])
        pool = np.flatnonzero(going)
        if 0 < len(pool) < _LEAST_TO_CHOOSE:
            pool = _highest(best, _LEAST_TO_CHOOSE)
        prices = _mean_prices(cells, rows[pool])
    return boxes[:count], levels[:count], bar


@compiled
def total(cells: Cells, searches: Searches, boxes: Ints, levels: Floats) -> float:
    """Return the weighted sum of what is yet to be paid and of the costs, along an order."""
    found = 0.0
    for place, row in enumerate(searches.rows):
        best, paid, prices = searches.best[place], 0.0, cells.prices[row % len(cells.prices)]
        for turn, box in enumerate(boxes):
            if best <= levels[turn]:
                break
            best, paid = min(best, cells.costs[row, box]), paid + prices[box]
        found += cells.weights[row] * (best + paid)
    return found


@compiled
def going_on(
    cells: Cells, searches: Searches, box: int, level: float
) -> tuple[Searches, Floats, float]:
    """Return the searches that probe the box, what it shows them, and what is settled by then.

    That is the weighted sum of their prices, and of the costs of those that stop.
    """
    places, settled = np.flatnonzero(searches.best > level), 0.0
    rows, best, shown = searches.rows[places], searches.best[places], np.empty(len(places))
    for place, row in enumerate(rows):
        shown[place] = cells.costs[row, box]
    for place, row in enumerate(searches.rows):
        held, price = searches.best[place], cells.prices[row % len(cells.prices), box]
        settled += cells.weights[row] * (price if held > level else held)
    return Searches(rows, np.minimum(best, shown)), shown, settled


@compiled
def within(searches: Searches, shown: Floats, low: float, high: float) -> Searches:
    """Return those that were shown more than ``low``, and at most ``high``."""
    rows, best, count = np.empty(len(shown) + 1, np.int64), np.empty(len(shown) + 1), 0
    for place, cost in enumerate(shown):
        rows[count], best[count] = searches.rows[place], searches.best[place]
        count += (low < cost) & (cost <= high)
    return Searches(rows[:count], best[:count])


@compiled
def _highest(values: Floats, count: int) -> Ints:
    """Return the places of about so many of the highest values, by bisection."""
    low, high = values.min(), values.max()
    for _ in range(12):
        middle, above = low / 2 + high / 2, 0
        for value in values:
            above += value >= middle
        low, high = (middle, high) if above >= count else (low, middle)
    return np.flatnonzero(values >= low)


@compiled
def _mean_prices(cells: Cells, rows: Ints) -> Floats:
    if len(cells.prices) == 1 or not len(rows):
        return np.asarray(cells.prices[0])
    sums, mass = np.zeros(cells.prices.shape[1]), 0.0
    for row in rows:
        weight, own = cells.weights[row], cells.prices[row]
        mass += weight
        for box in range(len(own)):
            sums[box] += weight * own[box]
    for box in range(len(sums)):
        sums[box] /= mass
    return sums


@compiled
def _thriftiest(
    cells: Cells, rows: Ints, best: Floats, level: float, prices: Floats, closed: Bools
) -> int:
    savings, choice, record = np.zeros(len(prices)), 0, -1.0
    costs, weights = cells.costs, cells.weights
    for place, row in enumerate(rows):
        top, weight = min(best[place], level), weights[row]
        for box in range(costs.shape[1]):
            savings[box] += weight * max(top - costs[row, box], 0.0)
    for box in range(len(savings)):
        if closed[box] and savings[box] / max(prices[box], 1e-150) > record:
            choice, record = box, savings[box] / max(prices[box], 1e-150)
    return choice


@compiled
def _reservation(cells: Cells, rows: Ints, box: int, price: float) -> float:
    """Find it by Newton's method from above, which needs no sorting."""
    costs, weights, spend = np.empty(len(rows)), np.empty(len(rows)), 0.0
    for place, row in enumerate(rows):
        costs[place], weights[place] = cells.costs[row, box], cells.weights[row]
        spend += price * weights[place]
    value, count = np.inf, len(rows)
    while True:
        paid, mass, kept = spend, 0.0, 0
        for place in range(count):
            costs[kept], weights[kept] = costs[place], weights[place]
            kept += costs[place] < value
        for place in range(kept):
            paid, mass = paid + weights[place] * costs[place], mass + weights[place]
        if not (mass and paid / mass < value):
            return value
        value, count = paid / mass, kept
