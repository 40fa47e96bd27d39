"""What the probes of a cascade show in place of their costs, and how well it judges them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..datasets.cells.agreement import keys_alike, keys_in, learned_comparison
from ..datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ..policies.common.errors import InputError
from ..policies.search.cascade.comparison import Comparison, Excerpt
from ..policies.search.cascade.hidden import Hidden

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
        comparison: How the answers were cut out of whole replies, if they were.
        words: The words of each answer, if answers agree by sharing enough of those.
    """

    failed: Bools
    answers: Ints | None
    signals: Floats
    graded: bool = False
    comparison: Comparison | None = None
    words: NDArray[Any] | None = None

    @classmethod
    def of(cls, table: ScenarioTable) -> Self | None:
        """Return the observations in a training log, and learn from it what must agree."""
        if (hidden := table.hidden) is None:
            return None
        if table.replies is not None and not (hidden.comparison or hidden.reference_box):
            known = np.isfinite(table.costs)
            low, high = (f(table.costs[known]) if known.any() else 0 for f in (np.min, np.max))
            right = np.where(known, (high - table.costs) / (high - low or 1), np.nan)
            hidden = replace(hidden, comparison=learned_comparison(table.replies, right))
        return cls.as_read_by(hidden, table, np.arange(len(table.boxes)), table.costs)

    @classmethod
    def as_read_by(
        cls, ours: Hidden | None, table: ScenarioTable, columns: Ints, costs: Floats
    ) -> Self:
        """Return the answers and signals in these columns, as a policy reads them."""
        if ours is None or (theirs := table.hidden) is None:
            raise InputError(
                f"The policy is {'a' if ours else 'no'} cascade, but the log was read with its "
                f"costs {'shown' if ours else 'hidden'}. Give --error-cost, --answer-column and "
                "--signal-column as in learning."
            )
        lacking = [name for name in ours.signal_columns if name not in theirs.signal_columns]
        if lacking or (ours.answer_column and table.answers is None):
            flag, name = ("signal", lacking[0]) if lacking else ("answer", ours.answer_column)
            raise InputError(
                f"The policy reads the {flag} {name!r}, and the log was read without it. "
                f"Give --{flag}-column ({flag}_column{'s' * bool(lacking)}=)."
            )
        signals = np.empty((*table.costs.shape, 0)) if table.signals is None else table.signals
        places = [*map(theirs.signal_columns.index, ours.signal_columns)]
        signals = signals[:, columns][:, :, places]
        answers, words = None, None
        if ours.answer_column and table.answers is not None:
            answers = table.answers[:, columns]
        if answers is not None and ours.comparison and table.replies is not None:
            keys = keys_in(table.replies[:, columns], ours.comparison)
            answers = pd.factorize(keys.ravel())[0].reshape(keys.shape)
            words = keys if ours.comparison.overlap else None
        return cls(costs == np.inf, answers, signals, theirs.graded, ours.comparison, words)

    def take(self, rows: Ints) -> Self:
        """Return the observations of the scenarios at the given positions."""
        arrays: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})

    def hidden(self) -> Hidden:
        """Return how a search reads what ``reply`` gives."""
        overlap = self.comparison.overlap if self.comparison and self.words is not None else 0
        return Hidden(
            graded=self.graded,
            answer_column=None if self.answers is None else "answer",
            signal_columns=tuple(map(str, range(self.signals.shape[2]))),
            comparison=Comparison((Excerpt("text"),), overlap=overlap) if overlap else None,
        )

    def reply(self, row: int, box: int) -> dict[str, Any]:
        """Return a probe as ``Search.observe`` takes it."""
        code = -1 if self.answers is None else int(self.answers[row, box])
        answer = code if self.words is None or code < 0 else " ".join(self.words[row, box])
        signals = {str(place): value for place, value in enumerate(self.signals[row, box].tolist())}
        return {"answer": None if code < 0 else answer, "signal": signals}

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
        if self.words is not None and self.comparison:
            return keys_alike(self.comparison, *self.words[rows][:, [first, second]].T) * 2.0 - 1
        ours = self.answers[rows, first]
        return np.where((ours >= 0) & (ours == self.answers[rows, second]), 1.0, -1.0)
