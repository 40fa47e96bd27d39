"""Orders improved by local search on the real objective, with thresholds refitted at each move."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....features.reservation import SortedCosts
from ..budgeting import room_needed
from ..method import Candidate, InTime, Method, Starts, Turn
from ..several import orders as several
from ..stopping import completed
from ..ties import ROUNDING, first_least
from .baselines import reservation_rounds

_HORIZON = 24  # Moves stay within so many first steps.
_BINS = 128
_WORK = 100_000_000  # Scenario steps that one local search may replay.
_EVIDENCE = 1.0  # Standard errors by which a move must win, or it would only fit noise.

# By box and scenario: the cost's bin, the cost and the price. Then the weights and the ceiling;
# and what each box takes of the budget, the room that it needs there, and that budget.
_Binned = tuple[NDArray[np.uint8], Floats, Floats, Floats, float, Floats, Floats, float]


class LocalSearch(Method):
    """Improves on all the orders learned before its own."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        if self.basis is None:
            return local_search(problem, starts.values())
        return several.local_search(problem, starts.values(), self.settings.seed, in_time)

    def candidates(self) -> list[Candidate]:
        others = [rule for rule in self.rules[1:] if self.named or rule != "ski-rental"]
        turn = None if self.basis is None else Turn.LAST
        return [self.ordered(self.rules[0]), *(self.ordered(rule, turn) for rule in others)]


def local_search(
    problem: Problem,
    starts: Iterable[Sequence[int]] = (),
    opened: Sequence[int] = (),
    work: int = _WORK,
    horizon: int = _HORIZON,
) -> list[int]:
    """Improve the best of ``starts`` and of two greedy orders by moving one box at a time.

    The greedy orders are correlated Weitzman's on the costs, and on each cost less its scenario's
    least, which suits scenarios that differ in level. The boxes in ``opened`` stay first.
    """
    cells = _cells(problem)
    horizon = min(problem.width, len(opened) + horizon)
    may_give_up = bool(np.isfinite(problem.give_up))
    orders = [np.array(completed(problem, start)) for start in starts]
    for costs in problem.capped, regrets(problem):
        boxes, _ = reservation_rounds(problem, SortedCosts(costs, np.inf), opened, horizon)
        orders.append(np.array(completed(problem, boxes)))
    ends = [_totals(cells, order[:horizon], len(opened), may_give_up) for order in orders]
    best = first_least([problem.shares @ totals for totals, _ in ends])
    order = orders[best]
    if work:
        horizon = min(horizon, max(ends[best][1] + 2, len(opened) + 4))
        moves = work // (horizon * (len(problem) + _BINS))
        _improve(cells, problem.units, order, len(opened), horizon, may_give_up, moves)
    return [int(box) for box in order]


def best_order(problem: Problem, orders: Sequence[Sequence[int]]) -> list[int]:
    """Return the order whose mean total is least, once thresholds are fitted to it."""
    cells, may_give_up = _cells(problem), bool(np.isfinite(problem.give_up))
    means = [problem.shares @ _totals(cells, np.array(o), 0, may_give_up)[0] for o in orders]
    return list(orders[first_least(means)])


def regrets(problem: Problem) -> Floats:
    """Return each cost less the least in its scenario."""
    return np.asarray(problem.capped - problem.capped.min(axis=1, keepdims=True))


def _cells(problem: Problem) -> _Binned:
    costs = np.ascontiguousarray(problem.capped.T)
    # Thresholds lie among the low costs, so half of the bins go to the scenarios' least.
    shares = np.linspace(0, 1, _BINS // 2 - 1)
    samples = np.sort(costs.ravel()[:: costs.size // 4096 + 1]), np.sort(costs.min(axis=0))
    edges = np.unique([sample[(shares * (len(sample) - 1)).astype(int)] for sample in samples])
    bins = np.where(costs < problem.ceiling, np.searchsorted(edges, costs), _BINS - 1)
    prices = np.array(problem.prices.T, order="C")
    # Where probes can be cut off and prices vary, no order can tell in advance what will fit.
    cap, ceiling = problem.cap, float(problem.ceiling)
    most = np.inf if cap is None or (cap.cuts and not problem.prices_known) else cap.most
    spending = problem.mean_prices, room_needed(problem), most
    return bins.astype(np.uint8), costs, prices, problem.shares, ceiling, *spending


@compiled
def _totals(cells: _Binned, order: Ints, opened: int, may_give_up: bool) -> tuple[Floats, int]:
    """Fit thresholds on the bins, backwards. Return the totals, and the most steps ever taken."""
    bins, costs, prices, weights, ceiling, takes, needs, room = cells
    places, fitting = np.empty(len(order), dtype=np.int64), 0
    for place in range(len(order)):  # A search passes over the boxes that do not fit.
        if needs[order[place]] <= room:
            places[fitting], fitting, room = place, fitting + 1, room - takes[order[place]]
    depth, order = len(order), order[places[:fitting]]
    count, steps = len(weights), len(order)
    best, best_bin = np.empty((steps + 1, count)), np.empty((steps + 1, count), dtype=np.uint8)
    for row in range(count):
        best[0, row], best_bin[0, row] = ceiling, _BINS - 1
    for turn in range(steps):
        cost, cost_bin = costs[order[turn]], bins[order[turn]]
        for row in range(count):
            best[turn + 1, row] = min(best[turn, row], cost[row])
            best_bin[turn + 1, row] = min(best_bin[turn, row], cost_bin[row])
    value = best[steps]
    for turn in range(steps - 1, -1, -1):
        losses, price = np.zeros(_BINS), prices[order[turn]]
        now, now_bin = best[turn], best_bin[turn]
        for row in range(count):
            value[row] += price[row]
            losses[now_bin[row]] += weights[row] * (
                now[row] - value[row] - ROUNDING * abs(now[row])
            )
        level, loss, least = -1, 0.0, 0.0
        for place in range(0 if places[turn] < opened else _BINS - 1 + may_give_up):
            loss += losses[place]
            if loss <= least:
                level, least = place, loss
        going = 0
        for row in range(count):
            going += now_bin[row] > level
            value[row] = value[row] if now_bin[row] > level else now[row]
        if not going:
            depth = places[turn]
    return value, depth


@compiled
def _improve(
    cells: _Binned,
    units: Ints,
    order: Ints,
    opened: int,
    horizon: int,
    may_give_up: bool,
    moves: int,
) -> None:
    """At each place in turn, bring in the box that gains most, until no move is left or wins."""
    current = _totals(cells, order[:horizon], opened, may_give_up)[0]
    place, quiet = opened, 0
    while moves > 0 and quiet < horizon - opened:
        chosen, outcome, record = order, current, 0.0
        for move in range(2 * (place + 1), 2 * len(order)):
            trial = _moved(order, move // 2, place, move % 2 == 1)
            totals = _totals(cells, trial[:horizon], opened, may_give_up)[0]
            gain = _sure_gain(current, totals, cells[3], units)
            if gain > record * (1 + 1e-9):
                chosen, outcome, record = trial, totals, gain
            moves -= 1
        for turn in range(len(order)):
            order[turn] = chosen[turn]
        current, quiet = outcome, 0 if record > 0 else quiet + 1
        place = place + 1 if place + 1 < horizon else opened


@compiled
def _moved(order: Ints, source: int, place: int, swap: bool) -> Ints:
    trial = order.copy()
    trial[place] = order[source]
    if swap:
        trial[source] = order[place]
    else:
        for turn in range(place, source):
            trial[turn + 1] = order[turn]
    return trial


@compiled
def _sure_gain(before: Floats, after: Floats, weights: Floats, units: Ints) -> float:
    gain = size = 0.0
    for row in range(len(weights)):
        gain += weights[row] * (before[row] - after[row])
        size += weights[row] * abs(before[row])
    residuals = np.zeros(len(weights))
    for row in range(len(weights)):
        residuals[units[row]] += weights[row] * (before[row] - after[row] - gain)
    return gain - _EVIDENCE * math.sqrt((residuals * residuals).sum()) - 1e-12 * size
