"""The policy that holds a plan, and what it notes of its training."""

from dataclasses import replace
from typing import NotRequired, TypedDict, cast

import numpy as np

from ...datasets.logs.digest import digest
from ...datasets.logs.scenarios import ScenarioTable
from ...features.overlap import Fingerprint, fingerprint
from ...features.problem import Problem
from ...features.samples import epsilon_supported, independent_scenarios
from ...policies.search.plans import Plan
from ...policies.search.policy import Policy
from ...policies.search.timing import SLOW
from .cascade.losses import stakes_of
from .cross_validation import SelectionReport
from .methods.fallback import fallback_policy
from .methods.papers import lp_scenarios
from .portable import portable_facts
from .replay.plans import totals
from .sampling import Material
from .settings import Settings

_ROWS_FOR_DOUBTS = 300


class Identity(TypedDict):
    """Hashes of the training scenarios."""

    digest: str
    fingerprint: Fingerprint


class Facts(Identity):
    """What learning notes in ``Policy.training``. Costs and means are in the user's sign."""

    scenarios: int
    scenarios_used: int
    lp_scenarios: int
    epsilon: float
    delta: float
    cost_range: list[float]
    assumptions: list[str]
    doubts: list[float]
    failure_rates: list[float]
    text_columns: NotRequired[tuple[str, ...]]
    missing: NotRequired[str]
    cutoff: NotRequired[float]
    interruptible: NotRequired[bool]
    mean: NotRequired[float]
    fallback_mean: NotRequired[float]
    selection: NotRequired[SelectionReport]


def policy_with(table: ScenarioTable, problem: Problem, settings: Settings, plan: Plan) -> Policy:
    """Return the policy that holds a plan for this log."""
    give_up = None if settings.give_up_cost is None else float(settings.give_up_cost)
    prices = tuple(problem.offered_prices.tolist())
    matroid = None if problem.basis is None else problem.basis.matroid
    policy = Policy(table.boxes, prices, plan, give_up, table.maximize, matroid, cap=problem.cap)
    policy = replace(policy, remembers=settings.memory, timing=problem.timing)
    if hidden := table.hidden:
        stakes = stakes_of(problem) if hidden.graded else (0.0, hidden.wrong)
        comparison = problem.observations.comparison if problem.observations else None
        policy = replace(policy, hidden=replace(hidden, comparison=comparison), stakes=stakes)
    return replace(policy, context_steps=problem.priced.steps) if problem.priced else policy


def _doubts(plan: Plan, problem: Problem, table: ScenarioTable) -> list[float]:
    """Return, for each box, how unsure it is whether probing it first would pay.

    That is the standard error of the gain, discounted by how many errors the gain is from 0.
    """
    some = replace(problem.thinned(_ROWS_FOR_DOUBTS, np.random.default_rng(0)), times=None)
    ends = np.minimum(totals(plan, some) / some.k, some.ceiling + some.prices.sum(axis=1))
    gains = np.maximum(ends[:, None] - some.capped, 0) - some.prices
    means = some.shares @ gains
    observed = (~np.isnan(table.costs)).sum(axis=0) if table.has_gaps else len(table)
    errors = some.shares @ np.abs(gains - means) / np.sqrt(observed + 1)
    shares = np.divide(errors, errors + np.abs(means), out=np.zeros(len(means)), where=errors > 0)
    return [float(f"{doubt:.3g}") for doubt in errors * shares]


def _failure_rates(problem: Problem) -> list[float]:
    """Return how often each box fails where it is on offer, by which Live tells an outage."""
    usual = problem.timing.latencies if problem.timing and problem.timing.latencies else np.inf
    failed = ((problem.costs == np.inf) | (problem.durations > SLOW * np.array(usual))).sum(axis=0)
    absent = 0 if problem.absent is None else problem.absent.sum(axis=0)
    return [float(f"{rate:.3g}") for rate in (failed - absent + 1) / (len(problem) - absent + 2)]


def identity_of(table: ScenarioTable) -> Identity:
    """Return what tells these scenarios from others."""
    return {"digest": digest(table), "fingerprint": fingerprint(table)}


def facts_of(
    policy: Policy, table: ScenarioTable, material: Material, settings: Settings, identity: Identity
) -> Facts:
    """Return what is noted of a policy's training."""
    problem = material.problem
    in_lp = lp_scenarios(problem, settings)
    worth = min(in_lp, independent_scenarios(table))
    facts: Facts = {
        "scenarios": len(table),
        "scenarios_used": material.scenarios,
        "lp_scenarios": in_lp,
        "epsilon": epsilon_supported(problem.width, worth, settings.delta),
        "delta": settings.delta,
        "cost_range": sorted(policy.sign * end for end in problem.cost_range),
        "assumptions": list(material.assumptions),
        "digest": identity["digest"],
        "fingerprint": identity["fingerprint"],
        "doubts": _doubts(policy.plan, problem, table),
        "failure_rates": _failure_rates(problem),
    }
    if table.absent is not None and settings.memory:  # So that a later log is read alike.
        facts["missing"] = "absent"
    if table.cutoff:  # exec ends a run there, as the log did.
        facts["cutoff"] = table.cutoff
    if table.text_columns:  # Live notes them in its log, even if this plan reads none.
        facts["text_columns"] = table.text_columns
    # A model's mean on its own training data would flatter it.
    is_order = policy.plan.traits <= {"stopping", "random", "limits"}
    if is_order and problem.k == 1 and not problem.timing:
        facts["mean"], facts["fallback_mean"] = (
            policy.sign * float(problem.shares @ totals(each.plan, problem))
            for each in (policy, fallback_policy(policy))
        )
    if settings.interruptible and policy.timing is None:
        facts["interruptible"] = True
    return cast(Facts, facts | portable_facts(table, settings, material.features))
