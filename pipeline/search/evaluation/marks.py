"""What a total does not tell of a cascade, or of a policy with a target."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ....features.calibration import chance_bins
from ....features.intervals import Keys
from ....features.partial import whole_by_design
from ....learners.search.replay.outcomes import replay
from ....learners.search.targets.readings import Readings
from ....learners.search.targets.scorecard import Scorecard
from ....policies.search.policy import Policy


@dataclass(frozen=True, eq=False)
class Marks:
    """One policy on some scenarios.

    Attributes:
        own: Its price, cost and success.
        over_first: The same less the first policy's, scenario by scenario.
        bins: For a cascade, the ``chance_bins`` of the answers that it returns.
    """

    own: Scorecard
    over_first: Scorecard
    bins: Floats

    def __add__(self, other: "Marks") -> "Marks":
        return Marks(
            self.own + other.own, self.over_first + other.over_first, self.bins + other.bins
        )


def marks_of(
    policies: Mapping[str, Policy],
    table: ScenarioTable,
    keys: Keys | None,
    rows: Ints | None = None,
) -> dict[str, Marks]:
    """Return the marks of each policy, on all scenarios or on some; none if totals say it all."""
    if not any(policy.hidden or policy.target for policy in policies.values()):
        return {}
    if rows is not None:
        table, keys = table.take(rows), None if keys is None else keys[rows]
    readings = {name: Readings.of(policy, table) for name, policy in policies.items()}
    first = next(iter(readings.values()))
    return {
        name: Marks(
            Scorecard.of(own, table.weights, keys),
            Scorecard.of(own - first, table.weights, keys),
            answer_bins(policies[name], table),
        )
        for name, own in readings.items()
    }


def answer_bins(policy: Policy, table: ScenarioTable) -> Floats:
    """Return the ``chance_bins`` of a cascade's answers, in the scenarios that have no gap."""
    if policy.hidden is None or not (whole := whole_by_design(table)).any():
        return chance_bins(np.empty(0), np.empty(0))
    table = table.take(np.flatnonzero(whole))
    found = replay(policy, table, trace=True)
    assert found.chances is not None
    kept = found.choices >= 0
    costs, (low, high) = found.drawn[0, kept], policy.stakes
    right = (
        np.clip((high - costs) / (high - low or 1), 0, 1) if policy.hidden.graded else costs == 0
    )
    return chance_bins(found.chances[kept], right, table.weights[kept])
