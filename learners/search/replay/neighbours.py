"""``Neighbours.walk`` for many scenarios, compiled. Sums run in the same order, to the last bit.

The loops over remembered scenarios have no branches, so that they run in vector lanes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled, helper
from ....features.problem import Problem
from ....policies.search.budget import Cap
from ....policies.search.plans import Neighbours, neighbours

_closeness = helper(neighbours.closeness)
_price_signal = helper(neighbours.price_signal)
_value_for_money = helper(neighbours.value_for_money)

_FAR = 2.0**80


def recalled_boxes(
    plan: Neighbours, problem: Problem, rows: Ints, paid: Floats, own: bool = False
) -> Ints:
    """Return the boxes that the plan probes in each of the rows, in turn, padded with -1.

    With ``own``, the problem holds the plan's scenarios, and none may ask those of its group.
    """
    cap = problem.cap or Cap(np.inf, (0.0,) * problem.width, False)
    count, size = len(plan.weights), plan.window or len(plan.weights)
    # The first index of these tells costs from prices.
    known, ranks = np.empty((2, count, problem.width)), np.full((2, problem.width, count), -1.0)
    for box, (costs, prices) in enumerate(zip(plan.costs, plan.prices, strict=True)):
        known[0, :, box], known[1, :, box] = costs, prices
    scales = np.array(plan.cost_scale, float), np.array(plan.price_scale, float)
    varies = np.array([len(column) > 1 for column in plan.prices])
    shown = np.require(problem.shown, float, ["C", "W"])
    firsts = _ranks(scales[0], np.minimum(shown[rows, plan.first], plan.ceiling))
    places = _ranks(_ranks(scales[0], known[0, :, plan.first]), firsts)
    starts = np.clip((places - size) // 2, 0, count - size)
    groups = (problem.units, problem.units) if own else (np.full(count, -1), np.arange(len(shown)))
    boxes = np.full((len(rows), problem.width), -1, dtype=np.int32)
    boxes[:, 0] = plan.first
    distances = np.empty(size)
    _search(
        (known, ranks, np.array(plan.weights), np.array(plan.floors), varies, *scales),
        (shown, problem.price_rows, rows, starts, paid, groups[0], groups[1]),
        (plan.ceiling, plan.edge, float(problem.give_up), float(plan.pull)),
        (plan.count, plan.nearest or size, plan.discount, plan.emphasis, plan.roots, plan.relative),
        (np.array(cap.needs), float(cap.amount), float(cap.most)),
        (np.empty((2, problem.k + 2, size + 1)), np.empty((4, problem.width))),
        (distances, distances.view(np.int64)),
        boxes,
    )
    return boxes[:, : (boxes >= 0).any(axis=0).sum()].astype(np.int64)


def _ranks(scale: Floats | Ints, values: Floats | Ints) -> Ints:
    return np.searchsorted(scale, values, "left") + np.searchsorted(scale, values, "right")


@compiled
def _search(  # noqa: C901
    memory: tuple[Floats, Floats, Floats, Floats, Bools, Floats, Floats],
    searches: tuple[Floats, Floats, Ints, Ints, Floats, Ints, Ints],
    limits: tuple[float, float, float, float],
    form: tuple[int, int, int, int, bool, bool],
    cap: tuple[Floats, float, float],
    scratch: tuple[Floats, Floats],
    apart: tuple[Floats, Ints],
    out: NDArray[np.int32],
) -> None:
    known, ranks, weights, floors, varies, cost_scale, price_scale = memory
    shown, prices, rows, starts, before, their_groups, groups = searches
    (ceiling, edge, give_up, pull) = limits
    count, nearest, discount, emphasis, roots, relative = form
    (needs, budget, most), (held, by_box), (distances, bits) = cap, scratch, apart
    size, width, k = len(distances), len(floors), held.shape[1] - 2
    # Each scenario's k least costs, and their ranks. The last column is the search's own.
    bests, best_ranks, new, new_ranks = held[0, k - 1], held[1, k - 1], held[0, k], held[1, k]
    sums, gaps = held[0, k + 1], held[1, k + 1]
    opened, gains, saving, spend = by_box[0], by_box[1], by_box[2], by_box[3]
    for search in range(len(rows)):
        own, start, paid, first = rows[search], starts[search], before[search], out[search, 0]
        _fill(sums, 0.0), _fill(gaps, 0.0), _fill(opened, 0.0)
        for place in range(k):
            _fill(held[0, place], ceiling), _fill(held[1, place], _rank(cost_scale, ceiling))
            held[0, place, size] = give_up
            held[1, place, size] = _rank(cost_scale, min(give_up, ceiling))
        for turn in range(1, width):
            box = out[search, turn - 1]
            opened[box], price = 1.0, prices[own % len(prices), box]
            paid += price
            paid = budget if budget < paid <= most else paid
            signal = _price_signal(price, prices[own % len(prices), first], relative)
            # Add the gaps in this box to each scenario's sums, and its cost to the least.
            new[size] = shown[own, box]
            new_ranks[size] = _rank(cost_scale, min(new[size], ceiling))
            for kind in range(1 + (varies[box] and len(price_scale) > 0)):
                scale, theirs = price_scale if kind else cost_scale, ranks[kind, box]
                if theirs[0] < 0:  # Of many boxes, few are ever probed.
                    for row in range(len(theirs)):
                        value, unit = known[kind, row, box], known[1, row, first]
                        theirs[row] = _rank(
                            scale, _price_signal(value, unit, relative and kind > 0)
                        )
                ours, theirs = _rank(scale, signal) if kind else new_ranks[size], theirs[start:]
                for row in range(size):
                    gap = theirs[row] - ours
                    sums[row] += math.sqrt(abs(gap)) if roots else gap * gap
                    gaps[row] += 0.0 if kind else gap
            theirs, costs = ranks[0, box, start:], known[0, start:, box]
            for row in range(size):
                new[row], new_ranks[row] = costs[row], theirs[row]
            for place in range(k):
                _keep_less(held[0, place], new), _keep_less(held[1, place], new_ranks)
            # As in ``_distances``.
            best, rank, kin = bests[size], best_ranks[size], their_groups[start:]
            level, group = 1.0 * emphasis * turn * turn, groups[own]
            whole = 10.0 / (turn * turn) if roots else 10.0 * turn
            for row in range(size):
                x, gap = sums[row], best_ranks[row] - rank
                x = whole * (x * x) * (x * x) if roots else whole * x - discount * gaps[row] ** 2
                distances[row] = _FAR if kin[row] == group else x + level * gap * gap
            # As in ``_next_box``.
            breadth = max(distances[_select(bits, count)], 1.0)
            reach = min(3 * breadth, distances[_select(bits, nearest - 1)] + 1)
            ours, mass = min(best, ceiling), 0.0
            for other in range(width):
                gains[other], saving[other], spend[other] = max(ours - floors[other], 0.0), 0.0, 0.0
            for row in range(size):
                if distances[row] < reach:
                    weight = weights[start + row] * _closeness(distances[row] / breadth)
                    level = bests[row] if max(ours, bests[row]) < ceiling else ours
                    level, mass = level + pull * (ours - level), mass + weight
                    for other in range(width):
                        saved = max(level - known[0, start + row, other], 0.0)
                        saving[other] += weight * min(saved, gains[other])
                        spend[other] += weight * known[1, start + row, other]
            record = -1.0 if best > edge else 1.0
            for other in range(width):
                price = spend[other] if varies[other] else mass * known[1, 0, other]
                worth = _value_for_money(saving[other], price)
                if not opened[other] and worth > record and paid + needs[other] <= most:
                    out[search, turn], record = other, worth
            if out[search, turn] < 0:
                break


@helper
def _fill(row: Floats, value: float) -> None:
    for place in range(len(row)):
        row[place] = value


@helper
def _keep_less(held: Floats, new: Floats) -> None:
    """Leave the lesser of each pair in ``held``, and the greater in ``new``."""
    for row in range(len(held)):
        held[row], new[row] = min(held[row], new[row]), max(held[row], new[row])


@helper
def _rank(scale: Floats, value: float) -> float:
    """Return ``rank_in``. NumPy's own search takes long to compile."""
    below, upto, size = 0, 0, len(scale)
    while size > 1:
        half = size // 2
        below += half * (scale[below + half - 1] < value)
        upto += half * (scale[upto + half - 1] <= value)
        size -= half
    return float(below + upto + (scale[below] < value) + (scale[upto] <= value))


@helper
def _select(keys: Ints, rank: int) -> int:
    """Return where the key of this rank is, by bisection. Floats from 0 up sort as their bits."""
    low, high = 0, 2**63 - 1
    while low < high:
        middle, count, below, above = low + (high - low) // 2, 0, low, high
        for place in range(len(keys)):
            key = keys[place]
            count += key <= middle
            below = max(below, key if key <= middle else 0)
            above = min(above, high if key <= middle else key)
        low, high = (above, high) if count <= rank else (low if count > rank + 1 else below, below)
    place = 0
    while keys[place] != low:
        place += 1
    return place
