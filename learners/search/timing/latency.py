"""A target on a quantile of the wait, held by a soft deadline that is set on held-out scenarios."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.clusters import Clusters
from ....features.estimator import Estimate, Observations
from ....features.intervals import two_sided
from ....policies.common.words import figure
from ....policies.search.plans import Mixture, Part, Plan, SoftDeadline
from ....policies.search.policy import Policy
from ..replay.outcomes import Outcomes, replay
from ..sampling import training_sample
from ..settings import Settings, UnmetTarget

_MOST_TESTED, _STEPS = 5000, 200
_AMONG_WAYS = 2 / 3  # Of the error allowed, since the way that scores best may have been lucky.


@dataclass(frozen=True, eq=False)
class LatencyTest:
    """Scenarios that had no part in the fit, on which to set how many searches may be late."""

    table: ScenarioTable
    settings: Settings

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings) -> Self:
        """Take enough of the scenarios, with any blanks filled."""
        most = replace(settings, max_scenarios=_MOST_TESTED)
        return cls(training_sample(table, most), settings)

    def held(self, policy: Policy, part: Part, insist: bool = True) -> Part:
        """Return the part, cutting short as few searches as the test allows: those that lose least.

        The ways to cut are in a fixed order, so this errs no more often than one test does.

        Raises:
            UnmetTarget: Too many searches would end with no answer, and they may not give up.
        """
        time = self.settings.max_latency
        assert time is not None

        def outcomes(plan: Plan) -> Outcomes:
            return replay(replace(policy, plan=Mixture((replace(part, plan=plan),))), self.table)

        free = outcomes(part.plan)
        if self._passes(free):
            return part
        late, hard = free.waits > time, outcomes(SoftDeadline(part.plan, time, math.inf, 1.0))
        shares = self.table.weights / self.table.weights.sum()
        lost = float(shares @ (hard.gave_up * (1 - free.gave_up)))
        if insist and math.isinf(policy.give_up) and lost > 1 - self.settings.latency_quantile:
            raise UnmetTarget(
                f"--max-latency (max_latency=) is {figure(time)}, but {lost:.1%} of the searches "
                "have no answer by then. Raise it, lower --latency-quantile, raise --parallel, or "
                "give --give-up-cost."
            )
        needs = np.sort((hard.costs if hard.chances is None else 1 - hard.chances)[late]).tolist()
        if part.lagrangian is not None:
            terms = part.lagrangian
            needs = [min(terms.worth(need), terms.give_up) for need in needs]
        cuts = [SoftDeadline(part.plan, time, *cut) for cut in _cuts(needs)]
        place = bisect_left(cuts, True, hi=len(cuts) - 1, key=lambda c: self._passes(outcomes(c)))
        return replace(part, plan=cuts[place])

    def _passes(self, found: Outcomes) -> bool:
        settings, table = self.settings, self.table
        late = Observations((found.waits > (settings.max_latency or 0) * (1 + 1e-9)) * 1.0)
        estimate = Estimate.of(late, table.weights, Clusters.within(table))
        doubt = (1 - settings.target_confidence) * _AMONG_WAYS
        bound = estimate.interval(two_sided(1 - doubt), [], True).high
        return bound <= 1 - settings.latency_quantile


def on_terms(policy: Policy, settings: Settings) -> Policy:
    """Return a policy that was learned to hurry, with the terms that the user gave."""
    assert policy.timing is not None
    terms = {name: getattr(settings, name) for name in ("max_latency", "latency_quantile")}
    terms |= {"time_cost": settings.time_cost or 0.0, "deadline": settings.deadline or math.inf}
    return replace(policy, timing=replace(policy.timing, **terms))


def _cuts(needs: list[float]) -> list[tuple[float, float]]:
    """List levels and shares that cut more and more of the late searches, and at last all."""
    found = []
    for place in range(0, len(needs), len(needs) // _STEPS + 1):
        first, end = bisect_left(needs, needs[place]), np.searchsorted(needs, needs[place], "right")
        found.append((needs[place], float((place - first + 1) / (end - first))))
    return [*found, (math.inf, 1.0)]


def with_max_latency(
    learn: Callable[[Settings], tuple[Policy, float]], settings: Settings, price: float
) -> Policy:
    """Learn in up to three ways that each press for speed, and keep the one that does best.

    Args:
        learn: Gives a policy that holds the target, and its score. Lower is better.
        price: About what a search pays.
    """
    time = settings.max_latency
    assert time is not None
    hurried = replace(settings, time_cost=(settings.time_cost or 0.0) + price / time)
    found, errors = [], []
    for way in settings, replace(settings, deadline=min(time, settings.deadline or time)), hurried:
        try:
            found.append(learn(way))
        except UnmetTarget as error:
            errors.append(error)
        if way is settings and found and "soft-deadline" not in found[0][0].plan.traits:
            break
    if not found:
        raise errors[0]
    return min(found, key=lambda each: each[1])[0]
