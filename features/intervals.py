"""Confidence intervals for a mean of skewed, weighted and grouped values, whole or in parts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri, stdtrit

from ..datasets.logs.scenarios import Floats

Keys = NDArray[np.uint64]

# The confidence at which learners accept a change. One that wins by less would only fit noise.
ONE_STANDARD_ERROR = 0.68

# Beyond this, groups are pooled by their keys. A pool of independent groups is itself an
# independent group, so the interval stays valid while memory stays bounded.
_MOST_GROUPS = 2**16
_ORDERS = 4  # Moments of order 0 to 3 are kept.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Interval:
    """A mean, and the ends of its confidence interval."""

    mean: float
    low: float
    high: float

    def more_to_settle(self, count: int) -> int | None:
        """Return about how many more observations would show a mean of this size not to be 0.

        None if these ``count`` show that already, or give nothing to go by.
        """
        if not (self.mean and self.low <= 0 <= self.high and math.isfinite(self.high - self.low)):
            return None
        reach = ((self.low if self.mean > 0 else self.high) - self.mean) / self.mean
        # Errors shrink with the root of the count. Twice the bare need succeeds four times in five.
        return int(float(f"{count * (2 * min(abs(reach), 1e6) ** 2 - 1):.2g}"))


@dataclass(frozen=True)
class Hazard:
    """A rare value that a sample may lack. ``among`` further observations had it ``seen`` times."""

    value: float
    seen: float = 0
    among: float = 0


def extremes(values: Floats, among: float) -> list[Hazard]:
    """Return both tails of further values, which are worth ``among`` independent ones."""
    ranked = np.sort(values[np.isfinite(values)])
    ranks = [rank for rank in (1, 2, 4, 8) if rank <= len(ranked)]
    return [Hazard(float(ranked[place]), n, among) for n in ranks for place in (n - 1, -n)]


def difference(left: Floats | float, right: Floats | float) -> Floats:
    """Subtract, giving 0 where the two differ by rounding alone, and inf where either is inf."""
    finite = np.isfinite(left) & np.isfinite(right)
    gaps = np.subtract(left, right, out=np.full(np.shape(finite), np.inf), where=finite)
    return np.where(finite & (np.abs(gaps) <= _ROUNDING * np.abs(left)), 0.0, gaps)


def mean_interval(
    values: Floats,
    weights: Floats | None = None,
    groups: NDArray[Any] | None = None,
    confidence: float = 0.95,
    hazards: Iterable[Hazard] = (),
) -> Interval:
    """Return the weighted mean of finite values. Each group counts as one observation."""
    weights = np.ones(len(values)) if weights is None else weights
    mean = Mean.of(values, weights, group_keys(groups))
    return widened(mean.interval(confidence), mean.independent, hazards, confidence)


def widened(
    interval: Interval, count: float, hazards: Iterable[Hazard], confidence: float
) -> Interval:
    """Allow for each hazard at the highest rate that ``count`` observations could have missed.

    That rate is the bound of Clopper and Pearson (1934). On each side the largest allowance is
    added to the interval's own error as independent errors are: by their squares.
    """
    if not count:
        return interval

    def rate(seen: float, among: float) -> float:
        return (
            float(betaincinv(seen + 1, among - seen, (1 + confidence) / 2)) if seen < among else 1
        )

    moves = [0.0] + [
        (each.value - interval.mean) * min(rate(0, count), rate(each.seen, count + each.among))
        for each in hazards
    ]
    below = math.hypot(interval.mean - interval.low, min(moves))
    above = math.hypot(interval.high - interval.mean, max(moves))
    return Interval(interval.mean, interval.mean - below, interval.mean + above)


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
        shares, residuals = (np.bincount(places, v).astype(float) for v in (shares, residuals))
        return cls(distinct, shares, residuals, pooled)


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
    moments: Floats = field(default_factory=lambda: np.zeros((_ORDERS, _ORDERS)), repr=False)
    groups: _Groups | None = field(default=None, repr=False)

    @classmethod
    def of(cls, values: Floats, weights: Floats, keys: Keys | None = None) -> Self:
        """Summarise finite values with positive weights. ``keys`` come from ``group_keys``."""
        if not len(values):
            return cls()
        weight = float(weights.sum())
        shares = weights / weight
        # Measured from one of the values, the mean of equal values is exact.
        mean = float(values[0] + (shares * (values - values[0])).sum())
        if abs(mean) < _ROUNDING * float(np.abs(values).max()) / len(values):
            mean = 0.0  # Gains and losses cancel.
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

    @property
    def independent(self) -> float:
        """How many equal, independent observations the values are worth."""
        squares = self.moments[0, 2] + (0 if self.groups is None else (self.groups.shares**2).sum())
        return 1 / float(squares) if squares else 0.0

    def interval(self, confidence: float = 0.95) -> Interval:
        """Return the mean with its interval, which is unbounded for one observation.

        This is Student's interval, with each end moved to allow for skew. A heavy observation
        pulls the mean towards itself and so hides its own residual. As in the jackknife, the
        error is enlarged for that; and the degrees of freedom count the heavy ones.
        """
        if not self.weight:
            return Interval(math.nan, math.nan, math.nan)
        moments = self.moments
        if self.groups is not None:
            moments = moments + _moments(self.groups.residuals, self.groups.shares)
        square, usual_share = float(moments[2, 0]), float(moments[0, 2])
        if moments[0, 0] < 2 or usual_share >= 1 or not np.isfinite(moments[:, 0]).all():
            return Interval(self.value, -math.inf, math.inf)
        if square <= 0 or square**1.5 == 0:
            return Interval(self.value, self.value, self.value)
        pull = min(max(float(moments[2, 1]) / square, usual_share), math.sqrt(usual_share))
        error = math.sqrt(square * (1 - usual_share)) / (1 - pull)
        skew = float(moments[3, 0]) / square**1.5
        freedom = max(usual_share / float(moments[0, 3]) - 1, 1)
        student = float(stdtrit(freedom, (1 + confidence) / 2))
        inwards, outwards = _allowances(min(abs(skew), 1), confidence)
        short, long = error * max(student - inwards, 0), error * (student + outwards)
        below, above = (short, long) if skew > 0 else (long, short)
        return Interval(self.value, self.value - below, self.value + above)


def _allowances(skew: float, confidence: float) -> tuple[float, float]:
    """Return, in standard errors, how far the short end moves in and the tail's end moves out.

    ``skew`` is that of the mean: near 0 for a large sample, and near 1 if one value dominates.
    The terms are those in skew of the Edgeworth expansion of the t statistic, with
    two departures that were set by simulation. A sample understates the skew of its source, so
    the second term counts threefold. And a lone outlier says little about the other tail, so
    the short end then stays where Student has it.
    """
    z = float(ndtri((1 + confidence) / 2))
    first, second = (2 * z**2 + 1) / 6, max(z * (z**4 + 2 * z**2 - 3) / 18, 0)
    return first * skew * (1 - skew) ** 2, first * skew + 3 * second * skew**2


def _moments(residuals: Floats, shares: Floats) -> Floats:
    # Not a matrix product, whose rounding would depend on the number of threads.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.einsum("in,jn->ij", _powers(residuals), _powers(shares)))


def _powers(values: Floats) -> Floats:
    powers = np.ones((_ORDERS, len(values)))
    for power in range(1, _ORDERS):
        np.multiply(powers[power - 1], values, out=powers[power])
    return powers


def _moved(moments: Floats, share: float, shift: float) -> Floats:
    """Restate moments for a whole of which they are ``share``, whose mean is ``shift`` lower."""
    moved = np.zeros_like(moments)
    with np.errstate(over="ignore", invalid="ignore"):
        for power in range(_ORDERS):
            kept = _ORDERS - power
            for k in range(power + 1):  # The binomial theorem on (residual + shift * share).
                terms = moments[power - k, k : k + kept]
                moved[power, :kept] += math.comb(power, k) * np.float64(shift) ** k * terms
        return np.asarray(moved * share ** np.indices(moved.shape).sum(axis=0))
