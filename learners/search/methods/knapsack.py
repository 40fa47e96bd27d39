"""The knapsack learner: which boxes to spend a budget on, when probes cannot be cut short."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from ....features.problem import Problem
from ...select.search import Budget, affordable_sets
from ..budgeting import room_needed
from ..method import Candidate, InTime, Method, Starts
from ..stopping import completed
from ..ties import coarse
from .local_search import OrderScorer

_MOST_ROWS = 2000
_MOST_SETS = 300
_WORK = 50_000_000  # Cells that the greedy orders may read, together.


class KnapsackMethod(Method):
    """An order whose first boxes fill the budget well."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        return knapsack_order(problem.sample(_MOST_ROWS, self.settings.seed))

    def candidates(self) -> list[Candidate]:
        return super().candidates() if self.named else []  # Local search starts from its order.


def knapsack_order(problem: Problem) -> list[int]:
    """Try every set of boxes that fills the budget, or if those are many, some greedy ones.

    A greedy set may pass over a dear box that is worth all the cheap ones, so each box and then
    each pair gets a turn as the seed of one (Sviridenko 2004). Sets are judged by the mean total
    of their greedy orders.
    """
    assert problem.cap is not None
    prices, most = problem.mean_prices, problem.cap.most
    fitting = room_needed(problem) <= most
    boxes = [box for box in np.argsort(-prices, kind="stable").tolist() if fitting[box]]
    full = affordable_sets(Budget(np.where(fitting, prices, np.inf), most), full_only=True)
    sets = [list(each) for each in islice(full, _MOST_SETS + 1)]
    if len(sets) > _MOST_SETS:
        sets = [_greedy(problem, boxes)]
        count = min(_WORK // (problem.costs.size * (len(sets[0]) + 1)), _MOST_SETS)
        ranked = sorted(boxes, key=(problem.shares @ problem.capped).__getitem__)
        seeds = (
            s for n in (1, 2) for s in combinations(ranked, n) if prices[list(s)].sum() <= most
        )
        sets += [_greedy(problem, boxes, seed) for seed in islice(seeds, count)]
    orders = [_greedy(problem, each) for each in dict.fromkeys(map(tuple, map(sorted, sets)))]
    return OrderScorer(problem).best([completed(problem, each) for each in orders], problem.width)


def _greedy(problem: Problem, boxes: Sequence[int], seed: Sequence[int] = ()) -> list[int]:
    """After the seed, add the box that saves most per price, while one fits and saves at all."""
    assert problem.cap is not None
    order, prices, needs = list(seed), problem.mean_prices, room_needed(problem)
    best = problem.capped[:, order].min(axis=1, initial=problem.ceiling)
    while True:
        room = problem.cap.most - prices[order].sum()
        if not (left := [box for box in boxes if box not in order and needs[box] <= room]):
            return order
        savings = problem.shares @ np.maximum(best[:, None] - problem.capped[:, left], 0)
        if not savings.any():
            return order
        with np.errstate(divide="ignore", invalid="ignore"):
            order.append(left[int(np.nanargmax(coarse(savings / prices[left])))])
        best = np.minimum(best, problem.capped[:, order[-1]])
