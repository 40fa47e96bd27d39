"""What a run reports beside its comparisons: the LP bound, a learning curve, further gains."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, TypedDict

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.clusters import Clusters
from ....features.empirical import joint
from ....features.intervals import difference, mean_interval
from ....learners.search.facts import policy_with
from ....learners.search.lp.bound import spa_bound
from ....learners.search.memory.choosing import persists
from ....learners.search.memory.forecast import forecast
from ....learners.search.memory.stream import Stream
from ....learners.search.replay.outcomes import replay
from ....learners.search.sampling import as_problem, training_sample
from ....learners.search.settings import Settings
from ....learners.search.training import learn_policy, refitted
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from ..evaluation.results import Saving
from .fitting import Fit

_ASSUMPTIONS = ("one fixed order", "no context", "no cut-offs", "one box to choose")
_CELLS = 150_000  # Of a larger log, a sample is bounded.
_SECONDS = 10.0
_HALVINGS, _FEWEST, _AMPLE_CELLS = 3, 4, 10_000_000  # Of the learning curve.
# A memory is tried on so much of each part, so that asking costs little beside the learning.
_MEMORY_CELLS, _MEMORY_ROWS = 12_000, 200
_CORES = 4  # For the race that a log of running times is tried with.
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
    if reason := _obstacle(policy, held_out):
        return {"applies": False, "reason": reason}
    most = max(_CELLS // len(held_out.boxes), 1)
    table = training_sample(held_out, replace(settings, max_scenarios=most))
    totals = replay(policy, table).totals
    served = np.isfinite(totals)
    if not served.any():
        return {"applies": False, "reason": "No box serves any held-out scenario."}
    outcomes = joint(table)  # Merging equal scenarios makes the LP smaller.
    distinct = as_problem(table.take(np.unique(outcomes.rows, return_index=True)[1]), settings)
    bound = spa_bound(replace(distinct, weights=outcomes.weights), time_limit=_SECONDS)
    mean = float(np.average(totals[served], weights=table.weights[served]))
    return {
        "applies": True,
        "value": policy.sign * bound.lower,
        "gap": bound.gap,
        "scenarios": len(table),
        "policy_mean": policy.sign * mean,
        "assumptions": list(_ASSUMPTIONS),
    }


def _obstacle(policy: Policy, held_out: ScenarioTable) -> str | None:
    beyond = " and ".join(words for trait, words in _BEYOND.items() if trait in policy.plan.traits)
    obstacles = {
        "is for probes that show their costs, and a cascade's do not": policy.hidden,
        "bounds the total, and this policy has a target instead": policy.target,
        "knows nothing of waiting, and this policy does": policy.timing,
        "bounds the search for any one box, and this policy chooses a set": policy.matroid
        is not None,
        "knows of no budget, and this policy has one": policy.cap,
        f"bounds policies with one fixed order, and this one {beyond}": beyond,
        "needs the cost of every box, and this log has untried boxes": held_out.has_gaps,
    }
    return next((f"LP-SPA {words}." for words, holds in obstacles.items() if holds), None)


class Curve(TypedDict):
    """A learner's mean total for each number of scenarios, and what the last doubling gained."""

    learner: str
    scenarios: list[int]
    means: list[float]
    last_doubling: Mapping[str, float]


def learning_curve(
    policy: Policy, training: ScenarioTable, test: ScenarioTable, settings: Settings
) -> Curve | None:
    """Return the mean total on ``test`` after learning from all, half, a quarter... of the data.

    ``policy`` was learned from all of it. ``last_doubling`` is what going from half to all gained,
    with an interval over the test scenarios. None if there is too little data, or more than any
    learner reads, or a target, which small parts cannot confirm.
    """
    used = min(policy.training.get("scenarios_used", len(training)), len(training))
    if settings.target or (used < len(training) and used * len(policy.boxes) > _AMPLE_CELLS):
        return None
    ranked = np.random.default_rng(settings.seed).permutation(len(training))
    if policy.remembers and training.times is not None:  # A memory needs an unbroken stretch.
        ranked = np.argsort(-training.times, kind="stable")
    if policy.hidden and training.hidden:  # What must agree is learned from a small sample anyway.
        comparison = policy.hidden.comparison
        training = replace(training, hidden=replace(training.hidden, comparison=comparison))
    curve = {}
    for size in (used >> n for n in range(_HALVINGS, 0, -1) if used >> n >= _FEWEST):
        part, whole = training.take(np.sort(ranked[:size])), replace(settings, max_scenarios=size)
        with suppress(InputError):  # No box answers in so few.
            curve[size] = replay(refitted(policy, part, whole, len(training)), test).totals
    curve[used] = replay(policy, test).totals
    served = np.flatnonzero(np.isfinite(list(curve.values())).all(axis=0))
    if used >> 1 not in curve or not len(served):
        return None
    weights, totals = test.weights[served], [values[served] for values in curve.values()]
    gain = mean_interval(difference(*totals[-2:]), weights, Clusters.within(test)[served])
    return {
        "learner": policy.learner,
        "scenarios": list(curve),
        "means": [policy.sign * float(np.average(values, weights=weights)) for values in totals],
        "last_doubling": asdict(gain),
    }


def memory_saving(fit: Fit, policy: Policy, settings: Settings) -> Saving | None:
    """Return the held-out saving of a forecast over the policy, if there clearly is one."""
    training, test = fit.training, fit.held_out
    suits = not any([policy.remembers, policy.hidden, policy.target, policy.matroid, policy.timing])
    if not suits or training.times is None or test.times is None:
        return None
    if training.has_gaps or test.has_gaps:
        return None
    size = max(_MEMORY_CELLS // len(test.boxes), _MEMORY_ROWS)
    settings = replace(settings, memory=True, max_scenarios=size)
    problem = as_problem(training_sample(training, settings), settings)
    if not persists(problem):
        return None
    stream = Stream.of(problem, sees_all=False)
    rival = policy_with(training, problem, settings, stream.plan(forecast(stream)))
    soonest = test.take(np.sort(np.argsort(test.times, kind="stable")[:size]))
    saving = assess({"with": rival, "without": policy}, soonest).savings["without"]
    return saving if saving.low > 0 else None


def race_saving(fit: Fit, policy: Policy, settings: Settings) -> dict[str, Any] | None:
    """Return what racing the best boxes would save, if the prices are running times."""
    cores, test = min(_CORES, len(policy.boxes)), fit.held_out
    is_timed = (settings.interruptible or test.cutoff) and test.latencies is None
    if not is_timed or cores < 2 or policy.timing or policy.target:
        return None
    terms = {"give_up_cost": settings.give_up_cost, "budget": settings.budget, "k": policy.k}
    racing = Settings(learner="race", parallel=cores, interruptible=True, **dict[str, Any](terms))
    try:
        race = learn_policy(fit.training, racing)
    except InputError:  # The first answer will not do, as where answers differ in cost.
        return None
    rows = np.random.default_rng(settings.seed).permutation(len(test))[: _CELLS // len(test.boxes)]
    found = assess({"race": race, "policy": policy}, test.take(np.sort(rows)))
    waits = {name: each.paid for name, each in found.evaluations.items()}
    return {
        "cores": cores,
        "boxes": first_boxes(race),
        "waits": waits,
        "saving": found.savings["policy"].to_data(),
    }


def first_boxes(policy: Policy) -> list[str]:
    """Return the boxes that a search may begin with; none if it gives up at once."""
    plans = policy.plan.children if "target" in policy.plan.traits else [policy.plan]
    probes = (p for plan in plans for p in replace(policy, plan=plan).start(seed=0).due(0.0))
    return sorted({probe.box for probe in probes})
