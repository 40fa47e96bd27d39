"""Means of price, cost and success with their intervals, which add up over the parts of a log."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from scipy.special import betaincinv

from ....datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ....features.intervals import Hazard, Interval, Keys, Mean, group_keys, widened
from ....policies.search.policy import Policy
from ....policies.search.target import Target
from .readings import MEASURES, Readings


def two_sided(confidence: float) -> float:
    """Return the level of an interval each of whose ends holds with this confidence."""
    return max(2 * confidence - 1, 1e-9)


def binomial(share: float, count: float, confidence: float) -> Interval:
    """Return the interval of Clopper and Pearson (1934). The counts need not be whole."""
    share = min(max(share, 0.0), 1.0)
    hits, misses, tail = share * count, (1 - share) * count, (1 - confidence) / 2
    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return Interval(share, low, high)


def internal(measure: str, value: float, sign: float) -> float:
    """Turn a figure of the user's into one in which lower is better, or back."""
    return {"paid": value, "cost": sign * value, "success": 1 - value}[measure]


def limit_of(target: Target, sign: float) -> float:
    """Return the most that the target allows of its measure, and what rounding may add."""
    limit = internal(target.measure, target.level, sign)
    return limit + 1e-12 * abs(limit)


def hazards_of(policy: Policy, measure: str) -> list[Hazard]:
    """Return what is known to be possible, though a sample may lack it."""
    dear = measure == "cost" and math.isfinite(policy.give_up)
    return [Hazard(policy.k * policy.give_up)] if dear else []


@dataclass(frozen=True, eq=False)
class Estimate:
    """One measure over some scenarios. All but ``most`` are empty unless the log is partial.

    Attributes:
        most, least: With the untried boxes at their worst, and at their best.
        certain: The searches that the log was bound to hold.
        sampled: Those that it holds by exploration, each weighted by one over its chance.
        uncertain: The weight that those stand for.
    """

    most: Mean
    least: Mean = field(default_factory=Mean)
    certain: Mean = field(default_factory=Mean)
    sampled: Mean = field(default_factory=Mean)
    uncertain: float = 0.0

    @classmethod
    def of(cls, readings: Readings, measure: str, weights: Floats, keys: Keys | None) -> Self:
        """Sum up the readings of scenarios with these weights and keys of groups."""
        (least, most), counts = readings.values(measure)
        weights, chances = weights * counts, readings.chances

        def mean(values: Floats, weights: Floats, among: Bools | bool = True) -> Mean:
            rows = among & (weights > 0)
            return Mean.of(values[rows], weights[rows], None if keys is None else keys[rows])

        if chances is None:
            return cls(mean(most, weights))
        inflated = np.divide(weights, chances, out=np.zeros(len(weights)), where=chances > 0)
        known = mean(most, weights, chances == 1), mean(most, inflated, chances < 1)
        uncertain = float(weights[chances < 1].sum())
        return cls(mean(most, weights), mean(least, weights), *known, uncertain)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def interval(
        self, confidence: float, share: bool = False, hazards: Iterable[Hazard] = ()
    ) -> Interval:
        """Return the mean and its interval. Without exploration, the mean is the worst allowed.

        Args:
            share: Whether the values lie between 0 and 1.
        """
        hazards = list(hazards)
        most = _interval(self.most, confidence, share, hazards)
        if not self.least.weight:
            return most
        least = _interval(self.least, confidence, share, hazards)
        if not self.sampled.weight:
            return Interval(most.mean, least.low, most.high)
        whole = self.certain + self.sampled.scaled(self.uncertain / self.sampled.weight)
        found = _interval(whole, confidence, share, hazards)
        mean = min(max(found.mean, least.mean), most.mean)
        low, high = max(found.low, least.low), min(found.high, most.high)
        return Interval(mean, min(low, mean), max(high, mean))


def _interval(mean: Mean, confidence: float, share: bool, hazards: list[Hazard]) -> Interval:
    plain = mean.interval(confidence)
    if not share or not mean.weight:
        return widened(plain, mean.independent, hazards, confidence)
    # The binomial counts a group as one. The plain interval tells if the heavy ones fail more.
    exact = binomial(mean.value, mean.independent, confidence)
    low, high = min(exact.low, plain.low), max(exact.high, plain.high)
    return Interval(exact.mean, max(low, 0.0), min(high, 1.0))


@dataclass(frozen=True, eq=False)
class Scorecard:
    """An estimate of each measure, for one policy or for the difference of two."""

    estimates: Mapping[str, Estimate]

    @classmethod
    def of(cls, readings: Readings, weights: Floats, keys: Keys | None) -> Self:
        """Sum up the readings of scenarios with these weights and keys of groups."""
        return cls({name: Estimate.of(readings, name, weights, keys) for name in MEASURES})

    @classmethod
    def on(cls, policy: Policy, table: ScenarioTable) -> Self:
        """Replay a policy on a table."""
        return cls.of(Readings.of(policy, table), table.weights, group_keys(table.groups))

    def __add__(self, other: "Scorecard") -> "Scorecard":
        return Scorecard({name: self.estimates[name] + other.estimates[name] for name in MEASURES})

    def figures(self, policy: Policy, confidence: float) -> dict[str, Interval]:
        """Return each measure as the user reads it. The cost is that of searches that have one."""
        figures = {}
        for name, estimate in self.estimates.items():
            found = estimate.interval(confidence, name == "success", hazards_of(policy, name))
            mean, *ends = (internal(name, x, policy.sign) for x in vars(found).values())
            figures[name] = Interval(mean, min(ends), max(ends))
        return figures

    def gains(self, confidence: float) -> dict[str, Interval]:
        """Return each measure of a difference, in which more is better."""
        return {name: each.interval(confidence) for name, each in self.estimates.items()}
