"""Confidence intervals for a mean of skewed, weighted and dependent values, whole or in parts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from ..datasets.logs.scenarios import Floats
from .clusters import INDEPENDENT, Clusters, ClusterSums

# The confidence at which learners accept a change. One that wins by less would only fit noise.
ONE_STANDARD_ERROR = 0.68
LASTING = 1.5  # A smaller design effect is often chance.

_BATCHES = 16  # The stretches of time whose means are compared.
_MOST_CORRELATION = 0.7  # Between neighbouring stretches. It leaves three independent ones.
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
class TailEvent:
    """A tail event: a rare value that a sample may lack.

    Attributes:
        seen, among: So many further observations had it so many times.
        lasts: For how many observations in a row it may occur.
        most: The highest rate that it can have, by other evidence.
        overlaps: Whether the sample's own error may allow for it already.
    """

    value: float
    seen: float = 0
    among: float = 0
    lasts: float = 1
    most: float = 1
    overlaps: bool = False

    def rate(self, count: float, confidence: float) -> float:
        """Return the highest rate at which ``count`` observations could have missed it."""
        evidence = (0, count / self.lasts), (self.seen, (count + self.among) / self.lasts)
        return min(self.most, *(binomial(k / n, n, confidence).high for k, n in evidence))


def binomial(share: float, count: float, confidence: float) -> Interval:
    """Return the interval of Clopper and Pearson (1934). The counts need not be whole."""
    share = min(max(share, 0.0), 1.0)
    hits, misses, tail = share * count, (1 - share) * count, (1 - confidence) / 2
    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return Interval(share, low, high)


def two_sided(confidence: float) -> float:
    """Return the level of an interval each of whose ends holds with this confidence."""
    return max(2 * confidence - 1, 1e-9)


def extremes(values: Floats, among: float) -> list[TailEvent]:
    """Return both tails of further values, which are worth ``among`` independent ones."""
    ranked = np.sort(values[np.isfinite(values)])
    ranks = [rank for rank in (1, 2, 4, 8) if rank <= len(ranked)]
    return [TailEvent(float(ranked[place]), n, among) for n in ranks for place in (n - 1, -n)]


def difference(left: Floats | float, right: Floats | float) -> Floats:
    """Subtract, giving 0 where the two differ by rounding alone, and inf where either is inf."""
    finite = np.isfinite(left) & np.isfinite(right)
    gaps = np.subtract(left, right, out=np.full(np.shape(finite), np.inf), where=finite)
    return np.where(finite & (np.abs(gaps) <= _ROUNDING * np.abs(left)), 0.0, gaps)


def mean_interval(
    values: Floats,
    weights: Floats | None = None,
    clusters: Clusters = INDEPENDENT,
    confidence: float = 0.95,
    tail_events: Iterable[TailEvent] = (),
) -> Interval:
    """Return the weighted mean of finite values, with its interval."""
    weights = np.ones(len(values)) if weights is None else weights
    mean = Mean.of(values, weights, clusters)
    return widened(mean.interval(confidence), mean.independent, tail_events, confidence)


def widened(
    interval: Interval, count: float, tail_events: Iterable[TailEvent], confidence: float
) -> Interval:
    """Allow for each tail event at the highest rate that ``count`` observations could have missed.

    On each side the largest allowance is added to the interval's own error as independent errors
    are: by their squares.
    """
    if not count:
        return interval
    moves = {True: [0.0], False: [0.0]}
    for each in tail_events:
        moves[each.overlaps].append((each.value - interval.mean) * each.rate(count, confidence))
    below = math.hypot(max(interval.mean - interval.low, -min(moves[True])), min(moves[False]))
    above = math.hypot(max(interval.high - interval.mean, max(moves[True])), max(moves[False]))
    return Interval(interval.mean, interval.mean - below, interval.mean + above)


class _Error(NamedTuple):
    """A mean's standard error, and how far its interval reaches on each side."""

    standard: float
    below: float
    above: float


class _InTime(NamedTuple):
    """An error, by what factor time raised its square, and how many batches are independent."""

    error: _Error
    design_effect: float = 1.0
    batches: float = _BATCHES


@dataclass(frozen=True, eq=False)
class Mean:
    """A weighted mean with all that its interval needs. The Means of two parts add up.

    Attributes:
        weight: The sum of the weights; 0 if there are no values.
        value: The mean; NaN if there are no values.
        moments: Entry (i, j) sums residual**i * share**j over the observations, where a share
            is a weight over ``weight``, and a residual is a share times (value - mean).
        groups: Takes the place of ``moments`` where there are groups, as one may span parts.
        periods: The same sums for each moment, if there are times.
    """

    weight: float = 0.0
    value: float = math.nan
    moments: Floats = field(default_factory=lambda: np.zeros((_ORDERS, _ORDERS)), repr=False)
    groups: ClusterSums | None = field(default=None, repr=False)
    periods: ClusterSums | None = field(default=None, repr=False)

    @classmethod
    def of(cls, values: Floats, weights: Floats, clusters: Clusters = INDEPENDENT) -> Self:
        """Summarise finite values with positive weights."""
        if not len(values):
            return cls()
        weight = float(weights.sum())
        shares = weights / weight
        # Measured from one of the values, the mean of equal values is exact.
        mean = float(values[0] + (shares * (values - values[0])).sum())
        if abs(mean) < _ROUNDING * float(np.abs(values).max()) / len(values):
            mean = 0.0  # Gains and losses cancel.
        residuals = shares * (values - mean)
        periods = None if clusters.moments is None else clusters.moments.sums(shares, residuals)
        if clusters.groups is None:
            return cls(weight, mean, _moments(residuals, shares), None, periods)
        return cls(weight, mean, groups=clusters.groups.sums(shares, residuals), periods=periods)

    def __add__(self, other: "Mean") -> "Mean":
        if not self.weight or not other.weight:
            return self if self.weight else other
        weight = self.weight + other.weight
        mean = self.value + (other.value - self.value) * other.weight / weight
        sides = [(side, side.weight / weight, side.value - mean) for side in (self, other)]
        moments = sum(_moved(side.moments, share, shift) for side, share, shift in sides)
        groups = ClusterSums.merged((side.groups, share, shift) for side, share, shift in sides)
        periods = ClusterSums.merged((side.periods, share, shift) for side, share, shift in sides)
        return Mean(weight, mean, np.asarray(moments), groups, periods)

    def scaled(self, factor: float) -> Self:
        """Return the summary with every weight multiplied by ``factor``."""
        return replace(self, weight=self.weight * factor)

    @property
    def independent(self) -> float:
        """How many equal, independent observations the values are worth, time aside."""
        squares = self.moments[0, 2] + (0 if self.groups is None else (self.groups.shares**2).sum())
        return 1 / float(squares) if squares else 0.0

    @property
    def design_effect(self) -> float:
        """By what factor dependence in time multiplies the variance of the mean (Kish 1965)."""
        return self._in_time(0.95).design_effect

    def spells(self, doubted: bool) -> list[TailEvent]:
        """If values come in runs, return their mean as a tail event for a later sample.

        A sample of only a few runs says little against it. If the mean is ``doubted``, the ends of
        its interval take its place.
        """
        found = self._in_time(0.95)
        if self.periods is None or found.design_effect < LASTING:
            return []
        batches = np.divide(*self.periods.batches(_BATCHES))
        ends = np.clip([-found.error.below, found.error.above], batches.min(), batches.max())
        ends = ends if doubted else np.zeros(1)
        lasts = self.independent / found.batches
        return [TailEvent(self.value + end, lasts=lasts, overlaps=True) for end in ends.tolist()]

    def interval(self, confidence: float = 0.95) -> Interval:
        """Return the mean with its interval, which is unbounded for one observation."""
        if not self.weight:
            return Interval(math.nan, math.nan, math.nan)
        _, below, above = self._in_time(confidence).error
        return Interval(self.value, self.value - below, self.value + above)

    @cached_property
    def _unit_moments(self) -> Floats:
        if self.groups is None:
            return self.moments
        return self.moments + _moments(self.groups.residuals, self.groups.shares)

    def _in_time(self, confidence: float) -> _InTime:
        """Return the error with dependence in time.

        This is the method of batch means. Batches that are shorter than a spell resemble their
        neighbours, which is allowed for as in a first-order autoregression. Only the variance
        that the batches show beyond the plain one has their few degrees of freedom, so
        independent values keep nearly their plain interval.
        """
        plain = _error(self._unit_moments, confidence)
        if self.periods is None or not 0 < plain.standard < math.inf:
            return _InTime(plain)
        residuals, shares = self.periods.batches(_BATCHES)
        batched = _error(_moments(residuals, shares), confidence)
        if not plain.standard < batched.standard < math.inf:
            return _InTime(plain)
        count, ratio = len(shares), (batched.standard / plain.standard) ** 2
        rho = float((residuals[1:] * residuals[:-1]).sum() / (residuals**2).sum())
        rho = min(max(rho + (1 + 3 * rho) / count, 0), _MOST_CORRELATION)  # Less its bias.
        factor = (1 + rho) / (1 - rho)
        fewer, usual = stdtrit([max(count / factor - 1, 1), count - 1], (1 + confidence) / 2)
        extra = math.sqrt((1 - 1 / ratio) * factor) * float(fewer / usual)
        error = _Error(*(math.hypot(a, extra * b) for a, b in zip(plain, batched, strict=True)))
        return _InTime(error, 1 + (ratio - 1) * factor, count / factor)


def _error(moments: Floats, confidence: float) -> _Error:
    """Return the error of a mean of independent observations.

    This is Student's interval, with each end moved to allow for skew. A heavy observation
    pulls the mean towards itself and so hides its own residual. As in the jackknife, the
    error is enlarged for that; and the degrees of freedom count the heavy ones.
    """
    square, usual_share = float(moments[2, 0]), float(moments[0, 2])
    if moments[0, 0] < 2 or usual_share >= 1 or not np.isfinite(moments[:, 0]).all():
        return _Error(math.inf, math.inf, math.inf)
    if square <= 0 or square**1.5 == 0:
        return _Error(0.0, 0.0, 0.0)
    pull = min(max(float(moments[2, 1]) / square, usual_share), math.sqrt(usual_share))
    error = math.sqrt(square * (1 - usual_share)) / (1 - pull)
    skew = float(moments[3, 0]) / square**1.5
    freedom = max(usual_share / float(moments[0, 3]) - 1, 1)
    student = float(stdtrit(freedom, (1 + confidence) / 2))
    inwards, outwards = _allowances(min(abs(skew), 1), confidence)
    short, long = error * max(student - inwards, 0), error * (student + outwards)
    return _Error(error, short, long) if skew > 0 else _Error(error, long, short)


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
