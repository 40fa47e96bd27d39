"""The arithmetic of a cascade: from what the probes showed to named numbers, and sums of those.

The names, with boxes and binned features by their positions:

    3.0     what binned feature 0 of box 3 reads; 0 if the box failed
    3!      1 if box 3 failed, else 0
    1=3     1 if the two answers agree, -1 if they differ, 0 if either box failed
    c2      context score 2, drawn from the context
    doubt   1 less the chance that the answer held is right
    rival   the best chance of an answer that differs from it
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from ...common.records import Finite, Numbers, Record, Scope, one_for_each

# A sum of terms, each a weight times some named numbers.
Formula = tuple[tuple[Finite, tuple[str, ...]], ...]
_PerScore = Annotated[tuple[Finite, ...], one_for_each("starts")]

SUREST = 30.0  # In log-odds.


def formula_value(formula: Formula, known: Mapping[str, Any]) -> Any:
    """Work a formula out, on numbers or on arrays of them: both then agree to the last bit."""
    total = 0.0
    for term, names in formula:
        for name in names:
            term = term * known[name]
        total = total + term
    return total


def pair_name(first: int, second: int) -> str:
    """Return the name of the agreement between two boxes."""
    return f"{first}={second}" if first < second else f"{second}={first}"


def _is_reading(source: int, scope: Scope) -> bool:
    return 0 <= source < len(scope["hidden"]["signal_columns"]) + 2


class BinnedFeature(Record):
    """A step function of one reading of a probe. It goes by rank, so it has no scale.

    Attributes:
        source: A position among the readings: each signal, the price, and 1 for a blank answer.
        cuts: In rising order. A reading that equals a cut belongs below it.
        levels: One more than the cuts.
        missing: The level of a reading that is missing.
    """

    _is_row = True

    source: Annotated[int, (_is_reading, "is not among the readings")]
    cuts: Numbers
    levels: Annotated[tuple[Finite, ...], one_for_each("cuts", more=1)]
    missing: Finite = 0.0

    def level(self, readings: Sequence[float]) -> float:
        """Return what the binned feature shows."""
        value = readings[self.source]
        return self.missing if value != value else self.levels[bisect_left(self.cuts, value)]


class ContextScores(Record):
    """Linear scores of the context, such as how likely each box is to be right.

    Attributes:
        ranges: For each feature: the least and the greatest value that counts, and what a missing
            one counts as.
        starts: Each context score where all features are 0.
        weights: For each feature, what it adds to each context score.
    """

    ranges: Annotated[tuple[tuple[Finite, Finite, Finite], ...], one_for_each("features")]
    starts: tuple[Finite, ...]
    weights: Annotated[tuple[_PerScore, ...], one_for_each("features")]

    def of(self, context: Sequence[float]) -> dict[str, float]:
        """Return the context scores by name."""
        scores = list(self.starts)
        for value, (low, high, fill), row in zip(context, self.ranges, self.weights, strict=True):
            if not low <= value <= high:
                value = low if value < low else high if value > high else fill
            if value:  # Most words are not in most texts.
                scores = [score + value * weight for score, weight in zip(scores, row, strict=True)]
        return {f"c{place}": score for place, score in enumerate(scores)}
