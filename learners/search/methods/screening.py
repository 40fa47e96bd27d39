"""Of very many boxes, the few hundred that are worth any slow work."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....features.problem import Problem
from ..ties import coarse

FEW_BOXES = 256
_MOST_ROWS = 500


def shortlist(problem: Problem, kept: Iterable[int] = ()) -> list[int]:
    """Return ``kept`` and the boxes most often among a scenario's best, so specialists count."""
    if problem.width <= FEW_BOXES:
        return list(range(problem.width))
    rows = slice(None, None, len(problem) // _MOST_ROWS + 1)
    totals = problem.capped[rows] + problem.prices[rows]
    leads = np.maximum(np.quantile(totals, 0.05, axis=1, keepdims=True) - totals, 0)
    ranked = np.lexsort((coarse(totals.mean(axis=0)), -coarse(problem.shares[rows] @ leads)))
    return sorted({*kept, *ranked[:FEW_BOXES].tolist()})


def among(problem: Problem, boxes: list[int]) -> Problem:
    """Return the search for one of only these boxes, with no context, memory or latencies."""
    cap = problem.cap and replace(problem.cap, needs=tuple(problem.cap.needs[b] for b in boxes))
    costs, prices = problem.costs.take(boxes, axis=1), problem.prices.take(boxes, axis=1)
    return Problem(costs, prices, problem.weights, problem.give_up, groups=problem.groups, cap=cap)
