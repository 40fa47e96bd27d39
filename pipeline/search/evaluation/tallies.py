"""Summaries of many searches, which add up across the parts of a log. Lower is better here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.intervals import Hazard, Interval, Keys, Mean, difference, widened
from ....features.spread import Spread


@dataclass(frozen=True, eq=False)
class Searches:
    """One search a scenario. From ``chances`` on, the arrays are for a partial log.

    Attributes:
        totals: inf where the search ends with no answer.
        paid, probes, gave_up: The prices paid, the probes made, and 1 where it chose no box.
        drawn: The totals of one draw, where the arrays above are means over a rule's draws.
        chances: How likely the log was to hold all that the search needs; 0 if it does not, in
            which case the arrays above are guesses.
        lower, upper: Bounds on the total.
        proxies: Finite stand-ins for the totals, which exploration had no part in.
        context_paid: The part of ``paid`` that went on the context.
    """

    totals: Floats
    paid: Floats
    probes: Floats
    gave_up: Floats
    drawn: Floats | None = None
    chances: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    proxies: Floats | None = None
    context_paid: Floats | None = None

    def take(self, rows: Ints | Bools) -> "Searches":
        """Return the searches at the given positions."""
        arrays = {item.name: getattr(self, item.name) for item in fields(self)}
        return Searches(**{name: a[rows] for name, a in arrays.items() if a is not None})

    def __sub__(self, other: "Searches") -> "Searches":
        """Return the paired differences, which are inf where either search has no answer."""
        paired = Searches(
            difference(self.totals, other.totals),
            self.paid - other.paid,
            self.probes - other.probes,
            self.gave_up - other.gave_up,
        )
        if self.chances is None or other.chances is None:
            return paired
        assert self.lower is not None and self.upper is not None
        assert other.lower is not None and other.upper is not None
        assert self.proxies is not None and other.proxies is not None
        return replace(
            paired,
            chances=np.minimum(self.chances, other.chances),
            lower=difference(self.lower, other.upper),
            upper=difference(self.upper, other.lower),
            proxies=difference(self.proxies, other.proxies),
        )


@dataclass(frozen=True, eq=False)
class Figures:
    """Weighted sums over some searches.

    Attributes:
        count, weight: The number of searches and their weight, with those that had no answer.
        total, spread: The totals of the rest.
        paid, probes, context_paid: Weighted sums over the rest.
        unserved, gave_up: The weight of those with no total, and of those that chose no box.
    """

    count: int = 0
    weight: float = 0.0
    total: Mean = field(default_factory=Mean)
    spread: Spread = field(default_factory=Spread)
    paid: float = 0.0
    probes: float = 0.0
    unserved: float = 0.0
    gave_up: float = 0.0
    context_paid: float = 0.0

    @classmethod
    def of(cls, searches: Searches, weights: Floats, keys: Keys | None, detail: int) -> Self:
        """Sum up the searches, keeping ``detail`` bins for their quantiles."""
        count, weight = len(weights), float(weights.sum())
        served = np.isfinite(searches.totals)
        unserved, gave_up = float(weights[~served].sum()), float((weights * searches.gave_up).sum())
        if not served.all():
            searches, weights, keys = searches.take(served), weights[served], pick(keys, served)
        drawn = searches.totals if searches.drawn is None else searches.drawn
        return cls(
            count,
            weight,
            Mean.of(searches.totals, weights, keys),
            Spread.of(drawn, weights, detail) if detail else Spread(),
            float((weights * searches.paid).sum()),
            float((weights * searches.probes).sum()),
            unserved,
            gave_up,
            0.0 if searches.context_paid is None else float(weights @ searches.context_paid),
        )

    def __add__(self, other: "Figures") -> "Figures":
        return Figures(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def scaled(self, factor: float) -> "Figures":
        """Return the sums with every weight multiplied by ``factor``."""
        return Figures(
            self.count,
            self.weight * factor,
            self.total.scaled(factor),
            self.spread.scaled(factor),
            self.paid * factor,
            self.probes * factor,
            self.unserved * factor,
            self.gave_up * factor,
            self.context_paid * factor,
        )

    def per_search(self, weighted_sum: float) -> float:
        """Turn ``paid`` or ``probes`` into a mean."""
        return weighted_sum / self.total.weight if self.total.weight else math.nan


@dataclass(frozen=True, eq=False)
class Tally:
    """The searches of one policy, sorted by how the log comes to know them.

    Attributes:
        certain: Those that the log was bound to hold.
        sampled: Those that it holds by exploration, each weighted by one over its chance.
        guessed: Those that it does not hold.
        sampled_weight: The weight of the sampled ones before that division.
        lower, upper: The bounds on all totals, if the log is partial.
        proxy: The proxies of all searches but the certain ones.
        residual: The totals less the proxies, of the sampled ones.
        plausible: The spread of those proxies, and of the sampled totals.
    """

    certain: Figures
    sampled: Figures = field(default_factory=Figures)
    guessed: Figures = field(default_factory=Figures)
    sampled_weight: float = 0.0
    lower: Mean = field(default_factory=Mean)
    upper: Mean = field(default_factory=Mean)
    proxy: Mean = field(default_factory=Mean)
    residual: Mean = field(default_factory=Mean)
    plausible: Spread = field(default_factory=Spread)

    @classmethod
    def of(cls, searches: Searches, weights: Floats, keys: Keys | None, detail: int = 0) -> Self:
        """Sum up the searches, keeping ``detail`` bins for their quantiles."""
        chances = searches.chances
        if chances is None or searches.lower is None or searches.upper is None:
            return cls(Figures.of(searches, weights, keys, detail))
        inflated = weights / np.where(chances > 0, chances, 1)
        sampled = (chances > 0) & (chances < 1)

        def figures(rows: Bools) -> Figures:
            return Figures.of(searches.take(rows), inflated[rows], pick(keys, rows), detail)

        def mean(values: Floats, weights: Floats, among: Bools | bool = True) -> Mean:
            rows = among & np.isfinite(values)
            return Mean.of(values[rows], weights[rows], pick(keys, rows))

        proxies = np.zeros(len(weights)) if searches.proxies is None else searches.proxies
        possible = np.append(proxies[chances < 1], searches.totals[sampled])
        possible = possible[np.isfinite(possible)]
        return cls(
            figures(chances == 1),
            figures(sampled),
            figures(chances == 0),
            float(weights[sampled].sum()),
            mean(searches.lower, weights),
            mean(searches.upper, weights),
            mean(proxies, weights, chances < 1),
            mean(searches.totals - proxies, inflated, sampled),
            Spread.of(possible, np.ones(len(possible))),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def count(self) -> int:
        """The number of searches."""
        return self.certain.count + self.sampled.count + self.guessed.count

    @property
    def coverage(self) -> float:
        """The share of searches that the log holds in full."""
        held = self.certain.weight + self.sampled_weight
        return held / (held + self.guessed.weight)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest mean total that a partial log allows."""
        if not self.guessed.count:
            return (self.figures().total.value,) * 2
        return self.lower.value, self.upper.value

    def figures(self) -> Figures:
        """Estimate the sums over all searches.

        The sampled searches stand for all that were not certain. Their weights are scaled to
        match, which also allows for a log that explored only for a while.
        """
        if not self.sampled.count:
            return self.certain + self.guessed
        uncertain = self.sampled_weight + self.guessed.weight
        return self.certain + self.sampled.scaled(uncertain / self.sampled.weight)

    def interval(self, confidence: float, hazards: Iterable[Hazard] = ()) -> Interval:
        """Return the mean total, with an interval that allows for all that the log lacks."""
        count = self.figures().total.independent
        return widened(self._interval(confidence), count, hazards, confidence)

    def _interval(self, confidence: float) -> Interval:
        if not self.guessed.count:
            return self.figures().total.interval(confidence)
        lower, upper = self.lower.interval(confidence), self.upper.interval(confidence)
        estimate = self._estimate(confidence)
        if math.isnan(estimate.mean):
            return Interval(upper.mean, lower.low, upper.high)
        mean = min(max(estimate.mean, lower.mean), upper.mean)
        if not self.sampled.count:
            return Interval(mean, min(lower.low, mean), max(upper.high, mean))
        # A small sample may have missed the rare, dear searches. So each end moves as far as
        # one more sampled search would move the mean, if it lay at its bound. The bounds of a
        # branching plan are far too wide for that, so it goes no further than any guess does.
        share, ends = 1 / (self.sampled.count + 1), self.plausible.values
        least, most = (ends[0], ends[-1]) if len(ends) else (-math.inf, math.inf)
        low = max(estimate.low - share * max(mean - max(lower.mean, least), 0), lower.low)
        high = min(estimate.high + share * max(min(upper.mean, most) - mean, 0), upper.high)
        return Interval(mean, min(low, mean), max(high, mean))

    def _estimate(self, confidence: float) -> Interval:
        """Return the doubly robust estimate, or the weighted mean if its interval is narrower.

        The former takes the proxies of all uncertain searches, and asks of the sample only how far
        the totals lie from them (Robins et al. 1994). A poor proxy widens it, but cannot bias it.
        """
        plain = self.figures().total.interval(confidence)
        if not self.residual.weight or self.sampled.unserved:
            return plain
        gap = self.residual.interval(confidence)
        whole = self.certain.total + replace(self.proxy, value=self.proxy.value + gap.mean)
        rough, share = whole.interval(confidence), self.proxy.weight / whole.weight
        low = rough.mean - math.hypot(rough.mean - rough.low, share * (gap.mean - gap.low))
        high = rough.mean + math.hypot(rough.high - rough.mean, share * (gap.high - gap.mean))
        return Interval(rough.mean, low, high) if high - low < plain.high - plain.low else plain


def pick(keys: Keys | None, rows: Ints | Bools) -> Keys | None:
    """Return the keys of the groups at the given positions, if there are groups."""
    return None if keys is None else keys[rows]
