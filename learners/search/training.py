"""From a log to a policy: orders first, then stopping rules and the choice among candidates."""

import math
import time
from dataclasses import replace

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import ScenarioTable
from ...features.splits import holdout
from ...policies.common.errors import InputError
from ...policies.search.observations import MAX_MAGNITUDE
from ...policies.search.plans import Part
from ...policies.search.policy import Policy
from ...policies.search.recording import check_box_names
from .breakers import named
from .budgeting import within_reach
from .candidates import candidates_for, starters
from .cascade.contingencies import with_contingencies
from .estimation.searches import Evidence
from .facts import facts_of, identity_of, policy_with
from .method import Method
from .portable import portable_table
from .registry import LEARNERS
from .replay.outcomes import as_seen_by
from .replay.plans import totals
from .sampling import Material, ample_problem, as_problem, training_sample
from .selection import Choice, Orders, asked_for, baselines_beside, chosen, orders_for, orders_of
from .settings import Settings
from .targets.learning import target_baselines, target_orders, target_policy
from .timing.latency import LatencyTest, on_terms, with_max_latency
from .waiting import racing, seen_by_learners, sequential, warn_if_idle
from .workers import Mapper, meanwhile, workers

_LATENCY_TEST_SHARE = 1 / 3


def learn_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None = None) -> Orders:
    """Learn the orders that candidates start from. The stopping rule has no part in this."""
    table = portable_table(table, settings)
    if settings.max_latency is not None:
        return {}  # They depend on how the target is met.
    if _needs_test(table, settings):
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
    warn_if_idle(table, settings)
    if settings.max_latency is not None:
        return _within_latency(table, settings, mapper, published)
    if _needs_test(table, settings):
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
            plan = choice.fit(problem, settings.time_budget is None and not material.guessed)
            is_published = published and LEARNERS[settings.learner].role == "baseline"
            if not (is_published or settings.portable):
                adapts = choice.winner.stopping == "fitted"
                plan = with_contingencies(plan, sequential(problem), adapts)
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
    return _paced(replace(policy, training=facts), settings)


def _needs_test(table: ScenarioTable, settings: Settings) -> bool:
    """Whether there is a target that pacing the hedges does not keep by itself."""
    if settings.target is None or not (settings.max_price and settings.parallel > 1):
        return settings.target is not None
    return as_problem(training_sample(table, settings), settings).allowance is None


def _paced(policy: Policy, settings: Settings) -> Policy:
    """Give a policy the target on the price, if any, that its pacing keeps."""
    if (target := settings.target) is None:
        return policy
    facts = {**policy.training, "confirmation": {"mean": target.level, "bound": target.level}}
    return replace(policy, target=replace(target, aim="cost"), training=facts)


def _within_latency(
    table: ScenarioTable, settings: Settings, mapper: Mapper | None, published: bool
) -> Policy:
    """Learn on one part of the log, and hold the wait to ``max_latency`` on the other."""
    fitted, tested = map(table.take, holdout(table, _LATENCY_TEST_SHARE, settings.seed))
    test, has_other = LatencyTest.of(tested, settings, fitted), _needs_test(table, settings)
    # Where spells last, the tested part alone may lack one, and so favour a way that ignores them.
    scored = test.table if test.fitted is None else LatencyTest.of(table, settings).table
    problem = as_problem(scored, settings)

    def learn(way: Settings) -> tuple[Policy, float]:
        if has_other:
            policy = target_policy(table, way, None, mapper, settings)
            figures = Evidence(scored).searches(policy).measures[policy.aim].values
            figures = np.nan_to_num(figures, posinf=problem.ceiling)
            return policy, float(problem.shares @ figures)
        # A deadline that cannot be reached keeps time in play.
        way = replace(
            way,
            deadline=way.deadline or MAX_MAGNITUDE,
            max_latency=None,
            latency_quantile=Settings.latency_quantile,
        )
        policy = on_terms(learn_policy(fitted, way, None, mapper, published), settings)
        policy = replace(policy, plan=test.held(policy, Part(1.0, policy.plan)).plan)
        seen = replace(as_seen_by(policy, scored), allowance=problem.allowance)
        figures = np.nan_to_num(totals(policy.plan, seen), posinf=0)
        return policy, float(problem.shares @ figures)

    policy = with_max_latency(learn, settings, float(np.median(problem.mean_prices)))
    whole = {"scenarios": len(table), **identity_of(table)}
    return replace(policy, training={**policy.training, **whole})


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
    polished = settings.time_budget is None and not material.guessed
    plan = Choice(winner, winner, starts, None).fit(material.problem, polished)
    return replace(policy_with(part, material.problem, settings, plan), features=material.features)


def baseline_policies(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Fit every baseline to the scenarios that ``learn_policy`` would use, and to its target."""
    if _needs_test(table, settings):
        return target_baselines(table, settings)
    problem = within_reach(as_problem(training_sample(table, settings), settings)).served()
    settings = seen_by_learners(settings, problem)
    asked = Method("auto", settings, problem.basis, False, 0, (), table.hidden, racing(problem))
    found = {}
    for rule in baselines_beside(asked):
        policy = _paced(policy_with(table, problem, settings, rule.fit(problem, {})), settings)
        if settings.max_latency is not None:
            policy = on_terms(policy, settings)
            part = LatencyTest.of(table, settings).held(policy, Part(1.0, policy.plan), False)
            policy = replace(policy, plan=part.plan)
        found[rule.name] = policy
    return found
