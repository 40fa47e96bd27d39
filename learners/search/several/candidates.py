"""The starting orders and the candidates when several boxes are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.basis import Basis
from ....policies.search.matroids import UniformMatroid
from ....policies.search.plans import Order, Plan
from ..methods.context import by_context
from ..methods.starts import Starts, lp_sample
from ..methods.stopping import RULES, unlimited
from ..registry import (
    Candidate,
    Tier,
    library_rule,
    neighbour_candidates,
    ordered,
    own_rule,
    require_context,
)
from ..settings import Settings
from .greedy import BASELINES, floors, greedy_order, weitzman
from .improving import fitted_bars, local_search
from .program import MOST_CHOICES
from .rounding import lp_order

LP_LEARNERS = ("lp-k-cover", "lp-matroid")
_OWN_RULE = {**BASELINES, "weitzman": weitzman}
_LEARNERS = ("auto", *LP_LEARNERS, *_OWN_RULE, "local-search", "neighbours", "context")
# The entries of z in an LP that is one candidate among many, and in one that was asked for.
_AUTO_CHOICES, _NAMED_CHOICES = 2500, 6000


def starts(problem: Problem, settings: Settings, in_time: Callable[[], bool]) -> Starts:
    """Learn the orders that candidates need. An LP not asked for runs only while ``in_time``."""
    learner = settings.learner
    if learner in _OWN_RULE:
        return {learner: [box for box, _ in _OWN_RULE[learner](problem).steps]}
    if learner in LP_LEARNERS:
        choices = MOST_CHOICES if settings.solver == "exact" else _NAMED_CHOICES
        return {learner: lp_order(lp_sample(problem, settings), learner, choices, settings.seed)}
    found = {}
    if learner == "auto" and in_time():
        name = _paper_learner(problem.basis)
        sample = lp_sample(problem, settings)
        try:
            found[name] = lp_order(sample, name, _AUTO_CHOICES, settings.seed)
        except InputError:  # An LP that HiGHS cannot solve must not stop the other candidates.
            found[name] = greedy_order(sample)[0]
    if learner != "neighbours":
        found["local-search"] = local_search(problem, found.values(), settings.seed, in_time)
    return found


def candidates(
    settings: Settings, basis: Basis | None, has_context: bool, scenarios: int
) -> list[Candidate]:
    """List the candidates, those first that should survive a short time budget."""
    learner, stopping = settings.learner, settings.stopping
    _check(settings, basis, has_context)
    rules = list(RULES) if stopping == "auto" else [stopping]
    if learner in _OWN_RULE and stopping == "auto":
        return [_own_rule(learner)]
    if learner in (*_OWN_RULE, *LP_LEARNERS):
        return [ordered(learner, rule, _with_bars) for rule in rules]
    contextual = [_contextual(library_rule(rules[0]), settings)] if has_context else []
    recalling = neighbour_candidates(settings, scenarios) if _is_uniform(basis) else []
    if learner == "neighbours":
        return recalling + contextual
    searched = [ordered("local-search", rule, _with_bars) for rule in rules]
    if learner != "auto":
        return (searched[:1] if learner == "context" else searched) + contextual
    simple = [_own_rule(name) for name in _OWN_RULE] if rules[0] == "threshold" else []
    paper = [ordered(_paper_learner(basis), rule, _with_bars) for rule in rules[:2]]
    return [*simple, searched[0], *paper, *recalling, *contextual, *searched[1:]]


def _check(settings: Settings, basis: Basis | None, has_context: bool) -> None:
    require_context(settings, has_context)
    allowed = [
        name for name in _LEARNERS if _is_uniform(basis) or name not in ("lp-k-cover", "neighbours")
    ]
    if settings.learner not in allowed:
        what = "several boxes" if _is_uniform(basis) else "a basis of this matroid"
        raise InputError(
            f"The learner {settings.learner} cannot choose {what}. Use one of {', '.join(allowed)}."
        )


def _is_uniform(basis: Basis | None) -> bool:
    return basis is None or type(basis.matroid) is UniformMatroid


def _paper_learner(basis: Basis | None) -> str:
    return "lp-k-cover" if _is_uniform(basis) else "lp-matroid"


def _own_rule(name: str) -> Candidate:
    return own_rule(name, _OWN_RULE[name], Tier.BASELINE if name in BASELINES else Tier.ORDER)


def _with_bars(rule: str, problem: Problem, order: Sequence[int]) -> Plan:
    if problem.basis is None:
        return RULES[rule](problem, unlimited(order))
    # Fitted bars would void ski rental's guarantee. With any k boxes they would also shut out
    # most of what the regression could decide.
    loose = rule == "ski-rental" or (rule == "fitted" and _is_uniform(problem.basis))
    bars = floors(problem) if loose else fitted_bars(problem, order)
    return RULES[rule](problem, unlimited(order), 0, tuple(bars.tolist()))


def _contextual(rule: str, settings: Settings) -> Candidate:
    fit = partial(_fit_contextual, rule, settings.seed)
    return Candidate("context", "context", rule, Tier.CONTEXT, fit)


def _fit_contextual(rule: str, seed: int, problem: Problem, _: Starts) -> Plan:
    def plan(sample: Problem) -> Order:
        order, bars = greedy_order(sample)
        bars = floors(problem) if rule == "ski-rental" else np.maximum(bars, floors(problem))
        return RULES[rule](sample, unlimited(order), 0, tuple(bars.tolist()))

    return by_context(problem, replace(problem, context=None), plan, fine=False, seed=seed)
