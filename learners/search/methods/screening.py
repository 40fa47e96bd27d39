"""Quick looks at all the boxes: which are worth any slow work, and which tells the most."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....features.problem import Problem
from ..ties import coarse, first_least

FEW_BOXES = 256
_ROWS_TO_RANK, _ROWS_TO_BIN = 500, 2000
_MOST_BINS, _ROWS_PER_BIN = 16, 16


def shortlist(problem: Problem, kept: Iterable[int] = (), size: int = FEW_BOXES) -> list[int]:
    """Return ``kept`` and the boxes most often among a scenario's best, so specialists count."""
    if problem.width <= size:
        return list(range(problem.width))
    rows = slice(None, None, len(problem) // _ROWS_TO_RANK + 1)
    totals = problem.capped[rows] + problem.prices[rows]
    leads = np.maximum(np.quantile(totals, 0.05, axis=1, keepdims=True) - totals, 0)
    ranked = np.lexsort((coarse(totals.mean(axis=0)), -coarse(problem.shares[rows] @ leads)))
    return sorted({*kept, *ranked[:size].tolist()})


def among(problem: Problem, boxes: list[int]) -> Problem:
    """Return the search for one of only these boxes, with no context, memory or latencies."""
    cap = problem.cap and replace(problem.cap, needs=tuple(problem.cap.needs[b] for b in boxes))
    costs, prices = problem.costs.take(boxes, axis=1), problem.prices.take(boxes, axis=1)
    return Problem(costs, prices, problem.weights, problem.give_up, groups=problem.groups, cap=cap)


def most_informative_box(problem: Problem) -> int:
    """Return the box whose cost most improves the choice of the next one, less its price."""
    problem = problem.take(np.arange(0, len(problem), len(problem) // _ROWS_TO_BIN + 1))
    gains = -((problem.regrets + problem.prices) * problem.shares[:, None])[:, shortlist(problem)]
    boxes = np.argsort(problem.mean_prices, kind="stable")[:FEW_BOXES]
    costs = problem.capped[:, boxes]
    count = min(max(len(problem) // _ROWS_PER_BIN, 2), _MOST_BINS)
    cuts = np.quantile(costs, np.arange(1, count) / count, axis=0, method="lower")
    bins = (costs > cuts[:, None]).sum(axis=0)
    worth, each = -problem.mean_prices[boxes], np.arange(len(boxes))
    for place in range(count):
        # Each half of a bin picks the next box for the other, or noise would seem to tell most.
        even, odd = (coarse((bins[half::2] == place).T @ gains[half::2]) for half in (0, 1))
        worth += even[each, odd.argmax(axis=1)] + odd[each, even.argmax(axis=1)]
    return int(boxes[first_least(-worth)])
