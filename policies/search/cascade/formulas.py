"""The arithmetic of a cascade: from what the probes showed to named numbers, and sums of those.

The names, with boxes and binned features by their positions:

    3.0     what binned feature 0 of box 3 reads; 0 if the box failed
    3!      1 if box 3 failed, else 0
    1=3     1 if the two answers agree, -1 if they differ, 0 if either box failed
    c2      context score 2, drawn from the context
    doubt   1 less the chance that the answer held is right
    rival   the best chance of an answer that differs from it
"""

import math
from bisect import bisect_left
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ...common.checks import Json, number, numbers, position, require_length

# A sum of terms, each a weight times some named numbers.
Formula = tuple[tuple[float, tuple[str, ...]], ...]

SUREST = 30.0  # In log-odds.


def formula_value(formula: Formula, known: Mapping[str, Any]) -> Any:
    """Work a formula out, on numbers or on arrays of them: both then agree to the last bit."""
    total = 0.0
    for term, names in formula:
        for name in names:
            term = term * known[name]
        total = total + term
    return total


def read_formula(data: Json, allowed: Container[str]) -> Formula:
    """Read a formula that may use only the given names."""
    formula = tuple((finite_number(weight), tuple(names)) for weight, names in data)
    if not all(name in allowed for _, names in formula for name in names):
        raise ValueError("a formula reads what is not known at its step")
    return formula


def finite_number(value: Json) -> float:
    """Read a number that is not infinite."""
    if math.isinf(result := number(value)):
        raise ValueError("a weight is infinite")
    return result


def pair_name(first: int, second: int) -> str:
    """Return the name of the agreement between two boxes."""
    return f"{first}={second}" if first < second else f"{second}={first}"


@dataclass(frozen=True)
class BinnedFeature:
    """A step function of one reading of a probe. It goes by rank, so it has no scale.

    Attributes:
        source: A position among the readings: each signal, the price, and 1 for a blank answer.
        cuts: In rising order. A reading that equals a cut belongs below it.
        levels: One more than the cuts.
        missing: The level of a reading that is missing.
    """

    source: int
    cuts: tuple[float, ...]
    levels: tuple[float, ...]
    missing: float = 0.0

    def level(self, readings: Sequence[float]) -> float:
        """Return what the binned feature shows."""
        value = readings[self.source]
        return self.missing if value != value else self.levels[bisect_left(self.cuts, value)]

    def to_data(self) -> Json:
        """Return the binned feature as it stands in a policy file."""
        return [self.source, self.cuts, self.levels, self.missing]

    @classmethod
    def from_data(cls, data: Json, readings: int) -> Self:
        """Read and check what ``to_data`` returned."""
        source, cuts, levels, missing = data
        require_length(levels, len(cuts) + 1, "levels")
        levels = tuple(map(finite_number, levels))
        return cls(position(source, readings), numbers(cuts), levels, finite_number(missing))


@dataclass(frozen=True)
class ContextScores:
    """Linear scores of the context, such as how likely each box is to be right.

    Attributes:
        ranges: For each feature: the least and the greatest value that counts, and what a missing
            one counts as.
        starts: Each context score where all features are 0.
        weights: For each feature, what it adds to each context score.
    """

    ranges: tuple[tuple[float, ...], ...]
    starts: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]

    def of(self, context: Sequence[float]) -> dict[str, float]:
        """Return the context scores by name."""
        scores = list(self.starts)
        for value, (low, high, fill), row in zip(context, self.ranges, self.weights, strict=True):
            if not low <= value <= high:
                value = low if value < low else high if value > high else fill
            if value:  # Most words are not in most texts.
                scores = [score + value * weight for score, weight in zip(scores, row, strict=True)]
        return {f"c{place}": score for place, score in enumerate(scores)}

    @classmethod
    def from_data(cls, data: Json, features: int) -> Self:
        """Read and check them as they stand in a policy file."""
        for name, width in ("ranges", 3), ("weights", len(data["starts"])):
            require_length(data[name], features, name)
            for row in data[name]:
                require_length(row, width, "numbers")
        ranges, (starts,), weights = (
            tuple(tuple(map(finite_number, row)) for row in rows)
            for rows in (data["ranges"], [data["starts"]], data["weights"])
        )
        return cls(ranges, starts, weights)
