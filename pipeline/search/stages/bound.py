"""The LP bound on the held-out scenarios, for the policies to which it applies."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.empirical import joint
from ....features.problem import Problem
from ....learners.search.lp.bound import spa_bound
from ....learners.search.replay.outcomes import replay
from ....learners.search.sampling import as_problem, training_sample
from ....learners.search.settings import Settings
from ....policies.search.policy import Policy

_ASSUMPTIONS = ("one fixed order", "no context", "no cut-offs", "one box to choose")
_CELLS = 150_000  # Of a larger log, a sample is bounded.
_SECONDS = 10.0
_BEYOND = {
    "branches": "chooses its next probe by what it has seen",
    "context": "uses context",
    "memory": "has a memory",
    "limits": "cuts probes off",
}


class BoundFacts(TypedDict, total=False):
    """The bound, if it ``applies``; or else the ``reason`` for none."""

    applies: bool
    reason: str
    value: float
    gap: float
    scenarios: int
    policy_mean: float
    assumptions: list[str]


def held_out_bound(policy: Policy, held_out: ScenarioTable, settings: Settings) -> BoundFacts:
    """Return the bound in the user's sign, with its assumptions."""
    reason = _obstacle(policy, held_out)
    if reason:
        return {"applies": False, "reason": reason}
    most = max(_CELLS // len(held_out.boxes), 1)
    table = training_sample(held_out, replace(settings, max_scenarios=most))
    totals = replay(policy, table).totals
    served = np.isfinite(totals)
    if not served.any():
        return {"applies": False, "reason": "No box serves any held-out scenario."}
    bound = spa_bound(_merged(table, settings), time_limit=_SECONDS)
    mean = float(np.average(totals[served], weights=table.weights[served]))
    return {
        "applies": True,
        "value": policy.sign * bound.lower,
        "gap": bound.gap,
        "scenarios": len(table),
        "policy_mean": policy.sign * mean,
        "assumptions": list(_ASSUMPTIONS),
    }


def _merged(table: ScenarioTable, settings: Settings) -> Problem:
    """Return the problem with equal scenarios merged, which makes the LP smaller."""
    outcomes = joint(table)
    firsts = np.unique(outcomes.rows, return_index=True)[1]
    return replace(as_problem(table.take(firsts), settings), weights=outcomes.weights)


def _obstacle(policy: Policy, held_out: ScenarioTable) -> str | None:
    if policy.hidden is not None:
        return "LP-SPA is for probes that show their costs, and a cascade's do not."
    if policy.target is not None:
        return "LP-SPA bounds the total, and this policy has a target instead."
    if policy.matroid is not None:
        return "LP-SPA bounds the search for any one box, and this policy chooses a set."
    if policy.cap is not None:
        return "LP-SPA knows of no budget, and this policy has one."
    beyond = [words for trait, words in _BEYOND.items() if trait in policy.plan.traits]
    if beyond:
        return f"LP-SPA bounds policies with one fixed order, and this one {' and '.join(beyond)}."
    if held_out.has_gaps:
        return "LP-SPA needs the cost of every box, and this log has boxes that were not tried."
    return None
