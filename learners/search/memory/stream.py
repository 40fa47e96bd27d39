"""A log in time order, split into a past that fills the memory and a part to play and learn on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.problem import Problem
from ....policies.search.memory.memory import BLANK, BoxStatistics
from ....policies.search.plans import Remembering
from ....policies.search.plans.rankings import Ranking
from ....policies.search.plans.retries import Health, hoped
from ..replay.streams import Watcher, played

_PAST = 0.2  # Of the log, at least.
_MOST_ROWS, _MOST_CELLS = 4000, 40_000  # To play.
_ROWS_FOR_A_NOTE = 300  # The slowest rate has forgotten all that came before so many probes.
_SPELL, _GOOD_SPELLS = 15, 0.1  # In answers; and the share of the spells that count as good.
_SECONDS_IN_1973 = 1e8  # Smaller times are counts, such as the numbers of builds.


@dataclass(frozen=True, eq=False)
class Stream:
    """The scenarios by rising time. Those from ``start`` on are played."""

    problem: Problem
    start: int
    sees_all: bool

    @classmethod
    def of(cls, problem: Problem, sees_all: bool) -> Self:
        """Order a problem, with the scenarios that no box serves, for they leave notes too."""
        problem = problem if problem.whole is None else problem.whole
        assert problem.times is not None
        problem = problem.take(np.argsort(problem.times, kind="stable"))
        cells = problem.width if problem.absent is None else (~problem.absent).sum(axis=1).mean()
        rows = min(_MOST_ROWS, max(int(_MOST_CELLS / max(cells, 1)), 50))
        return cls(problem, max(int(_PAST * len(problem)), len(problem) - rows), sees_all)

    @property
    def times(self) -> Floats:
        """When each scenario was."""
        assert self.problem.times is not None
        return self.problem.times

    @cached_property
    def offered(self) -> Bools:
        """Where each box was on offer."""
        absent = self.problem.absent
        return np.ones(self.problem.costs.shape, bool) if absent is None else ~absent

    @cached_property
    def served(self) -> Bools:
        """Where a search has a total."""
        return np.isfinite(self.problem.cheapest(self.problem.costs))

    @cached_property
    def tick(self) -> float:
        """The usual time from one scenario to the next."""
        gaps = np.diff(self.times)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0

    @property
    def dated(self) -> bool:
        """Whether the times are seconds since 1970."""
        return bool(self.times[-1] > _SECONDS_IN_1973)

    @cached_property
    def _last_notes(self) -> tuple[BoxStatistics, ...]:
        return self.notes(len(self.problem))

    def notes(self, end: int) -> tuple[BoxStatistics, ...]:
        """Return the notes of a memory that has seen all of the first so many scenarios."""
        problem, notes = self.problem, []
        costs = problem.costs[:end]
        winners = np.where(costs.min(axis=1) < problem.give_up, costs.argmin(axis=1), -1)
        for box in range(problem.width):
            rows, note = np.flatnonzero(self.offered[:end, box])[-_ROWS_FOR_A_NOTE:], BLANK
            columns = problem.costs[rows, box], problem.prices[rows, box], self.times[rows]
            for probe in zip(*(column.tolist() for column in columns), strict=True):
                note = note.after(*probe)
            notes.append(note._replace(won=int(np.flatnonzero(winners == box).max(initial=-1)) + 1))
        return tuple(notes)

    @cached_property
    def _first_notes(self) -> tuple[BoxStatistics, ...]:
        return self.notes(self.start)

    @cached_property
    def _healthy(self) -> tuple[Health, ...]:
        found = [self._health(box) for box in range(self.problem.width)]
        usual = float(np.median([each.cost for each in found if each] or [0.0]))
        prices = self.problem.offered_prices.tolist()
        rows = [each or Health(usual, price) for each, price in zip(found, prices, strict=True)]
        return (*rows, hoped(rows))

    def _health(self, box: int) -> Health | None:
        """Describe a box in one of its best spells; None if it never answered."""
        rows = self.offered[:, box]
        cells = np.column_stack([self.problem.costs[rows, box], self.problem.prices[rows, box]])
        if not (up := cells[:, 0] < self.problem.give_up).any():
            return None
        answers, size = cells[up], min(_SPELL, up.sum())
        usual = np.median(answers[len(answers) % size :].reshape(-1, size, 2), axis=1)
        cost, price = usual[np.argsort(usual.sum(axis=1))[int(_GOOD_SPELLS * len(usual))]].tolist()
        # The chance that an answer follows an answer. Until the log shows otherwise, it is near 1.
        again = ((up[1:] & up[:-1]).sum() + _SPELL) / (up[:-1].sum() + _SPELL)
        totals = answers.sum(axis=1)
        noise = 2 * np.median(np.abs(np.diff(totals, prepend=totals[0])))
        return Health(cost, price, float(price / again - price), float(noise))

    def plan(self, ranking: Ranking, notes: tuple[BoxStatistics, ...] | None = None) -> Remembering:
        """Return the plan with this ranking, by default for what comes after the log."""
        offered = self.problem.offered_prices
        prices = *offered.tolist(), float(np.median(offered))  # The last is for a new box.
        notes, clock = self._last_notes if notes is None else notes, (self.tick, self.dated)
        return Remembering(ranking, prices, notes, *clock, self.sees_all, self._healthy)

    def total(
        self, ranking: Ranking, watch: Watcher | None = None, sees_all: bool = False
    ) -> float:
        """Play with a ranking, and return the weighted sum of the totals."""
        plan = replace(self.plan(ranking, self._first_notes), sees_all=sees_all or self.sees_all)
        rows: Ints = np.arange(self.start, len(self.problem))
        weights, ceiling = self.problem.weights * self.served, self.problem.ceiling
        ends = played(plan, self.problem, rows, watch=watch)
        return float(sum(weights[row] * (s.paid + min(s.best, ceiling)) for row, s, _ in ends))
