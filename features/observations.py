"""What the probes of a cascade show in place of their costs, and how well it judges them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable

_BINS = 10


def chance_bins(chances: Floats, right: Floats | Bools, weights: Floats | None = None) -> Floats:
    """Return the weight, the weighted chances and the weighted right answers in ten even bins."""
    weights = np.ones(len(chances)) if weights is None else weights
    places = np.minimum(chances * _BINS, _BINS - 1).astype(np.int64)
    return np.array([np.bincount(places, weights * each, _BINS) for each in (1, chances, right)])


def calibration_error(bins: Floats) -> float:
    """Return the mean gap between a bin's chance and its share of right answers."""
    mass, said, found = bins
    return float(np.abs(said - found).sum() / mass.sum())


@dataclass(frozen=True, eq=False)
class ProbeObservations:
    """Scenarios in rows and boxes in columns. Nothing here says whether an answer is right.

    Attributes:
        failed: Where a probe gives nothing to choose.
        answers: Within a row, equal numbers are equal answers, and -1 is a blank. None if the
            answers are not compared.
        signals: A third axis holds a probe's signals, of which there may be none.
        graded: Whether the costs are grades, and not just right or wrong.
    """

    failed: Bools
    answers: Ints | None
    signals: Floats
    graded: bool = False

    @classmethod
    def of(cls, table: ScenarioTable) -> Self | None:
        """Return the observations in a table, if its costs are hidden."""
        if table.hidden is None:
            return None
        signals = np.empty((*table.costs.shape, 0)) if table.signals is None else table.signals
        return cls(table.costs == np.inf, table.answers, signals, table.hidden.graded)

    def take(self, rows: Ints) -> Self:
        """Return the observations of the scenarios at the given positions."""
        answers = None if self.answers is None else self.answers[rows]
        return replace(self, failed=self.failed[rows], answers=answers, signals=self.signals[rows])

    def reading(self, source: int, box: int, prices: Floats, rows: Ints | slice) -> Floats:
        """Return one of a probe's readings, as a ``BinnedFeature`` numbers them."""
        if source < self.signals.shape[2]:
            return self.signals[rows, box, source]
        if source == self.signals.shape[2]:
            return prices[rows, box]
        if self.answers is None:
            return np.zeros(len(self.failed))[rows]
        return (self.answers[rows, box] < 0).astype(float)

    def agreement(self, first: int, second: int, rows: Ints | slice) -> Floats:
        """Return 1 where the two answers agree, and -1 where they do not."""
        if self.answers is None:
            return np.full(len(self.failed), -1.0)[rows]
        ours = self.answers[rows, first]
        return np.where((ours >= 0) & (ours == self.answers[rows, second]), 1.0, -1.0)
