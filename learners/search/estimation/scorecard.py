"""Summaries of a policy's searches, which add up over the parts of a log."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.clusters import Clusters, Rows
from ....features.estimator import Estimate, Strata, added
from ....features.intervals import Interval, TailEvent
from ....features.spread import Spread
from ....policies.search.target import Target
from .searches import Searches


def internal(measure: str, value: float, sign: float) -> float:
    """Turn a figure of the user's into one in which lower is better, or back."""
    if measure in ("paid", "wait", "paid+wait"):
        return value
    return 1 - value if measure == "success" else sign * value


def limit_of(target: Target, sign: float) -> float:
    """Return the most that the target allows of its measure, and what rounding may add."""
    limit = internal(target.measure, target.level, sign)
    return limit + 1e-12 * abs(limit)


@dataclass(frozen=True, eq=False)
class Usage:
    """Weighted sums over some searches, for the figures that need no interval.

    Attributes:
        served, unserved: The weight of the searches that have a total, and of the others.
        gave_up: The weight of those that chose no box.
        paid, context_paid, probes, spread: Of those that have a total.
    """

    served: float
    unserved: float
    gave_up: float
    paid: float
    context_paid: float
    probes: float
    spread: Spread

    @classmethod
    def of(cls, searches: Searches, rows: Rows, weights: Floats, detail: int) -> Self:
        """Sum up some searches, keeping ``detail`` bins for the quantiles of their totals."""
        served, drawn = searches.measures["total"].take(rows).served, searches.drawn[rows]
        kept, amounts = weights * served, (searches.paid, searches.context_paid, searches.probes)
        paid, context_paid, probes = (float((kept * each[rows]).sum()) for each in amounts)
        gave_up = float((weights * searches.gave_up[rows]).sum())
        spread = Spread.of(drawn[np.isfinite(drawn)], weights[np.isfinite(drawn)], detail)
        unserved = float((weights - kept).sum())
        return cls(float(kept.sum()), unserved, gave_up, paid, context_paid, probes, spread)

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*added(self, other))

    def scaled(self, factor: float) -> "Usage":
        """Return the sums with every weight multiplied by ``factor``."""
        sums = {name: value * factor for name, value in vars(self).items() if name != "spread"}
        return Usage(**sums, spread=self.spread.scaled(factor))

    def per_search(self, weighted_sum: float) -> float:
        """Turn a sum over the searches that have a total into a mean."""
        return weighted_sum / self.served if self.served else math.nan


@dataclass(frozen=True, eq=False)
class Scorecard:
    """One policy on some scenarios.

    Attributes:
        estimates: Of each measure that was asked for.
        excess: Of each of those less another policy's, scenario by scenario.
    """

    usage: Strata[Usage]
    estimates: Mapping[str, Estimate]
    excess: Mapping[str, Estimate] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        searches: Searches,
        measures: Iterable[str],
        weights: Floats,
        clusters: Clusters,
        over: Searches | None = None,
        detail: int = Spread.size,
    ) -> Self:
        """Sum up the searches, and compare them with those of ``over``."""
        own = {name: searches.measures[name] for name in measures}
        usage = Strata.of(
            lambda rows, some: Usage.of(searches, rows, some, detail),
            weights,
            searches.measures["total"].gaps,
        )
        card = cls(usage, {name: Estimate.of(own[name], weights, clusters) for name in own})
        if over is None:
            return card
        paired = {name: own[name] - over.measures[name] for name in own}
        return replace(card, excess={n: Estimate.of(paired[n], weights, clusters) for n in own})

    def __add__(self, other: "Scorecard") -> "Scorecard":
        return Scorecard(
            self.usage + other.usage,
            {name: each + other.estimates[name] for name, each in self.estimates.items()},
            {name: each + other.excess[name] for name, each in self.excess.items()},
        )

    def figure(
        self, measure: str, sign: float, confidence: float, tail_events: Sequence[TailEvent]
    ) -> Interval:
        """Return a measure as the user reads it. The cost is that of searches that have one."""
        found = self.estimates[measure].interval(confidence, tail_events, measure == "success")
        mean, *ends = (internal(measure, end, sign) for end in vars(found).values())
        return Interval(mean, min(ends), max(ends))
