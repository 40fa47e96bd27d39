"""The candidates among which cross-validation chooses, for given settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.search.plans import Plan
from .methods.baselines import BASELINES
from .methods.context import by_context
from .methods.local_search import local_search
from .methods.neighbours import neighbours
from .methods.slices import Timings
from .methods.starts import PAPER, Starts
from .methods.stopping import RULES, unlimited
from .methods.tree import tree
from .settings import Settings

_LOOSE, _TIGHT = 1.0, 0.1  # How much the running times are blurred.
_LIBRARY_WORK = 1_000_000  # For the local search of each of many plans.
_MOST_FOR_NEIGHBOURS = 20_000  # On a longer log they forget most of it, and replay slowly.


class Tier(IntEnum):
    """How complex a policy is. It must beat the simpler ones by more than noise."""

    BASELINE = 0
    ORDER = 1
    MODEL = 2
    CONTEXT = 3


@dataclass(frozen=True)
class Candidate:
    """A way to make a plan. ``fit`` is pure and can be sent to another process.

    Attributes:
        needs: The start that ``fit`` reads, if any.
    """

    name: str
    learner: str
    stopping: str
    tier: Tier
    fit: Callable[[Problem, Starts], Plan]
    needs: str | None = None


def candidates(settings: Settings, has_context: bool, scenarios: int) -> list[Candidate]:
    """List the candidates, those first that should survive a short time budget."""
    learner, stopping = settings.learner, settings.stopping
    require_context(settings, has_context)
    if learner in BASELINES:
        return [
            own_rule(learner, BASELINES[learner])
            if stopping == "auto"
            else ordered(learner, stopping)
        ]
    rule = "threshold" if stopping == "auto" else stopping
    rules = list(RULES) if stopping == "auto" else [stopping]
    if learner in PAPER:
        return [ordered(learner, each) for each in rules]
    families = {
        "slices": _slices(rule, settings) if settings.interruptible else [],
        "local-search": [ordered("local-search", each) for each in rules],
        "context": _contextual(rule, settings) if has_context else [],
        "neighbours": neighbour_candidates(settings, scenarios),
        "tree": [_tree(rule, settings)],
    }
    if learner == "context":
        return [*(families["slices"] or families["local-search"])[:1], *families["context"]]
    if learner != "auto":
        return families[learner] + families["context"]
    published = [ordered(name, rule) for name in ("correlated-weitzman", *PAPER)]
    if stopping == "auto":
        published += [ordered(name, "ski-rental") for name in ("lp-spa", "lp-na")]
    baselines = [own_rule(*each) for each in BASELINES.items()] if rule == "threshold" else []
    learned = [candidate for family in families.values() for candidate in family]
    orders = [each for each in learned + published if each.tier == Tier.ORDER]
    models = [each for each in learned + published if each.tier > Tier.ORDER]
    # The fitted rule costs more time for less gain than all the others.
    return baselines + orders + sorted(models, key=lambda each: each.name.endswith("+ fitted"))


def require_context(settings: Settings, has_context: bool) -> None:
    """Refuse the context learner where it has nothing to go by."""
    if settings.learner == "context" and not has_context:
        raise InputError(
            "The context learner needs a context with a column that varies. "
            "Give --context FILE (context=), or choose another learner."
        )


def own_rule(name: str, fit: Callable[[Problem], Plan], tier: Tier = Tier.BASELINE) -> Candidate:
    """Return the candidate of a learner that brings its own stopping rule."""
    return Candidate(name, name, "threshold", tier, partial(_fit_alone, fit))


def _fit_alone(fit: Callable[[Problem], Plan], problem: Problem, _: Starts) -> Plan:
    return fit(problem)


def _with_rule(rule: str, problem: Problem, order: Sequence[int]) -> Plan:
    return RULES[rule](problem, unlimited(order))


def ordered(
    learner: str, rule: str, stop: Callable[[str, Problem, Sequence[int]], Plan] = _with_rule
) -> Candidate:
    """Return the candidate that takes a learner's order, and has ``stop`` fit the rule to it."""
    tier = Tier.MODEL if rule == "fitted" else Tier.ORDER
    fit = partial(_fit_ordered, learner, partial(stop, rule))
    return Candidate(f"{learner} + {rule}", learner, rule, tier, fit, learner)


def _fit_ordered(
    learner: str, stop: Callable[[Problem, Sequence[int]], Plan], problem: Problem, starts: Starts
) -> Plan:
    return stop(problem, starts[learner])


def _tree(rule: str, settings: Settings) -> Candidate:
    fit = partial(_fit_tree, rule, settings.seed)
    return Candidate("tree", "tree", rule, Tier.MODEL, fit, "local-search")


def _fit_tree(rule: str, seed: int, problem: Problem, starts: Starts) -> Plan:
    return tree(problem, starts["local-search"], RULES[rule], seed)


def neighbour_candidates(settings: Settings, scenarios: int) -> list[Candidate]:
    """List the forms of the neighbours learner, unless the settings or the size rule it out."""
    too_long = settings.learner == "auto" and scenarios > _MOST_FOR_NEIGHBOURS
    if too_long or settings.stopping not in ("auto", "fitted"):
        return []
    forms = {"near": (0.5, False), "wide": (1.5, False), "signposted": (0.5, True)}
    fits = {name: partial(_fit_neighbours, *form, settings.seed) for name, form in forms.items()}
    return [
        Candidate(f"neighbours ({name})", "neighbours", "fitted", Tier.MODEL, fit)
        for name, fit in fits.items()
    ]


def _fit_neighbours(
    breadth: float, signposted: bool, seed: int, problem: Problem, _: Starts
) -> Plan:
    return neighbours(problem, breadth, signposted, seed)


def _slices(rule: str, settings: Settings) -> list[Candidate]:
    return [
        Candidate(name, "slices", rule, Tier.ORDER, partial(_fit_slices, blur, rule, settings.seed))
        for name, blur in (("slices (loose)", _LOOSE), ("slices (tight)", _TIGHT))
    ]


def _fit_slices(blur: float, rule: str, seed: int, problem: Problem, _: Starts) -> Plan:
    return Timings.of(problem, blur, np.random.default_rng(seed)).schedule(RULES[rule])


def library_rule(rule: str) -> str:
    """Return the rule for the context learner, whose many plans cannot each carry forests."""
    return "threshold" if rule == "fitted" else rule


def _contextual(rule: str, settings: Settings) -> list[Candidate]:
    found, rule = [], library_rule(rule)
    for name, fine, blur in ("context (fine)", True, _LOOSE), ("context (coarse)", False, _TIGHT):
        sliced = blur if settings.interruptible else None
        fit = partial(_fit_contextual, fine, sliced, rule, settings.seed)
        found.append(Candidate(name, "context", rule, Tier.CONTEXT, fit))
    return found


def _fit_contextual(
    fine: bool, blur: float | None, rule: str, seed: int, problem: Problem, _: Starts
) -> Plan:
    stop = RULES[rule]
    if blur is None:
        return by_context(
            problem,
            replace(problem, context=None),
            lambda sample: stop(sample, unlimited(local_search(sample, work=_LIBRARY_WORK))),
            fine,
            seed,
        )
    timings = Timings.of(problem, blur, np.random.default_rng(seed))
    return by_context(
        problem,
        timings.problem,
        lambda sample: replace(timings, problem=sample).schedule(stop),
        fine,
        seed,
    )
