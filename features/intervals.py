"""Confidence intervals for a mean of skewed, weighted and grouped values, whole or in parts."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import comb, stdtrit

from ..datasets.table import Floats

Keys = NDArray[np.uint64]

# Beyond this, groups are pooled by their keys. A pool of independent groups is itself an
# independent group, so the interval stays valid while memory stays bounded.
_MOST_GROUPS = 2**16
_POWERS = np.arange(5)


@dataclass(frozen=True)
class Interval:
    """A mean, and the ends of its confidence interval."""

    mean: float
    low: float
    high: float


def mean_interval(
    values: Floats,
    weights: Floats | None = None,
    groups: NDArray[Any] | None = None,
    confidence: float = 0.95,
) -> Interval:
    """Return the weighted mean of finite values. Each group counts as one observation."""
    weights = np.ones(len(values)) if weights is None else weights
    return Mean.of(values, weights, group_keys(groups)).interval(confidence)


def group_keys(groups: NDArray[Any] | None) -> Keys | None:
    """Number each group by its label alone, so that all parts of a log agree on the number."""
    return None if groups is None else np.asarray(pd.util.hash_array(np.asarray(groups)))


@dataclass(frozen=True, eq=False)
class _Groups:
    """For each group, its share of the weight and its part of the deviation from the mean."""

    keys: Keys
    shares: Floats
    residuals: Floats
    pooled: bool

    @classmethod
    def of(cls, keys: Keys, shares: Floats, residuals: Floats, pooled: bool = False) -> Self:
        distinct, places = np.unique(keys % _MOST_GROUPS if pooled else keys, return_inverse=True)
        if len(distinct) > _MOST_GROUPS:
            return cls.of(keys, shares, residuals, pooled=True)
        return cls(distinct, np.bincount(places, shares), np.bincount(places, residuals), pooled)


@dataclass(frozen=True, eq=False)
class Mean:
    """A weighted mean with all that its interval needs. The Means of two parts add up.

    Attributes:
        weight: The sum of the weights; 0 if there are no values.
        value: The mean; NaN if there are no values.
        moments: Entry (i, j) sums residual**i * share**j over the observations, where a share
            is a weight over ``weight``, and a residual is a share times (value - mean).
        groups: Takes the place of ``moments`` where there are groups, as one may span parts.
    """

    weight: float = 0.0
    value: float = math.nan
    moments: Floats = field(default_factory=lambda: np.zeros((5, 5)), repr=False)
    groups: _Groups | None = field(default=None, repr=False)

    @classmethod
    def of(cls, values: Floats, weights: Floats, keys: Keys | None = None) -> Self:
        """Summarise finite values with positive weights. ``keys`` come from ``group_keys``."""
        if not len(values):
            return cls()
        weight = float(weights.sum())
        shares = weights / weight
        # Measured from one of the values, the mean of equal values is exact.
        mean = float(values[0] + shares @ (values - values[0]))
        residuals = shares * (values - mean)
        if keys is None:
            return cls(weight, mean, _moments(residuals, shares))
        return cls(weight, mean, groups=_Groups.of(keys, shares, residuals))

    def __add__(self, other: "Mean") -> "Mean":
        if not self.weight or not other.weight:
            return self if self.weight else other
        weight = self.weight + other.weight
        mean = self.value + (other.value - self.value) * other.weight / weight
        sides = [(side, side.weight / weight, side.value - mean) for side in (self, other)]
        moments = sum(_moved(side.moments, share, shift) for side, share, shift in sides)
        tables = [(side.groups, share, shift) for side, share, shift in sides if side.groups]
        groups = None
        if tables:
            groups = _Groups.of(
                np.concatenate([table.keys for table, _, _ in tables]),
                np.concatenate([share * table.shares for table, share, _ in tables]),
                np.concatenate([s * (t.residuals + shift * t.shares) for t, s, shift in tables]),
                any(table.pooled for table, _, _ in tables),
            )
        return Mean(weight, mean, np.asarray(moments), groups)

    def scaled(self, factor: float) -> Self:
        """Return the summary with every weight multiplied by ``factor``."""
        return replace(self, weight=self.weight * factor)

    def interval(self, confidence: float = 0.95) -> Interval:
        """Return the mean with its interval, which is unbounded for one observation.

        Totals have long right tails, where Student's interval falls short, so the ends come
        from the cubic transformation of Hall (1992), which removes the skew of the t statistic.
        """
        moments = self.moments
        if self.groups is not None:
            moments = moments + _moments(self.groups.residuals, self.groups.shares)
        if not self.weight:
            return Interval(math.nan, math.nan, math.nan)
        square, count = float(moments[2, 0]), 1 / float(moments[0, 2])
        if moments[0, 0] < 2 or count <= 1 or not np.isfinite(moments[:, 0]).all():
            return Interval(self.value, -math.inf, math.inf)
        if square**2 <= 0:
            return Interval(self.value, self.value, self.value)
        error = math.sqrt(square * count / (count - 1))
        skew = float(moments[3, 0]) / square**1.5
        quantile = float(stdtrit(max(count - 1, 1), (1 + confidence) / 2))
        low, high = (self.value - error * _unskewed(t, skew) for t in (quantile, -quantile))
        return Interval(self.value, low, high)


def _unskewed(t: float, skew: float) -> float:
    if abs(skew) < 1e-6:
        return t
    return 3 / skew * (math.cbrt(1 + skew * (t - skew / 6)) - 1)


def _moments(residuals: Floats, shares: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(_powers(residuals) @ _powers(shares).T)


def _powers(values: Floats) -> Floats:
    powers = np.ones((len(_POWERS), len(values)))
    for power in _POWERS[1:]:
        np.multiply(powers[power - 1], values, out=powers[power])
    return powers


def _moved(moments: Floats, share: float, shift: float) -> Floats:
    """Restate moments for a whole of which they are ``share``, whose mean is ``shift`` lower."""
    moved = np.zeros_like(moments)
    with np.errstate(over="ignore", invalid="ignore"):
        for i in _POWERS:
            for k in range(i + 1):
                moved[i, : 5 - i] += (
                    _CHOOSE[i, k] * shift ** _POWERS[k] * moments[i - k, k:][: 5 - i]
                )
        return np.asarray(moved * share ** np.add.outer(_POWERS, _POWERS))


_CHOOSE = comb(_POWERS[:, None], _POWERS)
