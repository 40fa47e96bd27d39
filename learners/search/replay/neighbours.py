"""``Neighbours.walk`` for many scenarios, compiled. Sums run in the same order, to the last bit."""

import math

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....policies.search.budget import Cap
from ....policies.search.plans import Neighbours, neighbours

_distance = compiled(neighbours.distance)
_closeness = compiled(neighbours.closeness)
_window_start = compiled(neighbours.window_start)
_value_for_money = compiled(neighbours.value_for_money)

_FAR = 2.0**80


def recalled_boxes(
    plan: Neighbours, problem: Problem, rows: Ints, paid: Floats, own: bool = False
) -> Ints:
    """Return the boxes that the plan probes in each of the rows, in turn, padded with -1.

    With ``own``, the problem holds the plan's scenarios, and none may ask those of its group.
    """
    cap = problem.cap or Cap(np.inf, (0.0,) * problem.width, False)
    size = len(plan.weights)
    costs = np.array(plan.costs)
    prices = np.array([np.broadcast_to(column, size) for column in plan.prices])
    varies = np.array([len(column) > 1 for column in plan.prices])
    memory = (
        np.ascontiguousarray(costs.T),
        np.ascontiguousarray(prices.T),
        np.array(plan.weights),
        np.array(plan.floors),
        varies,
    )
    ranks = _ranks(plan.cost_scale, costs), _ranks(plan.price_scale, prices) * varies[:, None]
    limits = plan.ceiling, plan.edge, float(problem.give_up), float(plan.pull)
    groups = (problem.units, problem.units) if own else (np.full(size, -1), np.arange(len(problem)))
    top = _ranks(plan.cost_scale, np.array([plan.ceiling, min(plan.ceiling, problem.give_up)]))
    boxes = np.full((len(rows), problem.width), -1, dtype=np.int32)
    for start in range(0, len(rows), 4096):  # Pieces bound the memory of the ranks.
        piece = rows[start : start + 4096]
        seen = np.ascontiguousarray(problem.shown[piece])
        spent = np.array(problem.prices[piece], order="C")
        spending = paid[start : start + 4096], spent, np.array(cap.needs), cap.amount, cap.most
        seen_ranks = (
            _ranks(plan.cost_scale, np.minimum(seen, plan.ceiling)),
            _ranks(plan.price_scale, spent) * varies,
        )
        out = boxes[start : start + 4096]
        out[:, 0] = plan.first
        _search(
            memory,
            ranks,
            seen,
            seen_ranks,
            limits,
            top,
            (plan.count, problem.k, plan.window or size, plan.nearest),
            (plan.discount, plan.emphasis),
            plan.roots,
            (groups[0], groups[1][piece]),
            spending,
            out,
        )
    return boxes[:, : (boxes >= 0).any(axis=0).sum()].astype(np.int64)


def _ranks(scale: tuple[float, ...], values: Floats) -> Ints:
    known = np.array(scale, dtype=float)
    return np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")


@compiled
def _search(
    memory: tuple[Floats, Floats, Floats, Floats, Bools],
    ranks: tuple[Ints, Ints],
    seen: Floats,
    seen_ranks: tuple[Ints, Ints],
    limits: tuple[float, float, float, float],
    top: Ints,
    counts: tuple[int, int, int, int],
    tenths: tuple[int, int],
    roots: bool,
    groups: tuple[Ints, Ints],
    spending: tuple[Floats, Floats, Floats, float, float],
    out: NDArray[np.int32],
) -> None:
    (ceiling, edge, give_up, pull), (count, k, size, nearest) = limits, counts
    distances, width = np.empty(size), memory[0].shape[1]
    before, prices, needs, budget, most = spending
    for search in range(len(seen)):
        firsts, rank = ranks[0][out[search, 0]], seen_ranks[0][search, out[search, 0]]
        twice = np.searchsorted(firsts, rank) + np.searchsorted(firsts, rank, "right")
        start = _window_start(twice, size, len(firsts))
        near = slice(start, start + size)
        asked = memory[0][near], memory[1][near], memory[2][near], memory[3], memory[4]
        sums, gaps = np.zeros(size), np.zeros(size, dtype=np.int64)
        # The k least costs seen, and their ranks. The last row is the search's own.
        least, least_ranks = np.full((k, size + 1), ceiling), np.full((k, size + 1), top[0])
        for place in range(k):
            least[place, size], least_ranks[place, size] = give_up, top[1]
        bests, best_ranks = least[k - 1], least_ranks[k - 1]
        barred = np.flatnonzero(groups[0][near] == groups[1][search])
        opened, paid = np.zeros(width, dtype=np.int64), before[search]
        for turn in range(1, width):
            box = out[search, turn - 1]
            opened[box] = 1
            paid += prices[search, box]
            paid = budget if budget < paid <= most else paid
            cost_rank, price_rank = seen_ranks[0][search, box], seen_ranks[1][search, box]
            _keep_least(least, least_ranks, size, seen[search, box], cost_rank)
            best, best_rank = bests[size], best_ranks[size]
            cost_ranks, price_ranks = ranks[0][box, near], ranks[1][box, near]
            for row in range(size):
                gap, dearer = cost_ranks[row] - cost_rank, price_ranks[row] - price_rank
                if roots:
                    sums[row] = sums[row] + math.sqrt(abs(gap)) + math.sqrt(abs(dearer))
                else:
                    sums[row] += gap * gap + dearer * dearer
                gaps[row] += gap
                if cost_ranks[row] <= best_ranks[row]:
                    _keep_least(least, least_ranks, row, asked[0][row, box], cost_ranks[row])
                apart = best_ranks[row] - best_rank
                distances[row] = _distance(turn, sums[row], gaps[row], apart, tenths, roots)
            for kin in barred:
                distances[kin] = _FAR
            closest = _least(distances, max(count + 1, nearest))
            scale = max(closest[count], 1.0)
            reach = min(3 * scale, closest[nearest - 1] + 1) if nearest else 3 * scale
            levels = min(best, ceiling), ceiling, pull
            worth = _worth(asked, distances, (scale, reach), bests, levels)
            record = -1.0 if best > edge else 1.0
            for other in range(width):
                if not opened[other] and worth[other] > record and paid + needs[other] <= most:
                    out[search, turn], record = other, worth[other]
            if out[search, turn] < 0:
                break


@compiled
def _keep_least(least: Floats, ranks: Ints, row: int, cost: float, rank: int) -> None:
    place = len(least) - 1
    if cost < least[place, row]:
        while place and least[place - 1, row] > cost:
            least[place, row], ranks[place, row] = least[place - 1, row], ranks[place - 1, row]
            place -= 1
        least[place, row], ranks[place, row] = cost, rank


@compiled
def _least(values: Floats, count: int) -> Floats:
    """Return ``sorted(values)[:count]``, in one pass that suits a small count."""
    least = np.full(count, np.inf)
    for value in values:
        place = count - 1
        if value < least[place]:
            while place and least[place - 1] > value:
                least[place] = least[place - 1]
                place -= 1
            least[place] = value
    return least


@compiled
def _worth(
    memory: tuple[Floats, Floats, Floats, Floats, Bools],
    distances: Floats,
    widths: tuple[float, float],
    bests: Floats,
    levels: tuple[float, float, float],
) -> Floats:
    (costs, prices, weights, floors, varies), (best, ceiling, pull) = memory, levels
    width, mass, (scale, reach) = len(floors), 0.0, widths
    saving, spend, most = np.zeros(width), np.zeros(width), np.zeros(width)
    for box in range(width):
        most[box] = max(best - floors[box], 0.0)
    for row in range(len(weights)):
        if distances[row] < reach:
            weight = weights[row] * _closeness(distances[row] / scale)
            level = bests[row] if max(best, bests[row]) < ceiling else best
            level += pull * (best - level)
            mass += weight
            for box in range(width):
                saving[box] += weight * min(max(level - costs[row, box], 0.0), most[box])
                spend[box] += weight * prices[row, box]
    for box in range(width):
        saving[box] = _value_for_money(
            saving[box], spend[box] if varies[box] else mass * prices[0, box]
        )
    return saving
