"""The paper's world: each source has one latency and one price, and fails independently."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .goal import LEEWAY, Goal


@dataclass(frozen=True, eq=False)
class Sources:
    """One entry a source. ``ceilings`` are the most that each may charge, which a budget counts."""

    latencies: Floats
    prices: Floats
    p: Floats
    ceilings: Floats

    def __len__(self) -> int:
        return len(self.p)

    @cached_property
    def strengths(self) -> Floats:
        """-ln(1 - p), which adds up over sources."""
        with np.errstate(divide="ignore"):
            return -np.log1p(-self.p)

    def per_success(self, amounts: Floats) -> Floats:
        """Divide by p. A source that never answers gets inf, even if it is free."""
        ratios = np.full(len(self), np.inf)
        with np.errstate(over="ignore"):
            np.divide(amounts, self.p, out=ratios, where=self.p > 0)
        return ratios

    def estimate(self, goal: Goal) -> "Sources":
        """Return the sources themselves, where a log would give estimates of them."""
        return self

    def usable(self, goal: Goal) -> Ints:
        """Return the sources that could have a place in a best schedule."""
        fits = (self.latencies <= goal.deadline * LEEWAY) & (self.ceilings <= goal.budget * LEEWAY)
        return np.flatnonzero(fits & ((self.p > 0) | (not goal.optional)))

    def in_batches(self, batches: Iterable[Sequence[int] | Ints]) -> Floats:
        """Return the schedule that starts each batch when the one before it has ended."""
        starts, now = np.full(len(self), np.inf), 0.0
        for batch in batches:
            starts[batch] = now
            now += self.latencies[batch].max(initial=0.0)
        return starts

    def in_series(self, order: Ints) -> Floats:
        """Return the schedule that asks the given sources one after another."""
        starts = np.full(len(self), np.inf)
        starts[order] = np.cumsum(np.append(0.0, self.latencies[order]))[:-1]
        return starts

    def on_time(self, schedules: Floats, goal: Goal) -> Bools:
        """Say of each start whether its query ends by the deadline."""
        return schedules + self.latencies <= goal.deadline * LEEWAY

    def answer_delays(self, source: int) -> Floats:
        """Return the times after its start at which a source may answer."""
        return self.latencies[source : source + 1]

    def figures(self, schedules: Floats, goal: Goal) -> Floats:
        """Return the exact (chance, price, wait) of each row of start times, in O(n log n).

        The whole price is due at the start, unless an answer has come by then. Waiting lasts
        until the last missing item arrives, or else until the last query ends.
        """
        events, times, strength = self._events(schedules)
        missing = _missing(strength, goal.items)
        due = np.hstack([np.zeros_like(schedules), np.isfinite(schedules) * self.prices])
        price = (np.take_along_axis(due, events, axis=1) * missing).sum(axis=1)
        wait = times[:, 0] + (np.diff(times, axis=1) * missing[:, :-1]).sum(axis=1)
        return np.column_stack([(-np.expm1(-strength[:, -1])) ** goal.items, price, wait])

    def until_deadline(self, starts: Floats, goal: Goal) -> Floats:
        """Return the figures of one schedule whose queries may be cut off by the deadline."""
        late = np.isfinite(starts) & ~self.on_time(starts, goal)
        latencies = self.latencies.copy()
        latencies[late] = goal.deadline - starts[late]
        cut = replace(self, latencies=latencies, p=self.p * ~late)
        return np.asarray(cut.figures(starts[None], goal)[0])

    def asked(self, starts: Floats, goal: Goal) -> Floats:
        """Return the chance that each source is started."""
        events, _, strength = self._events(starts[None])
        missing = _missing(strength[0], goal.items)[np.argsort(events[0])]
        return np.where(np.isfinite(starts), missing[len(self) :], 0.0)

    def _events(self, schedules: Floats) -> tuple[Ints, Floats, Floats]:
        """Sort ends (0 to n - 1) and starts (n to 2n - 1), and sum the strength that has ended."""
        used = np.isfinite(schedules)
        starts = np.where(used, schedules, 0.0)
        # A start moves a hair later, so that an answer at the same moment comes first.
        nudged = np.minimum(starts * LEEWAY, starts + self.latencies / 2)
        times = np.hstack([starts + used * self.latencies, nudged])
        events = np.argsort(times, axis=1, kind="stable")
        gains = np.hstack([np.where(used, self.strengths, 0.0), np.zeros_like(starts)])
        strength = np.take_along_axis(gains, events, axis=1).cumsum(axis=1)
        return events, np.take_along_axis(times, events, axis=1), strength


def in_order(starts: Floats) -> Ints:
    """Return the sources that a schedule asks, earliest first."""
    return np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]


def _missing(strength: Floats, items: int) -> Floats:
    """Return the chance that sources of this total strength leave at least one item missing."""
    failure = np.exp(-strength)
    if items == 1:
        return failure
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(items * np.log1p(-failure)))
