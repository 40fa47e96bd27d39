"""From the learner that was asked for to the orders to learn and the candidates to compare."""

from dataclasses import replace
from functools import partial

from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.search.plans import Plan
from .method import Candidate, Complexity, Fit, Method, Starts
from .portable import portable_candidates
from .registry import LEARNERS
from .safeguards import safeguarded
from .waiting import sequential


class Auto(Method):
    """Puts up the candidates of every other learner that suits the log."""

    def candidates(self) -> list[Candidate]:
        names = [name for name in LEARNERS if name != self.name]
        if self.racing:
            names = [name for name in names if self.racing in LEARNERS[name].racing]
        found = [each for name in names for each in self.candidates_of(name)]
        # A short time budget leaves out the last, and the fitted rule gains least for its time.
        found.sort(key=lambda each: (not is_baseline(each), each.complexity == Complexity.MODEL))
        fitted = [each for each in found if each.name.endswith("+ fitted")]
        others = [each for each in found if each not in fitted]
        # The bins of a tree that grows say when to stop, as that rule would.
        return others if any(each.grows for each in found) else others + fitted


def is_baseline(candidate: Candidate) -> bool:
    """Whether it is a rule that people use today, with its own way to stop."""
    return LEARNERS[candidate.learner].role == "baseline" and not candidate.needs


def candidates_for(asked: Method, safely: bool = True, published: bool = True) -> list[Candidate]:
    """List the candidates, those first that should survive a short time budget.

    Args:
        safely: Whether they get safeguards.
        published: Whether a baseline that is asked for by name stays without them even so.
    """
    method, line = asked.peer(asked.name), LEARNERS[asked.name]
    if method is None:
        raise InputError(f"The learner {asked.name} {_why_unsuited(asked)}.")
    found = method.candidates()
    if line.role is None and line.alone and all(c.complexity < Complexity.CONTEXT for c in found):
        found += asked.candidates_of("context")
    if asked.settings.portable:
        found = portable_candidates(asked, found)
    if safely and not (published and line.role == "baseline" and asked.settings.stopping == "auto"):
        found = [
            replace(each, fit=partial(_fit_safely, each.fit)) if _is_sequential(each) else each
            for each in found
        ]
    return with_clock(found, asked)


def _why_unsuited(asked: Method) -> str:
    line, allowed = LEARNERS[asked.name], ", ".join(filter(asked.peer, LEARNERS))
    if not line.alone:
        times = ["running times (--interruptible)"] if "cores" in line.racing else []
        if "hedges" in line.racing:
            times.append("latencies" if "paced" in line.racing else "latencies with no --max-price")
        return (
            "overlaps probes until one answers. It needs --parallel above 1, "
            f"{' or '.join(times)}, one box to choose, and answers that all cost the same"
        )
    if asked.hidden or not (line.one or line.several):
        return (
            f"is {'not for' if asked.hidden else 'for'} cascades, whose costs --error-cost, "
            f"--answer-column or --signal-column hides. For this log use one of {allowed}"
        )
    what = "several boxes" if asked.uniform else "a basis of this matroid"
    return f"cannot choose {what if asked.basis else 'one box'}. Use one of {allowed}"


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
    return LEARNERS[candidate.learner].alone


def _fit_sequentially(fit: Fit, problem: Problem, starts: Starts) -> Plan:
    return fit(sequential(problem), starts)


def _fit_safely(fit: Fit, problem: Problem, starts: Starts) -> Plan:
    plan = fit(problem, starts)
    # A cascade has its fallback boxes, and a memory its patience.
    has_own = problem.observations is not None or "memory" in plan.traits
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
