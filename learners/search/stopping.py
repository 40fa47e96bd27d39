"""Stopping rules for a given order."""

from collections.abc import Sequence

import numpy as np

from ...datasets.table import Floats
from ...features.compiled import compiled
from ...features.problem import Problem
from ...policies.plans import Order
from ...policies.rules import SkiRental, Thresholds
from ...policies.state import Step
from .batch import Batch


def unlimited(boxes: Sequence[int]) -> tuple[Step, ...]:
    """Return the steps that run each box to its end."""
    return tuple((int(box), None) for box in boxes)


def ski_rental(problem: Problem, steps: tuple[Step, ...]) -> Order:
    """Stop by the randomised rule of ``SkiRental``, which needs only the prices."""
    prices = tuple(float(problem.mean_prices[box]) for box, _ in steps)
    return Order(steps, SkiRental(prices, min(0.0, float(problem.capped.min()))))


def paths(problem: Problem, steps: Sequence[Step]) -> tuple[Floats, Floats]:
    """Follow every scenario to the end of the steps.

    Returns the best cost before each step and after the last, and the price of each step.
    """
    batch, rows = Batch(problem), np.arange(len(problem))
    best, paid = np.empty((2, len(steps) + 1, len(problem)))
    best[0], paid[0] = batch.best, batch.paid
    for turn, step in enumerate(steps, start=1):
        batch.probe(rows, step)
        best[turn], paid[turn] = batch.best, batch.paid
    return best, np.diff(paid, axis=0)


def thresholds(problem: Problem, steps: tuple[Step, ...]) -> Order:
    """Fit one threshold a step, backwards: each is the best one, given all that come after."""
    best, prices = paths(problem, steps)
    levels = _backwards(best, prices, problem.shares, np.argsort(best, axis=1, kind="stable"))
    return Order(steps, Thresholds(tuple(levels.tolist())))


@compiled
def _backwards(best: Floats, prices: Floats, weights: Floats, ranks: Floats) -> Floats:
    levels = np.empty(len(prices))
    value = best[-1].copy()
    for turn in range(len(prices) - 1, -1, -1):
        now, going = best[turn], prices[turn] + value
        levels[turn], loss, least = -np.inf, 0.0, 0.0
        for place in range(len(now)):
            row = ranks[turn, place]
            if now[row] == np.inf:
                break
            loss += weights[row] * (now[row] - going[row])
            above = now[ranks[turn, place + 1]] if place + 1 < len(now) else np.inf
            if above > now[row] and loss <= least:
                least = loss
                levels[turn] = now[row] if above == np.inf else (now[row] + above) / 2
        value = np.where((now <= levels[turn]) & (now < np.inf), now, going)
    return levels
