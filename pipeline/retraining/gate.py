"""The paired test that a challenger must pass."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...datasets.table import Floats, ScenarioTable
from ...features.intervals import Interval, mean_interval
from ...learners.search.replay import replay
from ...policies.policy import Policy
from ...policies.words import counted, figure
from .options import Options


@dataclass(frozen=True)
class Comparison:
    """Two policies on the same scenarios.

    Attributes:
        champion, challenger: Mean totals in the user's sign, where both find a box.
        gain: By how much the challenger is better.
        low, high: One-sided bounds on the gain, each at ``confidence``.
        served_gain, served_low: The further share of scenarios in which the challenger finds a
            box, and its lower bound. Both are 0 where there is a give-up cost.
    """

    scenarios: int
    champion: float
    challenger: float
    gain: float
    low: float
    high: float
    confidence: float
    min_gain: float
    served_gain: float
    served_low: float

    @property
    def passed(self) -> bool:
        """Finding a box comes before what it costs, since a search without one costs inf."""
        return self.served_low > 0 or (self.served_gain >= 0 and self.low > self.min_gain)

    def to_data(self) -> dict[str, Any]:
        """Return the figures as JSON values."""
        return asdict(self)

    def __str__(self) -> str:
        on = f"On {counted(self.scenarios, 'new scenario')}"
        sure = f"{self.confidence * 100:g}% confidence"
        if self.served_low > 0 or self.served_gain < 0:
            side = "challenger" if self.served_gain > 0 else "champion"
            return f"{on}, the {side} found a box in {abs(self.served_gain):.1%} more of them."
        if math.isnan(self.gain):
            return f"{on}, there was none in which both found a box, so nothing to compare."
        if self.champion == self.challenger and self.gain == 0:
            return f"{on}, the challenger did exactly as well as the champion."
        if self.gain <= 0:
            return f"{on}, the challenger did worse than the champion, by {figure(-self.gain)}."
        gained = f"{on}, the challenger gained {figure(self.gain)} a search"
        if self.passed:
            return f"{gained}, and at least {figure(self.low)} at {sure}."
        return (
            f"{gained}, but at {sure} it may be as little as {figure(self.low)}, "
            f"and more than {figure(self.min_gain)} is required."
        )


def compare(
    champion: Policy, challenger: Policy, test: ScenarioTable, options: Options
) -> Comparison:
    """Test whether the challenger gains more than ``options.min_gain``.

    Both may settle for the challenger's give-up cost, and both pay the log's prices.
    """
    champion = replace(champion, give_up_cost=challenger.give_up_cost)
    old, new = replay(champion, test).totals, replay(challenger, test).totals
    served = _bounds(np.isfinite(new) * 1.0 - np.isfinite(old), test, options.confidence)
    both = np.flatnonzero(np.isfinite(old) & np.isfinite(new))
    gain, means = Interval(math.nan, -math.inf, math.inf), [math.nan, math.nan]
    if len(both):
        gain = _bounds(old[both] - new[both], test.take(both), options.confidence)
        means = [float(np.average(t[both], weights=test.weights[both])) for t in (old, new)]
    return Comparison(
        scenarios=len(test),
        champion=champion.sign * means[0],
        challenger=champion.sign * means[1],
        gain=gain.mean,
        low=gain.low,
        high=gain.high,
        confidence=options.confidence,
        min_gain=options.min_gain.over(means[0]),
        served_gain=served.mean,
        served_low=served.low,
    )


def _bounds(differences: Floats, test: ScenarioTable, confidence: float) -> Interval:
    return mean_interval(differences, test.weights, test.groups, 2 * confidence - 1)
