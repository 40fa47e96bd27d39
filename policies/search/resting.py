"""A circuit breaker for a policy in service: a box that keeps failing is left out for a while."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from .plans.base import Plan
from .state import State, Step

_REST = 20  # Searches from one trial of a resting box to the next.
_LEAST_STREAK = 3
_BY_CHANCE = 1e-4  # A streak of failures that is this unlikely is taken for an outage.
_PRIOR_PROBES, _RECENT_PROBES = 10, 200


@dataclass(slots=True)
class _Record:
    """A box's usual rate of failures, the probes behind that, and its failures in a row."""

    rate: float
    probes: float = _PRIOR_PROBES
    streak: int = 0

    @property
    def tolerated(self) -> float:
        """The streak at which it rests. A solver that often fails gets a long one."""
        return max(_LEAST_STREAK, math.log(_BY_CHANCE, min(max(self.rate, 1e-9), 0.999)))

    def end_streak(self) -> None:
        """Take note of an answer. However long an outage was, it counts as a few failures."""
        failures = min(self.streak, self.tolerated) if self.streak else 0
        known = min(self.probes, _RECENT_PROBES)
        self.probes, self.streak = known + failures + 1, 0
        self.rate = (self.rate * known + failures) / self.probes


class Rests:
    """Which boxes are at rest. Threads may share it: a race costs at most one further trial.

    Attributes:
        trials: For each box at rest, the number of the search in which it is next on offer.
    """

    def __init__(self) -> None:
        self.trials: dict[str, int] = {}
        self._records: dict[str, _Record] = {}
        self._searches = 0

    def begin(self) -> tuple[list[str], list[str]]:
        """Count a search. Return the boxes to keep out of it, and those on trial in it."""
        self._searches += 1
        out, on_trial = list[str](), list[str]()
        for box, due in [*self.trials.items()]:
            (out if due > self._searches else on_trial).append(box)
        for box in on_trial:  # At once, so that searches alongside do not all wait for it too.
            self.trials[box] = self._searches + _REST
        return out, on_trial

    def end(
        self, failed: Mapping[str, bool], on_trial: Iterable[str], usual: Callable[[str], float]
    ) -> None:
        """Take in whether each probe of a search failed, given the boxes' ``usual`` rates of that.

        A box ``on_trial`` that was not probed is on trial again in the next search.
        """
        for box, has_failed in failed.items():
            if (record := self._records.get(box)) is None:
                record = self._records[box] = _Record(usual(box))
            if not has_failed:
                record.end_streak()
                self.trials.pop(box, None)
                continue
            record.streak += 1
            if record.streak >= record.tolerated:
                self.trials[box] = self._searches + _REST
        for box in on_trial:
            if box in self.trials and box not in failed:
                self.trials[box] = self._searches


def then_resting(
    steps: Iterable[Step], plan: Plan, resting: set[int], state: State
) -> Iterator[Step]:
    """If a search would end without an answer, follow the plan again with no box at rest.

    So a box that is wrongly thought to be down never costs a search its answer.
    """
    yield from steps
    if state.chooser.lacks(state):
        state.absent = set(state.absent) - resting
        for box in resting:
            state.costs.pop(box, None)
        yield from (step for step in plan.walk(state) if step[0] < 0 or step[0] in resting)
