"""From the learner that was asked for to the orders to learn and the candidates to compare."""

from dataclasses import replace
from functools import partial

from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.search.plans import Plan
from .method import Candidate, Complexity, Fit, Method, Starts, Turn
from .portable import portable_candidates
from .registry import LEARNERS
from .safeguards import safeguarded
from .waiting import sequential


class Auto(Method):
    """Puts up the candidates of every other learner that suits the log."""

    def candidates(self) -> list[Candidate]:
        others = (name for name in LEARNERS if name != self.name)
        if self.racing:
            others = (name for name in others if self.racing in LEARNERS[name].racing)
        found = [each for name in others for each in self.candidates_of(name)]
        if any(each.grows for each in found):  # Its bins say when to stop, as a fitted rule would.
            found = [each for each in found if each.turn != Turn.SLOW_MODEL]
        return sorted(found, key=lambda each: each.turn)


def candidates_for(asked: Method, safely: bool = True, published: bool = True) -> list[Candidate]:
    """List the candidates, those first that should survive a short time budget.

    Args:
        safely: Whether they get safeguards.
        published: Whether a baseline that is asked for by name stays without them even so.
    """
    method = asked.peer(asked.name)
    if method is None and not LEARNERS[asked.name].alone:
        kinds = LEARNERS[asked.name].racing
        times = ["running times (--interruptible)"] * ("cores" in kinds)
        times += ["latencies" + " with no --max-price" * ("paced" not in kinds)] * (
            "hedges" in kinds
        )
        raise InputError(
            f"The learner {asked.name} overlaps probes until one answers. It needs --parallel "
            f"above 1, {' or '.join(times)}, one box to choose, and answers that all cost the same."
        )
    if method is None:
        what = "several boxes" if asked.uniform else "a basis of this matroid"
        what, allowed = what if asked.basis else "one box", ", ".join(filter(asked.peer, LEARNERS))
        if asked.hidden or not (LEARNERS[asked.name].one or LEARNERS[asked.name].several):
            raise InputError(
                f"The learner {asked.name} is {'not ' * bool(asked.hidden)}for cascades, whose "
                "costs --error-cost, --answer-column or --signal-column hides. "
                f"For this log use one of {allowed}."
            )
        raise InputError(f"The learner {asked.name} cannot choose {what}. Use one of {allowed}.")
    found, role = method.candidates(), LEARNERS[asked.name].role
    if (
        role is None
        and LEARNERS[asked.name].alone
        and all(each.complexity < Complexity.CONTEXT for each in found)
    ):
        found += asked.candidates_of("context")
    if asked.settings.portable:
        found = portable_candidates(asked, found)
    if safely and not (published and role == "baseline" and asked.settings.stopping == "auto"):
        found = [
            replace(each, fit=partial(_fit_safely, each.fit)) if _is_sequential(each) else each
            for each in found
        ]
    return with_clock(found, asked)


def with_clock(found: list[Candidate], asked: Method) -> list[Candidate]:
    """If time plays a part, show it as a price to the candidates that know of no clock."""
    if not asked.settings.is_timed:
        return found
    return [
        replace(each, fit=partial(_fit_sequentially, each.fit), grows=False, polish=None)
        if _is_sequential(each)
        else each
        for each in found
    ]


def _is_sequential(candidate: Candidate) -> bool:
    return candidate.learner not in LEARNERS or LEARNERS[candidate.learner].alone


def _fit_sequentially(fit: Fit, problem: Problem, starts: Starts) -> Plan:
    return fit(sequential(problem), starts)


def _fit_safely(fit: Fit, problem: Problem, starts: Starts) -> Plan:
    plan = fit(problem, starts)
    has_own = (
        problem.observations is not None or "memory" in plan.traits
    )  # Fallback boxes, or patience.
    return plan if has_own else safeguarded(plan, problem)


def starters(asked: Method) -> list[Method]:
    """Return the learners whose orders are needed, each after those that it builds on."""

    def lineage(name: str) -> list[str]:
        return [*(each for base in LEARNERS[name].builds_on for each in lineage(base)), name]

    wanted = [asked.name, *(each.needs for each in candidates_for(asked) if each.needs)]
    # Those that stand alone go first, so that the others may start from any of them.
    wanted.sort(key=lambda name: bool(LEARNERS[name].builds_on))
    names = dict.fromkeys(each for name in wanted for each in lineage(name))
    return [method for name in names if (method := asked.peer(name))]
