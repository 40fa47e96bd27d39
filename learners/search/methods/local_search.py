"""Orders improved by local search on the real objective, with thresholds refitted at each move."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....features.reservation import reservation_rounds
from ..budgeting import room_needed
from ..method import Candidate, InTime, Method, Starts
from ..several import orders as several
from ..stopping import completed
from ..ties import ROUNDING, coarse, first_least
from .screening import FEW_BOXES, among, shortlist

_HORIZON = 24  # Moves stay within so many first steps.
_BINS = 128
_MOST_ROWS = 4000  # An order gains little from more.
_WORK = 100_000_000  # Scenario steps that one local search may replay.
_TRIED = 6  # Boxes for each place.

Orders = Collection[Sequence[int]]


class LocalSearch(Method):
    """Improves on all the orders learned before its own."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        if self.basis is None:
            return local_search(problem, starts.values())
        return several.local_search(problem, starts.values(), self.settings.seed, in_time)

    def candidates(self) -> list[Candidate]:
        others = [rule for rule in self.rules[1:] if self.named or rule != "ski-rental"]
        return [self.ordered(rule) for rule in (self.rules[0], *others)]


def local_search(
    problem: Problem,
    starts: Orders = (),
    opened: Sequence[int] = (),
    work: int = _WORK,
    horizon: int = _HORIZON,
    few: int = FEW_BOXES,
) -> list[int]:
    """Improve the best of ``starts`` and of two greedy orders by moving one box at a time.

    The greedy orders are correlated Weitzman's on the costs, and on each cost less its scenario's
    least, which suits scenarios that differ in level. The boxes in ``opened`` stay first.
    Of many boxes, the first steps are taken from a shortlist of so ``few``.
    """
    horizon = min(problem.width, len(opened) + horizon)
    if problem.width > 2 * few:
        leading = dict.fromkeys([*opened, *(box for start in starts for box in start[:horizon])])
        boxes = shortlist(problem, list(leading)[:few], few)
        return _among(problem, boxes, starts, opened, work, horizon)
    some = replace(problem, context=None).sample(_MOST_ROWS)
    greedy = [reservation_rounds(some, c, opened, horizon)[0] for c in (some.capped, some.regrets)]
    orders, scorer = [completed(problem, each) for each in (*starts, *greedy)], OrderScorer(some)
    order = scorer.best(orders, horizon, len(opened))
    return _improved(scorer, order, len(opened), horizon, work) if work else order


def _among(
    problem: Problem,
    boxes: list[int],
    starts: Orders,
    opened: Sequence[int],
    work: int,
    horizon: int,
) -> list[int]:
    """Order the first steps among these boxes, and go on as the start does that is most alike."""
    place = {box: number for number, box in enumerate(boxes)}
    first, *few = ([place[box] for box in each if box in place] for each in (opened, *starts))
    found = local_search(among(problem, boxes), few, first, work, horizon - len(opened))
    head = [boxes[number] for number in found[:horizon]]
    rest = max(starts, key=lambda start: len({*head} & {*start[:horizon]}), default=())
    return completed(problem, list(dict.fromkeys([*head, *rest])))


class OrderScorer:
    """Judges orders quickly, with thresholds that are fitted on binned costs."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.prices = np.array(problem.prices.T, order="C")
        self._costs = costs = np.ascontiguousarray(problem.capped.T)
        # Thresholds lie among the low costs, so half of the bins go to the scenarios' least.
        shares = np.linspace(0, 1, _BINS // 2 - 1)
        samples = np.sort(costs.ravel()[:: costs.size // 4096 + 1]), np.sort(costs.min(axis=0))
        edges = np.unique([sample[(shares * (len(sample) - 1)).astype(int)] for sample in samples])
        bins = np.where(costs < problem.ceiling, np.searchsorted(edges, costs), _BINS - 1)
        self._bins, self._needs = bins.astype(np.uint8), room_needed(problem)

    def replay(self, order: Sequence[int], opened: int) -> tuple[Floats, Ints]:
        """Return each scenario's total, and the number of steps that it takes."""
        problem, boxes = self.problem, np.array(self._affordable(order), np.int64)
        best = np.full((len(order) + 1, len(problem)), float(problem.ceiling))
        best_bins = np.full(best.shape, _BINS - 1, np.uint8)
        # The last bin is that of having no answer, where a search may stop only by giving up.
        losses, stops = np.empty(_BINS), _BINS - math.isinf(problem.give_up)
        steps, cells = np.full(len(problem), len(order)), (self._costs, self._bins, self.prices)
        _backwards(*cells, problem.shares, boxes, opened, stops, best, best_bins, losses, steps)
        return best[-1], steps

    def best(self, orders: Sequence[list[int]], horizon: int, opened: int = 0) -> list[int]:
        """Return the order whose first steps have the least mean total."""
        means = [self.problem.shares @ self.replay(order[:horizon], opened)[0] for order in orders]
        return orders[first_least(means)]

    def _affordable(self, order: Sequence[int]) -> Sequence[int]:
        """Put -1 for each box that a search passes over, since the budget has no room for it."""
        cap, boxes = self.problem.cap, []
        # Where probes can be cut off and prices vary, no order can tell in advance what will fit.
        if cap is None or (cap.cuts and not self.problem.prices_known):
            return order
        room = cap.most
        for box in order:
            fits = self._needs[box] <= room
            boxes.append(box if fits else -1)
            room -= fits * self.problem.mean_prices[box]
        return boxes


def _improved(
    scorer: OrderScorer, order: list[int], opened: int, horizon: int, work: int
) -> list[int]:
    """At each place in turn, bring in the box that gains most, until no move wins or work ends."""
    problem, shares, place, quiet = scorer.problem, scorer.problem.shares, opened, 0
    horizon = min(horizon, max(scorer.replay(order[:horizon], opened)[1].max() + 2, opened + 4))
    current, steps = scorer.replay(order[:horizon], opened)
    while work > 0 and quiet < horizon - opened:
        # Only the boxes that would save most in the searches that get this far are tried.
        rows, later = np.flatnonzero(steps >= place), np.array(order[place + 1 :], np.int64)
        if len(later) > _TRIED:
            to_pay = current[rows] - scorer.prices[order[:place]].sum(axis=0)[rows]
            savings = np.maximum(to_pay[:, None] - problem.capped[rows], 0)
            worth = shares[rows] @ savings - shares[rows].sum() * problem.mean_prices
            later = later[np.argsort(-coarse(worth[later]), kind="stable")[:_TRIED]]
        trials = [trial for box in later.tolist() for trial in _moves(order, box, place)] or [order]
        ends, taken = zip(*(scorer.replay(each[:horizon], opened) for each in trials), strict=True)
        gains = sure_gains(problem, current, np.array(ends))
        if gains[best := first_least(-coarse(gains, 30))] > 0:
            order, current, steps, quiet = trials[best], ends[best], taken[best], -1
        work -= len(trials) * horizon * (len(problem) + _BINS)
        place, quiet = place + 1 if place + 1 < horizon else opened, quiet + 1
    return order


def _moves(order: list[int], box: int, place: int) -> tuple[list[int], list[int]]:
    """Return the order with a later box put in at the place, and swapped with the one there."""
    inserted, swapped, source = list(order), list(order), order.index(box)
    inserted.insert(place, inserted.pop(source))
    swapped[place], swapped[source] = box, order[place]
    return inserted, swapped


def sure_gains(problem: Problem, before: Floats, after: Floats) -> Floats:
    """Return the mean gain of each row of ``after``, less its standard error."""
    changes = before - after
    gains = changes @ problem.shares
    residuals = (changes - gains[:, None]) * problem.shares
    if problem.groups is not None:
        residuals = np.array([np.bincount(problem.units, row) for row in residuals])
    errors = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    return np.asarray(gains - errors - 1e-12 * (problem.shares @ np.abs(before)))


@compiled
def _backwards(
    costs: Floats,
    bins: NDArray[np.uint8],
    prices: Floats,
    weights: Floats,
    boxes: Ints,
    opened: int,
    stops: int,
    best: Floats,
    best_bins: NDArray[np.uint8],
    losses: Floats,
    steps: Ints,
) -> None:
    """Fill in the best cost before each step. Its last row then becomes the totals."""
    count, totals = len(weights), best[-1]
    for turn, box in enumerate(boxes):
        shown, shown_bins = (costs[box], bins[box]) if box >= 0 else (best[0], best_bins[0])
        for row in range(count):
            best[turn + 1, row] = min(best[turn, row], shown[row])
        for row in range(count):
            best_bins[turn + 1, row] = min(best_bins[turn, row], shown_bins[row])
    for turn in range(len(boxes) - 1, -1, -1):
        if boxes[turn] < 0:
            continue
        now, now_bins, price = best[turn], best_bins[turn], prices[boxes[turn]]
        for place in range(_BINS):
            losses[place] = 0.0
        for row in range(count):
            extra = now[row] - (totals[row] + price[row]) - ROUNDING * abs(now[row])
            losses[now_bins[row]] += weights[row] * extra
        level, loss, least = -1, 0.0, 0.0
        for place in range(0 if turn < opened else stops):
            loss += losses[place]
            if loss <= least:
                level, least = place, loss
        for row in range(count):
            totals[row] = totals[row] + price[row] if now_bins[row] > level else now[row]
            steps[row] = steps[row] if now_bins[row] > level else turn
