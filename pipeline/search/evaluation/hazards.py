"""The rare, dear searches that a log may happen to lack, for which every interval allows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....features.intervals import Hazard, difference, extremes
from ....features.samples import independent_scenarios
from ....learners.search.replay.outcomes import replay
from ....learners.search.safeguards import mishap_costs
from ....policies.search.policy import Policy

_MOST_EARLIER = 2000


@dataclass(frozen=True)
class Hazards:
    """The hazards of each policy's total, and of the first policy's saving over each other one."""

    totals: Mapping[str, list[Hazard]]
    savings: Mapping[str, list[Hazard]]

    @classmethod
    def of(
        cls,
        policies: Mapping[str, Policy],
        answers: Mapping[str, float],
        earlier: ScenarioTable | None,
    ) -> Self:
        """Gather them: giving up, each box's mishap, and the extremes of the earlier scenarios.

        Args:
            answers: The mean cost of each box that answers in the log.
            earlier: More scenarios without gaps. The policies may have learned from them,
                since they only widen the intervals.
        """
        first, *others = policies
        known = {box for policy in policies.values() for box in policy.boxes}
        answers = {box: cost for box, cost in answers.items() if box in known}
        mishaps = {name: _mishaps(policy, answers) for name, policy in policies.items()}
        past, count = _replayed(policies, earlier)
        totals = {name: extremes(past[name], count) for name in policies}
        for name, policy in policies.items():
            if math.isfinite(policy.give_up):
                # A plan with every safeguard gives up only where no box serves. Fitting cannot
                # hide such scenarios, so the earlier ones count as evidence too.
                safe = (mishaps[name] < policy.give_up).all()
                totals[name].append(Hazard(policy.k * policy.give_up, 0, count if safe else 0))
        savings = {}
        for name in others:
            gaps = difference(mishaps[name], mishaps[first])
            ends = [gaps.min(initial=0), gaps.max(initial=0)]
            savings[name] = [Hazard(float(end)) for end in ends if end and np.isfinite(end)]
            savings[name] += extremes(difference(past[name], past[first]), count)
        return cls(totals, savings)


def without_gaps(table: ScenarioTable) -> ScenarioTable | None:
    """Return a sample of the scenarios in which every box was tried, if there are any."""
    whole = np.arange(len(table))
    whole = whole[~np.isnan(table.costs).any(axis=1)] if table.has_gaps else whole
    return table.take(whole[:: len(whole) // _MOST_EARLIER + 1]) if len(whole) else None


def _mishaps(policy: Policy, answers: Mapping[str, float]) -> Floats:
    """Return the cost chosen in the mishap of each box. One that the policy lacks is missed."""
    own = np.array([answers.get(box, np.inf) for box in policy.boxes])
    costs = mishap_costs(
        policy.plan, np.array(policy.prices), own, policy.give_up, policy.basis, policy.cap
    )
    by_box = dict(zip(policy.boxes, costs, strict=True))
    return np.array([by_box.get(box, policy.k * policy.give_up) for box in answers])


def _replayed(
    policies: Mapping[str, Policy], table: ScenarioTable | None
) -> tuple[dict[str, Floats], float]:
    """Return the totals in the scenarios, and how many independent ones those are worth."""
    if table is None:
        return dict.fromkeys(policies, np.empty(0)), 0.0
    if table.times is None and any("memory" in each.plan.traits for each in policies.values()):
        return _replayed(policies, None)
    totals = {name: replay(policy, table).totals for name, policy in policies.items()}
    return totals, independent_scenarios(table)
