"""From a log to a policy: orders first, then stopping rules and the choice among candidates."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.logs.store import digest
from ...features.overlap import Fingerprint, fingerprint
from ...features.problem import Problem
from ...features.samples import epsilon_supported, independent_scenarios
from ...policies.common.errors import InputError
from ...policies.search.plans import Asking, ByContext, Cascade, Order, Plan
from ...policies.search.policy import Policy
from ...policies.search.recording import check_box_names
from .budgeting import within_reach
from .cascade.losses import stakes_of
from .cross_validation import Fold, Selection, cross_validate
from .entrants import Auto, entrants, starters
from .memory.choosing import winner_with_memory
from .method import Candidate, Method, Starts, Tier, Turn
from .methods.fallback import fallback_policy
from .methods.papers import lp_scenarios
from .replay.plans import totals
from .sampling import Material, ample_problem, as_problem, training_sample
from .settings import Settings
from .workers import Mapper, meanwhile, workers

# For each learner, its order on all the training data and then on each fold's training part.
Orders = Mapping[str, Sequence[Sequence[int]]]

# The shares of a time budget after which no LP, and then no candidate, is begun.
_FOR_ORDERS, _FOR_CANDIDATES = 0.15, 0.7
_ROWS_FOR_DOUBTS, _ROWS_FOR_STARTS = 300, 5000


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
    text_columns: NotRequired[tuple[str, ...]]
    missing: NotRequired[str]
    cutoff: NotRequired[float]
    mean: NotRequired[float]
    fallback_mean: NotRequired[float]
    selection: NotRequired[Selection]


@dataclass(frozen=True)
class Choice:
    """The candidate that won, the best of those that need no context, and the account of it."""

    winner: Candidate
    plain: Candidate
    starts: Starts
    selection: Selection | None

    def fit(self, problem: Problem) -> Plan:
        """Make the winner's plan."""
        plan = self.winner.fit(problem, self.starts)
        if self.plain is self.winner:
            return plan
        if isinstance(plan, ByContext | Asking | Cascade) and "context" in plan.traits:
            plan = replace(plan, fallback=self.plain.fit(problem, self.starts))
        return plan


def learn_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None = None) -> Orders:
    """Learn the orders that candidates start from. The stopping rule has no part in this."""
    if settings.target is not None:
        from .targets.learning import target_orders  # It builds on this module.

        return target_orders(table, settings, mapper)
    began, material = time.time(), Material.of(table, settings)
    with workers(mapper) as spread:
        return orders_for(material, asked_for(material, settings, table), spread, began)


def learn_policy(
    table: ScenarioTable,
    settings: Settings,
    orders: Orders | None = None,
    mapper: Mapper | None = None,
    published: bool = True,
) -> Policy:
    """Learn from all of the table, starting from the result of ``learn_orders`` if it is given.

    Without ``published``, a baseline that is asked for by name gets safeguards too.
    """
    check_box_names(table.boxes)
    if settings.target is not None:
        from .targets.learning import target_policy

        return target_policy(table, settings, orders, mapper)
    began, material = time.time(), Material.of(table, settings)
    asked, sign = asked_for(material, settings, table), -1.0 if table.maximize else 1.0
    with workers(mapper) as spread:
        rivals = entrants(asked, published=published)
        choice = chosen(material, asked, rivals, orders, spread, began, sign)
        identity = meanwhile(identity_of, table)
        with progress.task("Fitting the policy"):
            grows = choice.winner.grows and not material.guessed
            problem = ample_problem(table, settings) if grows else material.problem
            plan = choice.fit(problem)
            if choice.winner.polish and settings.time_budget is None and not material.guessed:
                plan = choice.winner.polish(plan, problem)
        policy = replace(
            policy_with(table, material.problem, settings, plan),
            features=material.features if "context" in plan.traits else (),
            learner=choice.winner.learner,
            stopping=choice.winner.stopping,
        )
        facts = facts_of(policy, table, material, settings, identity.result())
    facts["scenarios_used"] = max(material.scenarios, len(problem))
    if choice.selection is not None:
        facts["selection"] = choice.selection
    return replace(policy, training=facts)


def refitted(policy: Policy, part: ScenarioTable, settings: Settings, scenarios: int) -> Policy:
    """Fit the candidate that won on a log of so many scenarios to a part of that log."""
    material = Material.of(part, settings, folded=False)
    asked, selection = asked_for(material, settings, part), policy.training.get("selection")
    rivals = entrants(replace(asked, scenarios=scenarios))
    named = [each for each in rivals if not selection or each.name == selection["winner"]]
    if not named:
        raise InputError("The candidate that won does not suit this part of the log.")
    winner, starts = named[0], dict[str, Sequence[int]]()
    if winner.needs and (starter := asked.peer(winner.needs)):
        starts = dict(_starts(starters(starter), math.inf, material.problem))
    plan = Choice(winner, winner, starts, None).fit(material.problem)
    if winner.polish and settings.time_budget is None and not material.guessed:
        plan = winner.polish(plan, material.problem)
    return replace(policy_with(part, material.problem, settings, plan), features=material.features)


def chosen(
    material: Material,
    asked: Method,
    rivals: list[Candidate],
    orders: Orders | None,
    spread: Mapper,
    began: float,
    sign: float,
) -> Choice:
    """Compare the candidates, within a time budget that runs from ``began``."""
    if len(rivals) == 1:
        material = replace(material, splits=[])
    if orders is None:
        orders = orders_for(material, asked, spread, began)
    deadline = began + _FOR_CANDIDATES * (asked.settings.time_budget or math.inf)
    winner, plain, selection = _choose(
        material, rivals, orders, asked.settings, spread, deadline, sign
    )
    return Choice(winner, plain, _starts_of(orders, 0), selection)


def baseline_policies(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Fit every baseline to the scenarios that ``learn_policy`` would use, and to its target."""
    if settings.target is not None:
        from .targets.learning import target_baselines

        return target_baselines(table, settings)
    problem = within_reach(as_problem(training_sample(table, settings), settings)).served()
    rules = baselines_beside(Method("auto", settings, problem.basis, False, 0, hidden=table.hidden))
    return {
        rule.name: policy_with(table, problem, settings, rule.fit(problem, {})) for rule in rules
    }


def baselines_beside(asked: Method) -> list[Candidate]:
    """List the baselines that suit the same log."""
    settings = replace(asked.settings, learner="auto", stopping="auto")
    auto = Auto("auto", settings, asked.basis, False, 0, hidden=asked.hidden)
    return [
        each
        for each in auto.candidates()
        if each.tier == Tier.BASELINE or each.turn == Turn.BASELINE
    ]


def asked_for(material: Material, settings: Settings, table: ScenarioTable) -> Method:
    """Return the learner that the settings name, set up for this log."""
    basis, priced = material.problem.basis, material.problem.priced
    steps = priced.steps if priced and material.features else ()
    free = bool(material.features) and priced is None
    return Method(settings.learner, settings, basis, free, len(table), steps, table.hidden)


def orders_for(material: Material, asked: Method, spread: Mapper, began: float) -> Orders:
    """Learn the orders on all of the material, and on each fold."""
    deadline = began + _FOR_ORDERS * (asked.settings.time_budget or math.inf)
    problems, uses = [material.problem, *(train for train, _ in material.splits)], 1
    if any(each.grows for each in entrants(asked)):  # Orders gain little from so many scenarios.
        if len(problems) == 2 and len(problems[1]) >= _ROWS_FOR_STARTS and not material.timed:
            problems, uses = problems[1:], 2  # One sample is as good as another.
        rng = np.random.default_rng(asked.settings.seed)
        problems = [problem.thinned(_ROWS_FOR_STARTS, rng) for problem in problems]
    learn, found = partial(_starts, starters(asked), deadline), []
    with progress.task("Learning orders", len(problems)) as advance:
        for each in spread(learn, problems):
            found.append(each)
            advance()
    whole = [name for name in found[0] if all(name in each for each in found)]
    return {name: [each[name] for each in found] * uses for name in whole}


def _starts(methods: list[Method], deadline: float, problem: Problem) -> Starts:
    found: dict[str, Sequence[int]] = {}
    for method in methods:
        if (order := method.order(problem, found, lambda: time.time() < deadline)) is not None:
            found[method.name] = [int(box) for box in order]
    return found


def _starts_of(orders: Orders, part: int) -> Starts:
    return {name: found[part] for name, found in orders.items()}


def _choose(
    material: Material,
    rivals: list[Candidate],
    orders: Orders,
    settings: Settings,
    spread: Mapper,
    deadline: float,
    sign: float,
) -> tuple[Candidate, Candidate, Selection | None]:
    """Return the winner, the winner among those that need no context, and the account of it."""
    if len(rivals) == 1:
        return rivals[0], rivals[0], None
    rivals = [
        replace(each, favoured=each.favoured(material.problem)) if callable(each.favoured) else each
        for each in rivals
    ]
    # One who asks by name for a learner that reads the context gets a plan that does.
    wanted = [c for c in rivals if c.tier == Tier.CONTEXT and c.learner == settings.learner]
    folds = [
        Fold(train, _starts_of(orders, part), test)
        for part, (train, test) in enumerate(material.splits, start=1)
    ]
    tried, held_out = rivals, bool(folds)
    doubt = "won in cross-validation, but on costs that were partly guessed" * material.guessed
    if not held_out:
        doubt = "fits the training scenarios best. They are too few to cross-validate"
        # Judged on the scenarios that it was fitted to, a model would win by rote.
        folds = [Fold(material.problem, _starts_of(orders, 0), material.problem)]
        limit = Tier.CONTEXT if wanted else max(rivals[0].tier, Tier.ORDER)
        tried = [each for each in rivals if each.tier <= limit]
    scores = cross_validate(tried, folds, spread, deadline)
    winner, plain = scores.winner(noisy=held_out), scores.winner(Tier.CONTEXT, held_out)
    if settings.memory and held_out:
        winner = winner_with_memory(scores, material.problem)
    winner = min((c for c in wanted if c.name in scores.trials), key=scores.mean, default=winner)
    report = scores.report(winner, sign, doubt)
    report["out_of_time"] = [each.name for each in tried if each.name not in scores.trials]
    if report["out_of_time"]:
        report["summary"] += f" The time budget left {len(report['out_of_time'])} untried."
    return winner, plain, report


def policy_with(table: ScenarioTable, problem: Problem, settings: Settings, plan: Plan) -> Policy:
    """Return the policy that holds a plan for this log."""
    give_up = None if settings.give_up_cost is None else float(settings.give_up_cost)
    prices = tuple(problem.offered_prices.tolist())
    matroid = None if problem.basis is None else problem.basis.matroid
    policy = Policy(table.boxes, prices, plan, give_up, table.maximize, matroid, cap=problem.cap)
    policy = replace(policy, remembers=settings.memory)
    if hidden := table.hidden:
        stakes = stakes_of(problem) if hidden.graded else (0.0, hidden.wrong)
        policy = replace(policy, hidden=hidden, stakes=stakes)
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
    }
    if table.absent is not None and settings.memory:  # So that a later log is read alike.
        facts["missing"] = "absent"
    if table.cutoff:  # exec ends a run there, as the log did.
        facts["cutoff"] = table.cutoff
    if table.text_columns:  # Live notes them in its log, even if this plan reads none.
        facts["text_columns"] = table.text_columns
    # A model's mean on its own training data would flatter it.
    if isinstance(policy.plan, Order) and problem.k == 1:
        facts["mean"], facts["fallback_mean"] = (
            policy.sign * float(problem.shares @ totals(each.plan, problem))
            for each in (policy, fallback_policy(policy))
        )
    return facts
