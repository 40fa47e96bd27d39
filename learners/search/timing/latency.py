"""A target on a quantile of the wait, held by a soft deadline that is set on held-out scenarios."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....features.clusters import Clusters
from ....features.estimator import Estimate, Observations
from ....features.intervals import ONE_STANDARD_ERROR, two_sided
from ....policies.common.words import figure
from ....policies.search.plans import Mixture, Part, Plan, SoftDeadline
from ....policies.search.policy import Policy
from ....policies.search.timing import EARLY
from ..replay.outcomes import Outcomes, replay
from ..sampling import training_sample
from ..settings import Settings, UnmetTarget

_MOST_TESTED, _STEPS = 5000, 200
_HASTE = 1, 5, 25  # Prices, as the further cost of waiting until the target.
_AMONG_WAYS = 2 / 3  # Of the error allowed, since the way that scores best may have been lucky.


@dataclass(frozen=True, eq=False)
class LatencyTest:
    """Scenarios that had no part in the fit, on which to set how many searches may be late.

    Attributes:
        fitted: Those of the fit, if the log has times. The others may well lack a slow spell.
    """

    table: ScenarioTable
    settings: Settings
    fitted: ScenarioTable | None = None

    @classmethod
    def of(
        cls, table: ScenarioTable, settings: Settings, fitted: ScenarioTable | None = None
    ) -> Self:
        """Take enough of the scenarios, with any blanks filled."""
        most = replace(settings, max_scenarios=_MOST_TESTED)
        earlier = None if fitted is None or fitted.times is None else training_sample(fitted, most)
        return cls(training_sample(table, most), settings, earlier)

    def held(self, policy: Policy, part: Part, insist: bool = True) -> Part:
        """Return the part, cutting short as few searches as the test allows: those that lose least.

        The ways to cut are in a fixed order, so this errs no more often than one test does.

        Raises:
            UnmetTarget: Too many searches would end with no answer, and they may not give up.
        """
        time = self.settings.max_latency
        assert time is not None

        def outcomes(plan: Plan, table: ScenarioTable = self.table) -> Outcomes:
            return replay(replace(policy, plan=Mixture((replace(part, plan=plan),))), table)

        levels = (
            two_sided(1 - (1 - self.settings.target_confidence) * _AMONG_WAYS),
            ONE_STANDARD_ERROR,
        )
        tables = [table for table in (self.table, self.fitted) if table is not None]
        uncut = [outcomes(part.plan, table) for table in tables]
        are_apart = not self.settings.memory and self.settings.max_price is None

        def late_in(plan: Plan, table: ScenarioTable, before: Outcomes) -> Floats:
            """Return 1 for each late search. Unless they share a state, a cut makes none later."""
            late = before.waits * EARLY > time
            rows = np.flatnonzero(late) if are_apart else np.arange(len(table))
            if plan is not part.plan and len(rows):
                late[rows] = outcomes(plan, table.take(rows)).waits * EARLY > time
            return late.astype(np.float64)

        def most_late(plan: Plan) -> float:
            """Return the upper confidence bound on the share of searches that are late."""
            bounds = []
            for table, before, level in zip(tables, uncut, levels, strict=False):
                late = Observations(late_in(plan, table, before))
                estimate = Estimate.of(late, table.weights, Clusters.within(table))
                bounds.append(estimate.interval(level, [], True).high)
            return max(bounds)

        if most_late(part.plan) <= (allowed := 1 - self.settings.latency_quantile):
            return part
        free = uncut[0]
        late, hard = free.waits > time, outcomes(SoftDeadline(part.plan, time, math.inf, 1.0))
        shares = self.table.weights / self.table.weights.sum()
        lost = float(shares @ (hard.gave_up * (1 - free.gave_up)))
        if insist and math.isinf(policy.give_up) and lost > allowed:
            raise UnmetTarget(
                f"--max-latency (max_latency=) is {figure(time)}, but {lost:.1%} of the searches "
                "have no answer by then. Raise it, lower --latency-quantile, raise --parallel, or "
                "give --give-up-cost."
            )
        needs = np.sort((hard.costs if hard.chances is None else 1 - hard.chances)[late]).tolist()
        empty = (
            1.0 if policy.hidden else policy.k * policy.give_up
        )  # The need of one with no answer.
        if (terms := part.lagrangian) is not None:
            needs, empty = [terms.worth(need) for need in needs], policy.k * terms.give_up
        cuts = [SoftDeadline(part.plan, time, *cut) for cut in _cuts(needs, empty)]
        if (bound := most_late(cuts[-1])) > allowed:
            # The draw is known to stop its share of the rest, so that needs no test.
            return replace(part, plan=replace(cuts[-1], share=1 - allowed / bound))
        place = bisect_left(cuts, True, 0, len(cuts) - 1, key=lambda c: most_late(c) <= allowed)
        return replace(part, plan=cuts[place])


def on_terms(policy: Policy, settings: Settings) -> Policy:
    """Return a policy that was learned to hurry, with the terms that the user gave."""
    assert policy.timing is not None
    terms = {name: getattr(settings, name) for name in ("max_latency", "latency_quantile")}
    terms |= {"time_cost": settings.time_cost or 0.0, "deadline": settings.deadline or math.inf}
    return replace(policy, timing=replace(policy.timing, **terms))


def _cuts(needs: list[float], empty: float) -> list[tuple[float, float]]:
    """List levels and shares that stop more and more late searches, up to all with an answer."""
    found, needs = [], [need for need in needs if need < empty]
    for place in range(0, len(needs), len(needs) // _STEPS + 1):
        first, end = bisect_left(needs, needs[place]), np.searchsorted(needs, needs[place], "right")
        found.append((needs[place], float((place - first + 1) / (end - first))))
    return [*found, (empty, 0.0)]


def with_max_latency(
    learn: Callable[[Settings], tuple[Policy, float]], settings: Settings, price: float
) -> Policy:
    """Learn in ways that press harder and harder for speed, and keep the one that does best.

    Args:
        learn: Gives a policy that holds the target, and its score. Lower is better.
        price: About what a search pays.
    """
    time = settings.max_latency
    assert time is not None
    costs = ((settings.time_cost or 0.0) + factor * price / time for factor in _HASTE)
    ways = settings, replace(settings, deadline=min(time, settings.deadline or time))
    found, errors = [], []
    for turn, way in enumerate([*ways, *(replace(settings, time_cost=cost) for cost in costs)]):
        try:
            found.append(learn(way))
        except UnmetTarget as error:
            errors.append(error)
            continue
        if turn != 1 and "soft-deadline" not in found[-1][0].plan.traits:
            break
    if not found:
        raise errors[-1]  # That of the way that came closest.
    return min(found, key=lambda each: each[1])[0]
