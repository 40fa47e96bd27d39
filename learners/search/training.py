"""From a log to a policy: orders first, then stopping rules and the choice among candidates."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...datasets import progress
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.logs.store import digest
from ...features.overlap import fingerprint
from ...features.problem import Problem
from ...features.samples import epsilon_supported, independent_scenarios
from ...policies.search.plans import Order, Plan
from ...policies.search.policy import Policy
from ...policies.search.routing import ByContext
from .cross_validation import Fold, cross_validate
from .methods.baselines import BASELINES
from .methods.fallback import fallback_policy
from .methods.starts import Starts, lp_scenarios, starts
from .registry import Candidate, Tier, candidates
from .replay.plans import totals
from .safeguards import safeguarded
from .sampling import Material, as_problem, training_sample
from .settings import Settings
from .several import candidates as several
from .several.greedy import BASELINES as BASIS_BASELINES
from .workers import Mapper, workers

# For each learner, its order on all the training data and then on each fold's training part.
Orders = Mapping[str, Sequence[Sequence[int]]]

# The shares of a time budget after which no LP, and then no candidate, is begun.
_FOR_ORDERS, _FOR_CANDIDATES = 0.15, 0.7


def learn_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None = None) -> Orders:
    """Learn the orders that candidates start from. The stopping rule has no part in this."""
    deadline = time.time() + _FOR_ORDERS * (settings.time_budget or math.inf)
    material = Material.of(table, settings)
    _entrants(material, settings, len(table))  # Refuses a learner that does not fit the log.
    with workers(mapper) as spread:
        return _orders(material, settings, spread, deadline)


def learn_policy(
    table: ScenarioTable,
    settings: Settings,
    orders: Orders | None = None,
    mapper: Mapper | None = None,
) -> Policy:
    """Learn from all of the table, starting from the result of ``learn_orders`` if it is given."""
    began, budget = time.time(), settings.time_budget or math.inf
    material = Material.of(table, settings)
    entrants = _entrants(material, settings, len(table))
    if len(entrants) == 1:
        material = replace(material, splits=[])
    with workers(mapper) as spread:
        if orders is None:
            orders = _orders(material, settings, spread, began + _FOR_ORDERS * budget)
        deadline, sign = began + _FOR_CANDIDATES * budget, -1.0 if table.maximize else 1.0
        winner, plain, selection = _choose(
            material, entrants, orders, settings, spread, deadline, sign
        )
        with progress.task("Fitting the policy"):
            plan = winner.fit(material.problem, _starts_of(orders, 0))
            if isinstance(plan, ByContext):
                plan = replace(plan, fallback=plain.fit(material.problem, _starts_of(orders, 0)))
        policy = replace(
            _policy(table, material.problem, settings, plan),
            features=material.features if "context" in plan.traits else (),
            learner=winner.learner,
            stopping=winner.stopping,
        )
        return replace(policy, training=_facts(policy, table, material, settings) | selection)


def baseline_policies(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Fit every baseline to the scenarios that ``learn_policy`` would use."""
    problem = as_problem(training_sample(table, settings), settings).served()
    rules = BASELINES if problem.basis is None else BASIS_BASELINES
    return {name: _policy(table, problem, settings, fit(problem)) for name, fit in rules.items()}


def _entrants(material: Material, settings: Settings, scenarios: int) -> list[Candidate]:
    has_context = bool(material.features)
    if _is_for_basis(material.problem, settings):
        found = several.candidates(settings, material.problem.basis, has_context, scenarios)
    else:
        found = candidates(settings, has_context, scenarios)
    if settings.learner in BASELINES and settings.stopping == "auto":
        return found  # A rule that is asked for by name stays as it is published.
    return [replace(each, fit=partial(_fit_safely, each.fit)) for each in found]


def _fit_safely(fit: Callable[[Problem, Starts], Plan], problem: Problem, starts: Starts) -> Plan:
    return safeguarded(fit(problem, starts), problem)


def _is_for_basis(problem: Problem, settings: Settings) -> bool:
    return problem.basis is not None or settings.learner in several.LP_LEARNERS


def _orders(material: Material, settings: Settings, spread: Mapper, deadline: float) -> Orders:
    problems = [material.problem, *(train for train, _ in material.splits)]
    found = []
    with progress.task("Learning orders", len(problems)) as advance:
        for each in spread(partial(_starts_by, deadline, settings), problems):
            found.append(each)
            advance()
    return {
        name: [each[name] for each in found]
        for name in found[0]
        if all(name in each for each in found)
    }


def _starts_by(deadline: float, settings: Settings, problem: Problem) -> Starts:
    learn = several.starts if _is_for_basis(problem, settings) else starts
    return learn(problem, settings, lambda: time.time() < deadline)


def _starts_of(orders: Orders, part: int) -> Starts:
    return {name: found[part] for name, found in orders.items()}


def _choose(
    material: Material,
    entrants: list[Candidate],
    orders: Orders,
    settings: Settings,
    spread: Mapper,
    deadline: float,
    sign: float,
) -> tuple[Candidate, Candidate, dict[str, Any]]:
    """Return the winner, the winner among those that need no context, and the account of it."""
    if len(entrants) == 1:
        return entrants[0], entrants[0], {}
    folds = [
        Fold(train, _starts_of(orders, part), test)
        for part, (train, test) in enumerate(material.splits, start=1)
    ]
    tried, held_out = entrants, bool(folds)
    doubt = "won in cross-validation, but on costs that were partly guessed" * material.guessed
    if not held_out:
        doubt = "fits the training scenarios best. They are too few to cross-validate"
        # Judged on the scenarios that it was fitted to, a model would win by rote.
        folds = [Fold(material.problem, _starts_of(orders, 0), material.problem)]
        limit = Tier.CONTEXT if settings.learner == "context" else max(entrants[0].tier, Tier.ORDER)
        tried = [each for each in entrants if each.tier <= limit]
    scores = cross_validate(tried, folds, spread, deadline)
    winner, plain = scores.winner(noisy=held_out), scores.winner(Tier.CONTEXT, held_out)
    if settings.learner == "context":
        winner = min(
            (c for c in scores.candidates if c.tier == Tier.CONTEXT),
            key=scores.mean,
            default=winner,
        )
    report = scores.report(winner, sign, doubt)
    report["out_of_time"] = [each.name for each in tried if each.name not in scores.trials]
    if report["out_of_time"]:
        report["summary"] += f" The time budget left {len(report['out_of_time'])} untried."
    return winner, plain, {"selection": report}


def _policy(table: ScenarioTable, problem: Problem, settings: Settings, plan: Plan) -> Policy:
    give_up = None if settings.give_up_cost is None else float(settings.give_up_cost)
    prices = tuple(problem.mean_prices.tolist())
    matroid = None if problem.basis is None else problem.basis.matroid
    return Policy(table.boxes, prices, plan, give_up, table.maximize, matroid)


def _facts(
    policy: Policy, table: ScenarioTable, material: Material, settings: Settings
) -> dict[str, Any]:
    problem = material.problem
    in_lp = lp_scenarios(problem, settings)
    worth = min(in_lp, independent_scenarios(table))
    facts = {
        "scenarios": len(table),
        "scenarios_used": material.scenarios,
        "lp_scenarios": in_lp,
        "epsilon": epsilon_supported(problem.width, worth, settings.delta),
        "delta": settings.delta,
        "cost_range": sorted(policy.sign * end for end in problem.cost_range),
        "assumptions": list(material.assumptions),
        "digest": digest(table),
        "fingerprint": fingerprint(table),
    }
    # A model's mean on its own training data would flatter it.
    if isinstance(policy.plan, Order) and problem.k == 1:
        for name, each in ("mean", policy), ("fallback_mean", fallback_policy(policy)):
            facts[name] = policy.sign * float(problem.shares @ totals(each.plan, problem))
    return facts
