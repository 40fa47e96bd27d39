"""Many searches at once: the array form of ``policies.state``, ``rules`` and ``plans``.

Tests hold it equal to the step-by-step search for every kind of plan.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...datasets.table import Floats, Ints
from ...features.problem import Problem
from ...policies.plans import Order, Plan
from ...policies.rules import SkiRental, Thresholds, uniform
from ...policies.state import Step


@dataclass(frozen=True)
class Probes:
    """One step, as the scenarios in ``rows`` took it. A probe that is cut off shows inf."""

    rows: Ints
    box: int
    limit: float | None
    costs: Floats
    prices: Floats


class Batch:
    """The states of one search a scenario.

    Attributes:
        best, paid, probes: The cost of stopping, the prices paid and the probes made.
        finished: Which boxes have run to their end.
        trace: Every step taken, if it is kept.
        expected: For a randomised rule, the means of best, paid and probes over its draws.
    """

    def __init__(
        self, problem: Problem, seeds: NDArray[np.uint64] | None = None, trace: bool = False
    ) -> None:
        self.problem = problem
        self.seeds = np.arange(len(problem), dtype=np.uint64) if seeds is None else seeds
        self.best = np.full(len(problem), problem.give_up, dtype=float)
        self.paid = np.zeros(len(problem))
        self.probes = np.zeros(len(problem))
        self.finished = np.zeros(problem.costs.shape, dtype=bool, order="F")
        self.trace: list[Probes] | None = [] if trace else None
        self.expected: Floats | None = None

    def probe(self, rows: Ints, step: Step) -> None:
        """Take the step in those of the rows where its box has not finished yet."""
        box, limit = step
        rows = rows[~self.finished[rows, box]]
        costs, prices = self.problem.costs[rows, box], self.problem.prices[rows, box]
        if limit is None:
            self.finished[rows, box] = True
        else:
            cut = (prices > limit) | ((prices == limit) & (costs == np.inf))
            costs, prices = np.where(cut, np.inf, costs), np.minimum(prices, limit)
            self.finished[rows, box] = ~cut
        self.best[rows] = np.minimum(self.best[rows], costs)
        self.paid[rows] += prices
        self.probes[rows] += 1
        if self.trace is not None and len(rows):
            self.trace.append(Probes(rows, box, limit, costs, prices))

    def means(self) -> Floats:
        """Return best, paid and probes as three rows, averaged over any random draws."""
        if self.expected is not None:
            return self.expected
        return np.stack([self.best, self.paid, self.probes])


def totals(plan: Plan, problem: Problem) -> Floats:
    """Return the expected total of the plan in each scenario."""
    best, paid, _ = walk(plan, Batch(problem)).means()
    return np.asarray(best + paid)


def walk(plan: Plan, batch: Batch, rows: Ints | None = None) -> Batch:
    """Search to the end in the given rows, or in all."""
    rows = np.arange(len(batch.problem)) if rows is None else rows
    match plan:
        case Order(steps, Thresholds(levels)):
            _walk_thresholds(steps, levels, batch, rows)
        case Order(steps, SkiRental() as rule):
            batch.expected = _ski_rental_means(steps, rule, batch.problem)
            _walk_ski_rental(steps, rule, batch, rows)
    return batch


def _walk_thresholds(
    steps: tuple[Step, ...], levels: tuple[float, ...], batch: Batch, rows: Ints
) -> None:
    for step, level in zip(steps, levels, strict=True):
        best = batch.best[rows]
        rows = rows[(best > level) | (best == np.inf)]
        if not len(rows):
            return
        batch.probe(rows, step)


def _walk_ski_rental(steps: tuple[Step, ...], rule: SkiRental, batch: Batch, rows: Ints) -> None:
    low, allowance = np.full((2, len(batch.problem)), np.inf)
    for turn, (step, price) in enumerate(zip(steps, rule.prices, strict=True)):
        lower = rows[batch.paid[rows] + batch.best[rows] < low[rows]]
        low[lower] = batch.paid[lower] + batch.best[lower]
        share = np.log1p(uniform(batch.seeds[lower], turn) * (math.e - 1))
        allowance[lower] = batch.paid[lower] + (batch.best[lower] - rule.floor) * share
        rows = rows[batch.paid[rows] + price <= allowance[rows]]
        if not len(rows):
            return
        batch.probe(rows, step)


def _ski_rental_means(steps: tuple[Step, ...], rule: SkiRental, problem: Problem) -> Floats:
    """Follow each search as far as any draw takes it, weighting each stop by its chance."""
    batch, rows = Batch(problem), np.arange(len(problem))
    means = np.zeros((3, len(problem)))
    # At the latest new low: its total, the prices paid, and the chance of getting that far.
    low, start, reached = np.full(len(rows), np.inf), np.zeros(len(rows)), np.ones(len(rows))
    going = np.ones(len(rows))
    for step, price in zip(steps, rule.prices, strict=True):
        lower = rows[batch.paid[rows] + batch.best[rows] < low[rows]]
        low[lower], start[lower] = batch.paid[lower] + batch.best[lower], batch.paid[lower]
        reached[lower] = going[lower]
        spend, stake = batch.paid[rows] + price - start[rows], low[rows] - start[rows] - rule.floor
        share = np.divide(spend, stake, out=((spend > 0) | (stake < 0)) * 1.0, where=stake > 0)
        chance = np.where(share < 1, 1 - np.expm1(np.minimum(share, 1)) / (math.e - 1), 0)
        leaving = np.maximum(going[rows] - reached[rows] * chance, 0)
        _add_stops(means, batch, rows[leaving > 0], leaving[leaving > 0])
        going[rows] -= leaving
        rows = rows[(chance > 0) & (going[rows] > 0)]
        batch.probe(rows, step)
    _add_stops(means, batch, rows, going[rows])
    return means


def _add_stops(means: Floats, batch: Batch, rows: Ints, chances: Floats) -> None:
    means[:, rows] += chances * np.stack([batch.best[rows], batch.paid[rows], batch.probes[rows]])
