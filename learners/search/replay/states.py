"""The states of many searches at once: the array form of ``State`` and ``Search``."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.choices import choices_for
from ....features.problem import Problem
from ....policies.search.priced_context import room_for, unpaid_steps
from ....policies.search.state import Step
from ....policies.search.timing import EARLY

SkipThresholds = tuple[float, ...] | None  # As in ``Order``.


@dataclass(frozen=True)
class Probes:
    """One step, as the scenarios in ``rows`` took it. A probe that is cut off shows inf.

    Attributes:
        limit: The plan's own.
        limits: Row for row, what a budget or a deadline made of that; inf for none.
        spans: If time plays a part: when each probe started, and how long it ran.
    """

    rows: Ints
    box: int
    limit: float | None
    costs: Floats
    prices: Floats
    limits: Floats
    spans: tuple[Floats, Floats] | None = None


class Batch:
    """The states of one search a scenario.

    Attributes:
        choices: The boxes that a stop would choose.
        paid, probes: The prices paid and the probes made.
        waits: The time taken, if that plays a part.
        finished: Which boxes have run to their end.
        trace: Every probe made, if it is kept.
        chances: In a cascade, the chance that the box chosen is right; 0 if none is chosen.
        context_paid: The part of ``paid`` that went on the context.
        bought: Which steps of a priced context were paid for.
    """

    def __init__(
        self, problem: Problem, seeds: NDArray[np.uint64] | None = None, trace: bool = False
    ) -> None:
        self.problem = problem
        self.seeds = np.arange(len(problem), dtype=np.uint64) if seeds is None else seeds
        self.choices = choices_for(problem.basis, len(problem), problem.give_up)
        self.paid = np.zeros(len(problem))
        self.probes = np.zeros(len(problem))
        self.waits = np.zeros(len(problem))
        self.finished = np.zeros(problem.costs.shape, dtype=bool, order="F")
        self.trace: list[Probes] | None = [] if trace else None
        self.chances = np.zeros(len(problem))
        self.context_paid = np.zeros(len(problem))
        steps = 0 if problem.priced is None else len(problem.priced.steps)
        self.bought = np.zeros((len(problem), steps), dtype=bool)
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
        if self.problem.observations is None:
            return self.best[rows]
        boxes = self.choices.boxes[rows]
        costs = np.take_along_axis(self.problem.costs[rows], boxes, axis=1)
        return np.asarray(np.where(boxes < 0, self.problem.give_up, costs).sum(axis=1))

    def savings(self, rows: Ints, box: int) -> tuple[Floats, Floats]:
        """Return the cost that the box has to beat, and what it would save less its price."""
        to_beat, costs = self.choices.to_beat(rows, box), self.problem.costs[rows, box]
        prices, cap = self.problem.prices[rows, box], self.problem.cap
        if cap is not None and cap.cuts:
            left = self.left(rows)
            costs, prices = np.where(prices > left, np.inf, costs), np.minimum(prices, left)
        return to_beat, np.maximum(to_beat - costs, 0) - prices

    def affords(self, rows: Ints) -> Bools:
        """Return, for each of these rows and each box, whether the budget has room for a probe."""
        if (cap := self.problem.cap) is None:
            return np.ones((1, 1), bool)
        return np.asarray(self.paid[rows, None] + cap.needs <= cap.most)

    def open(self, rows: Ints, box: int, skip_thresholds: SkipThresholds = None) -> Bools:
        """Return where the box has not finished, is not barred, and fits in the budget."""
        unfinished: Bools = ~self.finished[rows, box]
        if (cap := self.problem.cap) is not None:
            unfinished &= self.paid[rows] + cap.needs[box] <= cap.most
        if (timing := self.problem.timing) is not None:
            waits, need = self.waits[rows], timing.needs[box] if timing.needs else 0.0
            unfinished &= (waits < self._end * EARLY) & (waits + need <= self._end)
        if skip_thresholds is None:
            return unfinished
        to_beat = self.choices.to_beat(rows, box)
        return np.asarray(unfinished & ((to_beat > skip_thresholds[box]) | (to_beat == np.inf)))

    def probe(self, rows: Ints, step: Step, skip_thresholds: SkipThresholds = None) -> None:
        """Take the step in those of the rows where its box is open."""
        problem, (box, limit) = self.problem, step
        rows = rows[self.open(rows, box, skip_thresholds)]
        costs, prices = problem.shown[rows, box], problem.prices[rows, box]
        took = prices if problem.latencies is None else problem.latencies[rows, box]
        limits: Floats | float = np.inf if limit is None else limit
        if problem.cap is not None and problem.cap.cuts:
            limits = np.minimum(limits, np.maximum(self.left(rows), problem.cap.needs[box]))
        if problem.timing is not None:
            limits = np.minimum(limits, self._end - self.waits[rows])
        if limits is np.inf:
            self.finished[rows, box] = True
        else:
            cut = (took > limits) | ((took == limits) & (costs == np.inf))
            costs, took = np.where(cut, np.inf, costs), np.minimum(took, limits)
            prices = took if problem.latencies is None else prices
            self.finished[rows, box] = ~cut
        self.choices.add(rows, box, costs)
        self._pay(rows, prices)
        made = slice(None) if problem.absent is None else ~problem.absent[rows, box]
        self.probes[rows[made]] += 1
        if self.trace is not None and len(rows[made]):
            cells = costs[made], prices[made], np.full(len(rows), limits)[made]
            spans = None if problem.timing is None else (self.waits[rows[made]], took[made])
            self.trace.append(Probes(rows[made], box, limit, *cells, spans))
        if problem.timing is not None:
            self.waits[rows[made]] += took[made]

    @property
    def _end(self) -> float:
        """The time at which a search is over."""
        problem = self.problem
        assert problem.timing is not None
        return min(problem.timing.deadline, problem.budget if problem.latencies is None else np.inf)

    def ask(self, rows: Ints, wanted: Sequence[int]) -> None:
        """Buy these steps of the context where they fit, and add them to ``problem.context``."""
        priced, cap = self.problem.priced, self.problem.cap
        assert priced is not None
        if self.problem.timing is not None:
            rows = rows[self.waits[rows] < self._end * EARLY]
        shown = self.bought.copy()  # The steps that told their values.
        kinds, which = np.unique(self.bought[rows], axis=0, return_inverse=True)
        for number, kind in enumerate(kinds):
            steps = unpaid_steps(priced.steps, wanted, np.flatnonzero(kind).tolist())
            some = rows[which.ravel() == number]
            if cap is not None:
                some = some[self.paid[some] + room_for(priced.steps, steps, cap) <= cap.most]
            prices = np.zeros(len(some))
            for step in steps:
                prices += priced.prices[some, step]
            limits = self.left(some) if cap is not None and cap.cuts else np.inf
            self.bought[np.ix_(some, steps)] = True
            shown[np.ix_(some[prices <= limits], steps)] = True
            self.context_paid[some] += np.minimum(prices, limits)
            self._pay(some, np.minimum(prices, limits))
            if self.problem.timing is not None and self.problem.latencies is None:
                self.waits[some] = self.paid[some]
        self.problem = replace(self.problem, context=priced.shown(shown))

    def left(self, rows: Ints) -> Floats:
        """Return ``Cap.left`` of each row."""
        paid, budget = self.paid[rows], self.problem.budget
        left = np.maximum(budget - paid, 0.0)
        return np.asarray(np.where(paid + left > budget, np.nextafter(left, 0.0), left))

    def _pay(self, rows: Ints, prices: Floats) -> None:
        self.paid[rows] = self._settled(self.paid[rows] + prices)

    def _settled(self, paid: Floats) -> Floats:
        if (cap := self.problem.cap) is None:
            return paid
        return np.where(paid <= cap.most, np.minimum(paid, cap.amount), paid)

    def seen(self, rows: Ints, box: int) -> Floats:
        """Return what the box has shown in these rows; inf where it has not run to its end."""
        return np.where(self.finished[rows, box], self.problem.shown[rows, box], np.inf)

    def fork(self, rows: Ints) -> Self:
        """Return a copy of these rows, to follow without moving the searches themselves."""
        fork = copy.copy(self)
        if len(rows) < len(self.problem):
            fork.problem = self.problem.take(rows)
        fork.paid, fork.probes = self.paid[rows], self.probes[rows]
        fork.chances, fork.waits = self.chances[rows], self.waits[rows]
        fork.context_paid, fork.bought = self.context_paid[rows], self.bought[rows]
        fork.choices, fork.finished, fork.trace = self.choices.take(rows), self.finished[rows], None
        return fork

    def standing(self, rows: Ints | slice) -> Floats:
        """Return scores, paid, probes, lacking and waits as five rows of an array."""
        counts = self.paid[rows], self.probes[rows], self.lacking(rows), self.waits[rows]
        return np.stack([self.scores(rows), *counts])

    def expect(self, rows: Ints, means: Floats) -> None:
        """Note the mean final ``standing`` of rows in which the rule is randomised."""
        self._expected.append((rows, means))

    def expected(self) -> Floats:
        """Return the ``standing`` of all rows, averaged over any random draws."""
        means = self.standing(slice(None))
        for rows, expected in self._expected:
            means[:, rows] = expected
        means[1] = self._settled(means[1])
        return means

    def means(self) -> Floats:
        """Return the expected scores, outlays, probes and give-ups that learning goes by.

        An outlay is what a search adds to its score: its prices, and the cost of its wait.
        """
        means, problem = self.expected(), self.problem
        if problem.timing is not None:
            means[1] = means[1] * (problem.allowance is None) + problem.timing.time_cost * means[4]
        return means[:4]
