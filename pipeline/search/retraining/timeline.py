"""A log in order of age: what is recent, where it last changed, and what to test on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import NO_TIME, Bools, Floats, Ints, ScenarioTable
from ....features.drift import drift, spells
from ....features.splits import Split, holdout
from ....policies.common.errors import InputError, warn
from .options import span_of
from .strays import latest

LEAST_NEW = 20  # Scenarios, of which half are tested on.
_AMPLE_TEST = 500
_HALF_LIVES_KEPT = 10
_ROWS_A_SIDE = 1000
_CHANGE_SCORE = 1.1  # Stricter than for one comparison, since many cuts are tried.
# Lenient: a false alarm costs one test some power, but a miss can hide a shift from the challenger.
_ARRIVAL_SCORE = 0.7


@dataclass(frozen=True, eq=False)
class Timeline:
    """Scenarios in time.

    Attributes:
        met: For each, the version of the store that first met it.
        clock: The log's times or, without them, ``met``.
        spells: If neighbours in time are alike, numbers for stretches that are about independent.
        version: The version that is being decided.
        is_timed: Whether waiting counts. If not, latencies make neither spells nor changes.
        change, suspected: The clock at the latest clear change in distribution, and at the latest
            sign of one. Each is -inf if there is none.
    """

    table: ScenarioTable
    met: Ints
    clock: Floats
    spells: Ints | None
    version: int
    is_timed: bool
    change: float = -np.inf
    suspected: float = -np.inf

    @classmethod
    def of(cls, table: ScenarioTable, met: Ints, version: int, is_timed: bool) -> Self:
        """Order the scenarios by whatever tells their age."""
        if table.times is None or not np.ptp(table.times):
            return cls(table, met, met.astype(float), None, version, is_timed)
        found = spells(table if is_timed else replace(table, latencies=None))
        return cls(table, met, table.times, found, version, is_timed)

    def take(self, rows: Ints) -> Self:
        """Return the scenarios at the given positions."""
        some = None if self.spells is None else self.spells[rows]
        table = self.table.take(rows)
        return replace(self, table=table, met=self.met[rows], clock=self.clock[rows], spells=some)

    def where(self, wanted: Bools) -> Self:
        """Return the scenarios that are wanted."""
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def since(self, moment: float) -> Self:
        """Return the scenarios from ``moment`` on, or all of them if that leaves none."""
        later = self.clock >= moment
        return self.where(later) if later.any() else self

    def clustered(self) -> ScenarioTable:
        """Return the table in which to look for drift, with each spell as a group."""
        table = self.table if self.is_timed else replace(self.table, latencies=None)
        return table if self.spells is None else replace(table, groups=self.spells)

    def check(self, span: object, flag: str) -> None:
        """Say so if the log gives ``span`` nothing to go by."""
        if span is not None and self.table.times is None:
            if span_of(span).unit:
                raise InputError(
                    f"{flag} is a time, but the log has none. Add a time column, name it with "
                    "--time-column, or give a number of scenarios."
                )
            if not np.ptp(self.met):
                warn(
                    f"{flag} has no effect: the log has no time, and the store met all its "
                    "scenarios at once. Add a time column, or name it with --time-column."
                )

    def _ages(self, span: object) -> Floats:
        """Return each scenario's age in spans. Those of one moment have one age."""
        length, is_time = span_of(span)
        if is_time and self.table.times is not None:
            times = self.table.times
            if self.table.dated and (known := times != NO_TIME).any():
                times = np.where(known, times, -latest(-times[known]))
            return np.asarray((times.max() - times) / length)
        newer = len(self.clock) - np.searchsorted(np.sort(self.clock), self.clock, "right")
        return newer / length

    def within(self, window: object) -> Self:
        """Leave out what is older than the window."""
        return self if window is None else self.where(self._ages(window) < 1)

    def faded(self, half_life: object) -> Self:
        """Halve the weights for each half-life of age, and leave out what no longer counts."""
        if half_life is None:
            return self
        ages = self._ages(half_life)
        table = replace(self.table, weights=self.table.weights * np.exp2(-ages))
        return replace(self, table=table).where(ages <= _HALF_LIVES_KEPT)

    def with_changes(self) -> Self:
        """Find ``change`` and ``suspected``.

        This is binary segmentation: cut where the two sides differ most, and look again in the
        later one.
        """
        change, rows = -np.inf, np.random.default_rng(0).permutation(len(self.met))
        arrival = self._arrivals(rows)[-1]
        while True:
            scores = {cut: self._contrast(rows, cut) for cut in self._cuts(rows)}
            if max(scores.values(), default=0) < _CHANGE_SCORE:
                sign = self.spells is None and scores.get(arrival, 0) > _ARRIVAL_SCORE
                return replace(self, change=change, suspected=arrival if sign else change)
            change = max(scores, key=scores.__getitem__)
            rows = rows[self.clock[rows] >= change]

    def _arrivals(self, rows: Ints) -> list[float]:
        """Where the last three versions' scenarios begin: by count, which no stray time moves."""
        met = np.sort(self.met[rows])
        return list(np.sort(self.clock[rows])[np.searchsorted(met, np.unique(met)[-3:])])

    def _cuts(self, rows: Ints) -> list[float]:
        """Where the latest arrivals begin, and a ladder of cuts ever further back."""
        ordered = np.sort(self.clock[rows])
        tails = LEAST_NEW * 1.5 ** np.arange(1, 40)
        cuts = set(ordered[-tails[tails < len(rows)].astype(int)].tolist())
        cuts |= set(self._arrivals(rows))
        earlier = {cut: int(np.searchsorted(ordered, cut)) for cut in sorted(cuts)}
        return [cut for cut, n in earlier.items() if LEAST_NEW <= n <= len(rows) - LEAST_NEW]

    def _contrast(self, shuffled: Ints, cut: float) -> float:
        later = self.clock[shuffled] >= cut
        sides = (self.take(shuffled[side][:_ROWS_A_SIDE]).clustered() for side in (~later, later))
        return drift(*sides).score

    def split(self, eligible: Bools, new: Bools, seed: int) -> Split | None:
        """Test on the newest ``eligible`` scenarios, which are ``new``; None if they are too few.

        Half are tested on, so that after a shift both sides hold some of it; a quarter, if ample.
        """
        pool = np.flatnonzero(eligible)
        if not self._suffice(pool):
            return None
        whole = (~np.isnan(self.table.costs[pool]).any(axis=1)).sum()  # Gaps weaken a test.
        share = float(np.clip(_AMPLE_TEST / max(whole, 1), 0.25, 0.5))
        test = pool[self.take(pool)._newest(share, seed)]
        barred = self.clock > self.clock[test].min()
        barred[test] = True
        # Both sides may know a group's past, but not one side alone.
        return np.flatnonzero(~barred & ~(new & self._grouped_with(test))), test

    def unseen_by(self, version: int, until: float | None) -> Self | None:
        """Return what a version's challenger, which learned up to a time, can be tested on."""
        seen = self.met <= version
        if until is not None and self.table.times is not None:
            seen &= self.table.times <= until
        rows = np.flatnonzero(~seen & ~self._grouped_with(np.flatnonzero(seen)))
        return self.take(rows) if self._suffice(rows) else None

    def _suffice(self, rows: Ints) -> bool:
        groups = self.table.groups
        return len(rows) >= LEAST_NEW and (groups is None or len(set(groups[rows])) >= 3)

    def _grouped_with(self, rows: Ints) -> Bools:
        if (groups := self.table.groups) is None:
            return np.zeros(len(self.met), dtype=bool)
        return np.asarray(pd.Index(groups).isin(set(groups[rows])))

    def _newest(self, share: float, seed: int) -> Ints:
        """Keep the scenarios of one moment together, unless that leaves a side too small."""
        _, test = holdout(self.table, share, seed)
        if self.table.times is not None and share / 2 <= len(test) / len(self.met) <= share * 1.5:
            return test
        draws = np.random.default_rng(seed).random(len(self.met))
        if self.table.groups is not None:
            draws = draws[pd.factorize(self.table.groups)[0]]
        ranks = np.argsort(np.lexsort((draws, self.clock))).astype(float)
        return holdout(replace(self.table, times=ranks), share, seed)[1]
