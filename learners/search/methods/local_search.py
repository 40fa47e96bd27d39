"""Orders improved by local search on the real objective, with thresholds refitted at each move."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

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
from ..ties import ROUNDING, coarse, first_least
from .baselines import reservation_rounds
from .screening import FEW_BOXES, among, shortlist

_HORIZON = 24  # Moves stay within so many first steps.
_BINS = 128
_MOST_ROWS = 4000  # An order gains little from more.
_WORK = 100_000_000  # Scenario steps that one local search may replay.
_TRIED = 6  # Boxes for each place.


class _Binned(NamedTuple):
    """A problem with a row for each box, and the bin of each cost.

    Attributes:
        stops: How many of the bins a search may stop in. The last is that of having no answer.
        takes, needs, room: What each box takes of the budget, what it needs left, and the budget.
    """

    bins: NDArray[np.uint8]
    costs: Floats
    prices: Floats
    weights: Floats
    ceiling: float
    stops: int
    takes: Floats
    needs: Floats
    room: float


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
    whole, horizon = problem, min(problem.width, len(opened) + horizon)
    if problem.width > 2 * FEW_BOXES:
        return _on_shortlist(problem, list(starts), opened, work, horizon)
    if len(problem) > _MOST_ROWS:
        problem = replace(problem, context=None).thinned(_MOST_ROWS, np.random.default_rng(0))
    cells, orders = _cells(problem), [completed(whole, start) for start in starts]
    for costs in problem.capped, regrets(problem):
        boxes, _ = reservation_rounds(problem, SortedCosts(costs, np.inf), opened, horizon)
        orders.append(completed(whole, boxes))
    ends, steps = _replayed(cells, [order[:horizon] for order in orders], len(opened))
    best = first_least(ends @ problem.shares)
    if not work:
        return orders[best]
    horizon = min(horizon, max(int(steps[best].max()) + 2, len(opened) + 4))
    return _improved(problem, cells, orders[best], len(opened), horizon, work)


def _on_shortlist(
    problem: Problem, starts: list[Sequence[int]], opened: Sequence[int], work: int, horizon: int
) -> list[int]:
    """Order the first steps among few boxes, and go on as the start does that is most alike."""
    leading = [*opened, *(box for start in starts for box in start[:horizon])]
    boxes = shortlist(problem, list(dict.fromkeys(leading))[:FEW_BOXES])
    place = {box: number for number, box in enumerate(boxes)}
    first, *few = ([place[box] for box in each if box in place] for each in (opened, *starts))
    found = local_search(among(problem, boxes), few, first, work, horizon - len(opened))
    head = [boxes[number] for number in found[:horizon]]
    rest = max(starts, key=lambda start: len({*head} & {*start[:horizon]}), default=())
    return completed(problem, list(dict.fromkeys([*head, *rest])))


def _improved(
    problem: Problem, cells: _Binned, order: list[int], opened: int, horizon: int, work: int
) -> list[int]:
    """At each place in turn, bring in the box that gains most, until no move wins or work ends."""
    (current,), (steps,) = _replayed(cells, [order[:horizon]], opened)
    place, quiet, shares = opened, 0, problem.shares
    while work > 0 and quiet < horizon - opened:
        # Only the boxes that would save most in the searches that get this far are tried.
        rows, later = np.flatnonzero(steps >= place), np.array(order[place + 1 :], np.int64)
        if len(later) > _TRIED:
            to_pay = current[rows] - cells.prices[order[:place]].sum(axis=0)[rows]
            savings = np.maximum(to_pay[:, None] - problem.capped[rows], 0)
            worth = shares[rows] @ savings - shares[rows].sum() * problem.mean_prices
            later = later[np.argsort(-coarse(worth[later]), kind="stable")[:_TRIED]]
        moves = [(box, swap) for box in later.tolist() for swap in (False, True)]
        trials = [_moved(order, box, place, swap) for box, swap in moves] or [order]
        ends, taken = _replayed(cells, [trial[:horizon] for trial in trials], opened)
        gains = _sure_gains(problem, current, ends)
        if gains[best := first_least(-coarse(gains, 30))] > 0:
            order, current, steps, quiet = trials[best], ends[best], taken[best], -1
        work -= len(trials) * horizon * (len(problem) + _BINS)
        place, quiet = place + 1 if place + 1 < horizon else opened, quiet + 1
    return order


def _moved(order: list[int], box: int, place: int, swap: bool) -> list[int]:
    trial, source = list(order), order.index(box)
    if swap:
        trial[place], trial[source] = box, order[place]
    else:
        trial.insert(place, trial.pop(source))
    return trial


def _sure_gains(problem: Problem, before: Floats, after: Floats) -> Floats:
    """Return the mean gain of each row of ``after``, less its standard error."""
    changes = before - after
    gains = changes @ problem.shares
    residuals = (changes - gains[:, None]) * problem.shares
    if problem.groups is not None:
        residuals = np.array([np.bincount(problem.units, row) for row in residuals])
    errors = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    return np.asarray(gains - errors - 1e-12 * (problem.shares @ np.abs(before)))


def best_order(problem: Problem, orders: Sequence[Sequence[int]]) -> list[int]:
    """Return the order whose mean total is least, once thresholds are fitted to it."""
    cells = _cells(problem)
    means = [_replayed(cells, [order], 0)[0][0] @ problem.shares for order in orders]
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
    stops = _BINS - math.isinf(problem.give_up)
    terms = problem.shares, ceiling, stops, problem.mean_prices, room_needed(problem), most
    return _Binned(bins.astype(np.uint8), costs, prices, *terms)


def _replayed(cells: _Binned, orders: Sequence[Sequence[int]], opened: int) -> tuple[Floats, Ints]:
    """Fit thresholds to each order. Return each scenario's total, and the steps that it takes."""
    table, count = np.array(orders, np.int64), len(cells.weights)
    totals, steps = np.empty((len(table), count)), np.empty((len(table), count), np.int64)
    best = np.full((table.shape[1] + 1, count), cells.ceiling)
    scratch = best, np.full(best.shape, _BINS - 1, np.uint8), np.empty(_BINS)
    _backwards(cells, table, opened, scratch, totals, steps)
    return totals, steps


@compiled
def _backwards(  # noqa: C901
    cells: _Binned,
    orders: Ints,
    opened: int,
    scratch: tuple[Floats, NDArray[np.uint8], Floats],
    totals: Floats,
    steps: Ints,
) -> None:
    (best, best_bins, losses), count = scratch, len(cells.weights)
    for number in range(len(orders)):
        order, value, taken, room = orders[number], totals[number], steps[number], cells.room
        for turn in range(len(order)):
            box = order[turn]
            if cells.needs[box] <= room:
                room, shown, bins = room - cells.takes[box], cells.costs[box], cells.bins[box]
            else:  # A search passes over a box that does not fit.
                order[turn], shown, bins = -1, best[0], best_bins[0]
            for row in range(count):
                best[turn + 1, row] = min(best[turn, row], shown[row])
            for row in range(count):
                best_bins[turn + 1, row] = min(best_bins[turn, row], bins[row])
        for row in range(count):
            value[row], taken[row] = best[len(order), row], len(order)
        for turn in range(len(order) - 1, -1, -1):
            if order[turn] < 0:
                continue
            now, bins, price = best[turn], best_bins[turn], cells.prices[order[turn]]
            for place in range(_BINS):
                losses[place] = 0.0
            for row in range(count):
                extra = now[row] - (value[row] + price[row]) - ROUNDING * abs(now[row])
                losses[bins[row]] += cells.weights[row] * extra
            level, loss, least = -1, 0.0, 0.0
            for place in range(0 if turn < opened else cells.stops):
                loss += losses[place]
                if loss <= least:
                    level, least = place, loss
            for row in range(count):
                value[row] = value[row] + price[row] if bins[row] > level else now[row]
                taken[row] = taken[row] if bins[row] > level else turn
