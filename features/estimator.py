"""The estimate of a policy's mean from a log, which may be partial, grouped and in time order.

Every held-out figure comes from here: totals, savings, targets and frontiers. A search that the
log cannot replay is bounded (Manski 1990), and those seen by exploration stand in for it, weighted
by one over their propensity. Summaries of two parts of a log add up, so a log may be streamed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats
from .clusters import Clusters, Rows
from .intervals import Interval, Mean, TailEvent, binomial, difference, widened

_FEW = 100  # Of so many searches, exploration at 5% would nearly always have shown one.


@dataclass(frozen=True, eq=False)
class Gaps:
    """What a partial log tells of one figure, scenario by scenario.

    Attributes:
        chances: The propensity: how likely the log was to hold all that the search needs. It is 0
            if the log does not.
        lower, upper: Bounds on the figure.
        proxies: Finite predictions of it, in which the scenario's own exploration had no part.
    """

    chances: Floats
    lower: Floats
    upper: Floats
    proxies: Floats | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """One figure of a search in each scenario, such as its total or its price.

    Attributes:
        values: inf where the search has no such figure, and a guess where the log cannot tell.
        gaps: Set if the log is partial.
        counts: The share of a policy's random draws that have the figure, if not all or none do.
    """

    values: Floats
    gaps: Gaps | None = None
    counts: Floats | None = None

    def take(self, rows: Rows) -> "Observations":
        """Return the scenarios at the given positions."""
        counts = None if self.counts is None else self.counts[rows]
        return Observations(self.values[rows], self.gaps and taken(self.gaps, rows), counts)

    @property
    def served(self) -> Floats:
        """For each scenario, the share of draws that have the figure."""
        return np.where(np.isfinite(self.values), 1.0 if self.counts is None else self.counts, 0.0)

    def __sub__(self, other: "Observations") -> "Observations":
        """Return the paired differences, which are inf where either has no figure."""
        ours, theirs, gaps = self.gaps, other.gaps, None
        if ours and theirs:
            proxies = None
            if ours.proxies is not None and theirs.proxies is not None:
                proxies = difference(ours.proxies, theirs.proxies)
            bounds = difference(ours.lower, theirs.upper), difference(ours.upper, theirs.lower)
            # One draw decides all of a search's exploration, so the rarer side sets the chance.
            gaps = Gaps(np.minimum(ours.chances, theirs.chances), *bounds, proxies)
        whole = self.counts is None and other.counts is None
        counts = None if whole else np.minimum(self.served, other.served)
        return Observations(difference(self.values, other.values), gaps, counts)

    def mixed(self, other: "Observations", share: float) -> "Observations":
        """Return the means of a policy that follows ``other`` in this share of its searches."""
        ours, theirs = (1 - share) * self.served, share * other.served
        counts = ours + theirs

        def blend(left: Floats, right: Floats) -> Floats:
            sums = np.where(ours > 0, left, 0) * ours + np.where(theirs > 0, right, 0) * theirs
            return np.asarray(np.divide(sums, counts, np.full(len(sums), np.inf), where=counts > 0))

        gaps = None
        if (left := self.gaps) and (right := other.gaps):
            bounds = blend(left.lower, right.lower), blend(left.upper, right.upper)
            gaps = Gaps(np.minimum(left.chances, right.chances), *bounds)
        return Observations(blend(self.values, other.values), gaps, counts)


class _Summary(Protocol):
    def __add__(self, other: Self) -> Self: ...

    def scaled(self, factor: float) -> Self: ...


S = TypeVar("S", bound=_Summary)
T = TypeVar("T")


def taken(arrays: T, rows: Rows) -> T:
    """Return a dataclass of arrays, some of which may be None, at the given positions."""
    return type(arrays)(*(None if a is None else a[rows] for a in vars(arrays).values()))


def added(left: Any, right: Any) -> list[Any]:
    """Return the sums of the fields of two dataclasses."""
    return [getattr(left, each.name) + getattr(right, each.name) for each in fields(left)]


@dataclass(frozen=True, eq=False)
class Strata(Generic[S]):
    """A summary of searches, kept apart by how the log comes to know them.

    Attributes:
        certain: Those that the log was bound to hold.
        sampled: Those that it holds by exploration, each weighted by one over its propensity.
        guessed: Those that it does not hold.
        counts, weights: The numbers of these three, and their weights as logged.
        inflated: The weight of the sampled ones after that division.
    """

    certain: S
    sampled: S
    guessed: S
    counts: Floats
    weights: Floats
    inflated: float

    @classmethod
    def of(
        cls, summarise: Callable[[Rows, Floats], S], weights: Floats, gaps: Gaps | None
    ) -> "Strata[S]":
        """Sort the searches. ``summarise`` is given some rows and their weights."""
        strata: list[Rows] = [slice(None), slice(0), slice(0)]
        inflated = weights
        if gaps is not None:
            strata = [gaps.chances == 1, (gaps.chances > 0) & (gaps.chances < 1), gaps.chances == 0]
            inflated = weights / np.where(gaps.chances > 0, gaps.chances, 1)
        certain, sampled, guessed = (summarise(rows, inflated[rows]) for rows in strata)
        counts, sums = np.array([(weights[rows].size, weights[rows].sum()) for rows in strata]).T
        return cls(certain, sampled, guessed, counts, sums, float(inflated[strata[1]].sum()))

    def __add__(self, other: "Strata[S]") -> "Strata[S]":
        return Strata(*added(self, other))

    @property
    def explored(self) -> int:
        """The number of searches that the log holds by exploration."""
        return int(self.counts[1])

    @property
    def unknown(self) -> int:
        """The number of searches that it does not hold."""
        return int(self.counts[2])

    @property
    def coverage(self) -> float:
        """The share of searches that it holds."""
        return float(self.weights[:2].sum() / self.weights.sum())

    def whole(self) -> S:
        """Estimate the summary of all searches.

        The sampled searches stand for all that were not certain. Their weights are scaled to
        match, which also allows for a log that explored only for a while.
        """
        if not self.explored:
            return self.certain + self.guessed
        return self.certain + self.sampled.scaled(float(self.weights[1:].sum()) / self.inflated)


@dataclass(frozen=True, eq=False)
class _Range:
    """The least and the greatest of some numbers."""

    least: float = math.inf
    most: float = -math.inf

    def __add__(self, other: "_Range") -> "_Range":
        return _Range(min(self.least, other.least), max(self.most, other.most))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean of one figure. All but ``strata`` are empty unless the log is partial.

    Attributes:
        lower, upper: The means of the bounds.
        proxy: The mean proxy of all searches but the certain ones.
        residual: The mean of the values less their proxies, among the sampled ones.
        plausible: The range of those proxies, and of the sampled values.
    """

    strata: Strata[Mean]
    lower: Mean = field(default_factory=Mean)
    upper: Mean = field(default_factory=Mean)
    proxy: Mean = field(default_factory=Mean)
    residual: Mean = field(default_factory=Mean)
    plausible: _Range = _Range()

    @classmethod
    def of(cls, found: Observations, weights: Floats, clusters: Clusters) -> "Estimate":
        """Sum up the observations of scenarios with these weights."""
        gaps, values = found.gaps, found.values
        if found.counts is not None:
            weights = weights * found.counts

        def mean(values: Floats, rows: Rows, weights: Floats) -> Mean:
            some, among = values[rows], clusters[rows]
            if (kept := np.isfinite(some) & (weights > 0)).all():
                return Mean.of(some, weights, among)
            return Mean.of(some[kept], weights[kept], among[kept])

        strata = Strata.of(lambda rows, own: mean(values, rows, own), weights, gaps)
        if gaps is None:
            return cls(strata)
        lower, upper = (mean(end, slice(None), weights) for end in (gaps.lower, gaps.upper))
        if gaps.proxies is None:
            return cls(strata, lower, upper)
        uncertain: Bools = gaps.chances < 1
        sampled = uncertain & (gaps.chances > 0)
        possible = np.append(
            gaps.proxies[uncertain], values[sampled if sampled.any() else uncertain]
        )
        possible = possible[np.isfinite(possible)]
        return cls(
            strata,
            lower,
            upper,
            mean(gaps.proxies, uncertain, weights[uncertain]),
            mean(values - gaps.proxies, sampled, weights[sampled] / gaps.chances[sampled]),
            _Range(possible.min(initial=np.inf), possible.max(initial=-np.inf)),
        )

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*added(self, other))

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest mean that a partial log allows."""
        if not self.strata.unknown:
            return (self.strata.whole().value,) * 2
        return self.lower.value, self.upper.value

    def interval(
        self, confidence: float, tail_events: Sequence[TailEvent] = (), share: bool = False
    ) -> Interval:
        """Return the mean, with an interval that allows for all that the log lacks.

        Args:
            share: Whether the values lie between 0 and 1.
        """

        def around(mean: Mean, found: Interval | None = None) -> Interval:
            found = found or mean.interval(confidence)
            if not share or not mean.weight:
                return widened(found, mean.independent, tail_events, confidence)
            # The binomial counts a group as one. The plain interval tells if heavy ones differ.
            exact = binomial(mean.value, mean.independent / mean.design_effect, confidence)
            found = Interval(exact.mean, min(exact.low, found.low), max(exact.high, found.high))
            found = widened(found, mean.independent, tail_events, confidence)
            return Interval(found.mean, max(found.low, 0.0), min(found.high, 1.0))

        whole, explored = self.strata.whole(), self.strata.explored
        if not self.strata.unknown:
            return around(whole)
        lower, upper = around(self.lower), around(self.upper)
        found = self._doubly_robust(whole.interval(confidence), confidence)
        mean = upper.mean if math.isnan(found.mean) else np.clip(found.mean, lower.mean, upper.mean)
        low, high = lower.low, upper.high
        # A log that explores may by chance have explored none of a few searches.
        by_chance = self.proxy.weight and self.strata.unknown <= _FEW
        if (explored or by_chance) and whole.weight:
            found = around(whole, found if share else self._one_more(found, float(mean)))
            low, high = max(found.low, low), min(found.high, high)
        return Interval(float(mean), float(min(low, mean)), float(max(high, mean)))

    def _one_more(self, found: Interval, mean: float) -> Interval:
        """Move each end as far as one more sampled search would, if it lay at its bound.

        A small sample may have missed the rare, dear searches. The bounds of a branching plan
        are far too wide for this, so it goes no further than any proxy does.
        """
        down, up, weights = mean - self.lower.value, self.upper.value - mean, self.strata.weights
        if self.proxy.weight:
            uncertain = float(weights[1:].sum() / weights.sum())
            usual = (self.strata.sampled if self.strata.explored else self.strata.guessed).value
            down = min(down, uncertain * (usual - self.plausible.least))
            up = min(up, uncertain * (self.plausible.most - usual))
        count = self.strata.explored + 1
        return Interval(
            found.mean, found.low - max(down, 0) / count, found.high + max(up, 0) / count
        )

    def _doubly_robust(self, plain: Interval, confidence: float) -> Interval:
        """Return the doubly robust estimate (Robins et al. 1994), unless ``plain`` is narrower.

        It takes the proxies of all uncertain searches, and asks of the sample only how far the
        values lie from them. A poor proxy widens it, but cannot bias it.
        """
        if not self.residual.weight or not math.isclose(self.residual.weight, self.strata.inflated):
            return plain  # Some sampled search has no value.
        gap = self.residual.interval(confidence)
        whole = self.strata.certain + replace(self.proxy, value=self.proxy.value + gap.mean)
        rough, share = whole.interval(confidence), self.proxy.weight / whole.weight
        low = rough.mean - math.hypot(rough.mean - rough.low, share * (gap.mean - gap.low))
        high = rough.mean + math.hypot(rough.high - rough.mean, share * (gap.high - gap.mean))
        return Interval(rough.mean, low, high) if high - low < plain.high - plain.low else plain
