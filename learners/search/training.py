"""From a log to a policy: orders first, then stopping rules and the choice among candidates."""

import math
import time
from dataclasses import replace

from ...datasets import progress
from ...datasets.logs.scenarios import ScenarioTable
from ...policies.common.errors import InputError
from ...policies.search.policy import Policy
from ...policies.search.recording import check_box_names
from .breakers import named
from .budgeting import within_reach
from .candidates import candidates_for, starters
from .facts import facts_of, identity_of, policy_with
from .method import Method
from .portable import portable_table
from .sampling import Material, ample_problem, as_problem, training_sample
from .selection import Choice, Orders, asked_for, baselines_beside, chosen, orders_for, orders_of
from .settings import Settings
from .targets.learning import target_baselines, target_orders, target_policy
from .workers import Mapper, meanwhile, workers


def learn_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None = None) -> Orders:
    """Learn the orders that candidates start from. The stopping rule has no part in this."""
    table = portable_table(table, settings)
    if settings.target is not None:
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
    table = portable_table(table, settings)
    if settings.target is not None:
        return target_policy(table, settings, orders, mapper)
    began, material = time.time(), Material.of(table, settings)
    asked, sign = asked_for(material, settings, table), -1.0 if table.maximize else 1.0
    with workers(mapper) as spread:
        rivals = candidates_for(asked, published=published)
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
    part = portable_table(part, settings)
    material = Material.of(part, settings, folded=False)
    asked, selection = asked_for(material, settings, part), policy.training.get("selection")
    rivals = candidates_for(replace(asked, scenarios=scenarios))
    winner = named(selection["winner"], rivals, settings) if selection else rivals[0]
    if winner is None:
        raise InputError("The candidate that won does not suit this part of the log.")
    starter = asked.peer(winner.needs) if winner.needs else None
    starts = orders_of(starters(starter), math.inf, material.problem) if starter else {}
    plan = Choice(winner, winner, starts, None).fit(material.problem)
    if winner.polish and settings.time_budget is None and not material.guessed:
        plan = winner.polish(plan, material.problem)
    return replace(policy_with(part, material.problem, settings, plan), features=material.features)


def baseline_policies(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Fit every baseline to the scenarios that ``learn_policy`` would use, and to its target."""
    if settings.target is not None:
        return target_baselines(table, settings)
    problem = within_reach(as_problem(training_sample(table, settings), settings)).served()
    rules = baselines_beside(Method("auto", settings, problem.basis, False, 0, hidden=table.hidden))
    return {
        rule.name: policy_with(table, problem, settings, rule.fit(problem, {})) for rule in rules
    }
