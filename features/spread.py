"""Weighted quantiles in bounded memory."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..datasets.logs.scenarios import Floats


@dataclass(frozen=True, eq=False)
class Spread:
    """How weight is spread over values. The Spreads of two parts add up.

    It is exact up to ``size`` distinct values. Beyond that, values that agree in their leading
    bits share a bin, shown as the largest of them. The bins depend on the values alone, and not
    on how they were split into parts.
    """

    values: Floats = field(default_factory=lambda: np.empty(0))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    size: int = 2**14
    dropped_bits: int = 0

    @classmethod
    def of(cls, values: Floats, weights: Floats, size: int = size, dropped_bits: int = 0) -> Self:
        """Summarise finite values with positive weights."""
        if not len(values):
            return cls(size=size)
        order = np.argsort(values)
        values, weights = values[order] + 0.0, weights[order]  # Adding zero turns -0 into 0.
        bits = values.view(np.uint64)
        changes = bits[1:] ^ bits[:-1]
        if len(changes) >= size:
            dropped_bits = max(dropped_bits, int(np.partition(changes, -size)[-size]).bit_length())
        starts = np.append(0, np.flatnonzero(changes >> np.uint64(dropped_bits)) + 1)
        largest = np.maximum.reduceat(values, starts)
        return cls(largest, np.add.reduceat(weights, starts), size, dropped_bits)

    def __add__(self, other: "Spread") -> "Spread":
        if not len(self.values) or not len(other.values):
            return self if len(self.values) else other
        return Spread.of(
            np.concatenate([self.values, other.values]),
            np.concatenate([self.weights, other.weights]),
            min(self.size, other.size),
            max(self.dropped_bits, other.dropped_bits),
        )

    def scaled(self, factor: float) -> Self:
        """Return the summary with every weight multiplied by ``factor``."""
        return replace(self, weights=self.weights * factor)

    def quantile(self, share: float) -> float:
        """Return the least value with ``share`` of the weight at or below it; NaN if empty."""
        if not len(self.values):
            return math.nan
        below = np.cumsum(self.weights)
        # The slack keeps a rounding error from stepping past an exact tie.
        return float(self.values[np.searchsorted(below, share * below[-1] * (1 - 1e-12))])
