"""The states of many searches at once: the array form of ``State`` and ``Search``."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.choices import choices_for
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
        choices: The boxes that a stop would choose.
        paid, probes: The prices paid and the probes made.
        finished: Which boxes have run to their end.
        trace: Every step taken, if it is kept.
    """

    def __init__(
        self, problem: Problem, seeds: NDArray[np.uint64] | None = None, trace: bool = False
    ) -> None:
        self.problem = problem
        self.seeds = np.arange(len(problem), dtype=np.uint64) if seeds is None else seeds
        self.choices = choices_for(problem.basis, len(problem), problem.give_up)
        self.paid = np.zeros(len(problem))
        self.probes = np.zeros(len(problem))
        self.finished = np.zeros(problem.costs.shape, dtype=bool, order="F")
        self.trace: list[Probes] | None = [] if trace else None
        self._expected: list[tuple[Ints, Floats]] = []

    @property
    def best(self) -> Floats:
        """The cost of stopping, by what has been shown."""
        return self.choices.best

    def lacking(self, rows: Ints | slice) -> Bools:
        """Return where stopping would give up, on the box to choose or on one of several."""
        return self.choices.boxes[rows, -1] < 0

    def scores(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return what the boxes chosen really cost. No plan or rule may read this."""
        if self.problem.shown is self.problem.costs:
            return self.best[rows]
        boxes = self.choices.boxes[rows]
        costs = np.take_along_axis(self.problem.costs[rows], boxes, axis=1)
        return np.asarray(np.where(boxes < 0, self.problem.give_up, costs).sum(axis=1))

    def savings(self, rows: Ints, box: int) -> tuple[Floats, Floats]:
        """Return the cost that the box has to beat, and what it would save less its price."""
        to_beat, costs = self.choices.to_beat(rows, box), self.problem.costs[rows, box]
        return to_beat, np.maximum(to_beat - costs, 0) - self.problem.prices[rows, box]

    def open(self, rows: Ints, box: int, bars: Bars = None) -> Bools:
        """Return where the box has not finished, and is not barred."""
        unfinished: Bools = ~self.finished[rows, box]
        if bars is None:
            return unfinished
        to_beat = self.choices.to_beat(rows, box)
        return np.asarray(unfinished & ((to_beat > bars[box]) | (to_beat == np.inf)))

    def probe(self, rows: Ints, step: Step, bars: Bars = None) -> None:
        """Take the step in those of the rows where its box is open."""
        box, limit = step
        rows = rows[self.open(rows, box, bars)]
        costs, prices = self.problem.shown[rows, box], self.problem.prices[rows, box]
        if limit is None:
            self.finished[rows, box] = True
        else:
            cut = (prices > limit) | ((prices == limit) & (costs == np.inf))
            costs, prices = np.where(cut, np.inf, costs), np.minimum(prices, limit)
            self.finished[rows, box] = ~cut
        self.choices.add(rows, box, costs)
        self.paid[rows] += prices
        self.probes[rows] += 1
        if self.trace is not None and len(rows):
            self.trace.append(Probes(rows, box, limit, costs, prices))

    def seen(self, rows: Ints, box: int) -> Floats:
        """Return what the box has shown in these rows; inf where it has not run to its end."""
        return np.where(self.finished[rows, box], self.problem.shown[rows, box], np.inf)

    def fork(self, rows: Ints) -> Self:
        """Return a copy of these rows, to follow without moving the searches themselves."""
        fork = copy.copy(self)
        if len(rows) < len(self.problem):
            fork.problem = self.problem.take(rows)
        fork.paid, fork.probes = self.paid[rows], self.probes[rows]
        fork.choices, fork.finished, fork.trace = self.choices.take(rows), self.finished[rows], None
        return fork

    def standing(self, rows: Ints | slice) -> Floats:
        """Return scores, paid, probes and lacking as four rows of an array."""
        return np.stack([self.scores(rows), self.paid[rows], self.probes[rows], self.lacking(rows)])

    def expect(self, rows: Ints, means: Floats) -> None:
        """Note the mean final ``standing`` of rows in which the rule is randomised."""
        self._expected.append((rows, means))

    def means(self) -> Floats:
        """Return the ``standing`` of all rows, averaged over any random draws."""
        means = self.standing(slice(None))
        for rows, expected in self._expected:
            means[:, rows] = expected
        return means
