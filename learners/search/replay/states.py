"""The states of many searches at once: the array form of ``policies.state`` and ``search``."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.choices import Choices
from ....features.problem import Problem
from ....policies.search.state import Step

Bars = tuple[float, ...] | None  # As in ``Order``.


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
        lacking: Whether stopping would give up, on the box to choose or on one of several.
        finished: Which boxes have run to their end.
        several: The boxes chosen so far, if several are to be chosen.
        trace: Every step taken, if it is kept.
    """

    def __init__(
        self, problem: Problem, seeds: NDArray[np.uint64] | None = None, trace: bool = False
    ) -> None:
        self.problem = problem
        self.seeds = np.arange(len(problem), dtype=np.uint64) if seeds is None else seeds
        self.best = np.full(len(problem), problem.give_up, dtype=float)
        self.several: Choices | None = None
        if problem.basis is not None:
            self.several = Choices(problem.basis, len(problem), problem.give_up)
            self.best = self.several.totals()
        self.paid = np.zeros(len(problem))
        self.probes = np.zeros(len(problem))
        self.lacking = np.ones(len(problem), dtype=bool)
        self.finished = np.zeros(problem.costs.shape, dtype=bool, order="F")
        self.trace: list[Probes] | None = [] if trace else None
        self._expected: list[tuple[Ints, Floats]] = []

    def to_beat(self, rows: Ints, box: int) -> Floats:
        """Return the cost that the box has to beat to be chosen."""
        return self.several.replaced(rows, box) if self.several else self.best[rows]

    def open(self, rows: Ints, box: int, bars: Bars = None) -> Bools:
        """Return where the box has not finished, and is not barred."""
        unfinished: Bools = ~self.finished[rows, box]
        if bars is None:
            return unfinished
        to_beat = self.to_beat(rows, box)
        return np.asarray(unfinished & ((to_beat > bars[box]) | (to_beat == np.inf)))

    def probe(self, rows: Ints, step: Step, bars: Bars = None) -> None:
        """Take the step in those of the rows where its box is open."""
        box, limit = step
        rows = rows[self.open(rows, box, bars)]
        costs, prices = self.problem.costs[rows, box], self.problem.prices[rows, box]
        if limit is None:
            self.finished[rows, box] = True
        else:
            cut = (prices > limit) | ((prices == limit) & (costs == np.inf))
            costs, prices = np.where(cut, np.inf, costs), np.minimum(prices, limit)
            self.finished[rows, box] = ~cut
        if self.several:
            self.several.add(rows, box, costs)
            self.best[rows] = self.several.totals(rows)
            self.lacking[rows] = self.several.boxes[rows, -1] < 0
        else:
            self.lacking[rows[(costs <= self.problem.give_up) & (costs < np.inf)]] = False
            self.best[rows] = np.minimum(self.best[rows], costs)
        self.paid[rows] += prices
        self.probes[rows] += 1
        if self.trace is not None and len(rows):
            self.trace.append(Probes(rows, box, limit, costs, prices))

    def seen(self, rows: Ints, box: int) -> Floats:
        """Return what the box has shown in these rows; inf where it has not run to its end."""
        return np.where(self.finished[rows, box], self.problem.costs[rows, box], np.inf)

    def fork(self, rows: Ints) -> Self:
        """Return a copy of these rows, to follow without moving the searches themselves."""
        fork = copy.copy(self)
        if len(rows) < len(self.problem):
            fork.problem = self.problem.take(rows)
        for name in "best", "paid", "probes", "lacking", "finished":
            setattr(fork, name, getattr(self, name)[rows])
        fork.several, fork.trace = self.several and self.several.take(rows), None
        return fork

    def standing(self, rows: Ints | slice) -> Floats:
        """Return best, paid, probes and lacking as four rows of an array."""
        return np.stack([self.best[rows], self.paid[rows], self.probes[rows], self.lacking[rows]])

    def expect(self, rows: Ints, means: Floats) -> None:
        """Note the mean final ``standing`` of rows in which the rule is randomised."""
        self._expected.append((rows, means))

    def means(self) -> Floats:
        """Return the ``standing`` of all rows, averaged over any random draws."""
        means = self.standing(slice(None))
        for rows, expected in self._expected:
            means[:, rows] = expected
        return means
