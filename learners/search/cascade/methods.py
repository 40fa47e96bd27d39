"""The learners of cascades, as the registry knows them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Plan
from ..method import Candidate, Complexity, InTime, Method, Starts
from ..methods.acquisition import NO_HEAD
from ..methods.context import Context
from .adaptive import adaptive
from .chains import ask_two, best_single, calibrated_chain, chain_order, tuned_chain
from .losses import LossTable

_CHAIN = "calibrated-chain"
_BASELINES = {"best-single": best_single, "tuned-chain": tuned_chain, "ask-two": ask_two}
# With fewer scenarios, the chain must beat the baselines by more than noise. From the second number
# on, a plan that adapts competes on equal terms, and a context that tells something is favoured.
_FOR_CHAIN, _AMPLE = 300, 2000
_TELLING = 0.2  # The least spread of a context score that does, in log-odds.


def _has_width(many: bool, problem: Problem) -> bool:
    """Whether it has many boxes, or few. On a small log, one order of many is mostly noise."""
    return (problem.width > 3) == many


def _context_tells(problem: Problem) -> bool:
    if problem.context is None or len(problem) < _AMPLE:
        return False
    data = LossTable(problem, with_context=True).models.data
    return any(data.known[f"c{place}"].std() > _TELLING for place in range(problem.width + 1))


class CascadeMethod(Method):
    """Every learner of cascades that reads no context. Each has a stopping rule of its own."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        return chain_order(LossTable(problem)) if self.name == _CHAIN else None

    def candidates(self) -> list[Candidate]:
        assert self.hidden is not None
        own = Candidate(self.name, self.name, "threshold", Complexity.ORDER, self._fit, _CHAIN)
        is_enough, is_ample = self.scenarios >= _FOR_CHAIN, self.scenarios >= _AMPLE
        if self.name == _CHAIN:
            favoured = is_ample or (is_enough and partial(_has_width, False))
            return [replace(own, favoured=favoured)]
        if self.name == "adaptive":
            complexity = Complexity.ORDER if is_ample else Complexity.MODEL
            favoured = is_ample or (is_enough and partial(_has_width, True))
            own = replace(own, stopping="fitted", complexity=complexity)
            return [replace(own, favoured=favoured, firm=True)]
        if self.name != "ask-two" or self.hidden.answer_column is not None:
            return [replace(own, complexity=Complexity.BASELINE, needs=None)]
        if self.named:
            raise InputError(
                "The learner ask-two compares answers. Give --answer-column (answer_column=), "
                "or choose another learner."
            )
        return []

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        if self.name in _BASELINES:
            return _BASELINES[self.name](problem)
        fit = calibrated_chain if self.name == _CHAIN else adaptive
        return fit(LossTable(problem), starts[_CHAIN])


class CascadeContext(Context):
    """The adaptive cascade, with the context in every choice from the first probe on."""

    def forms(self) -> list[Candidate]:
        own = Candidate(self.name, self.name, "fitted", Complexity.CONTEXT, self._adaptive)
        return [replace(own, needs=_CHAIN, favoured=_context_tells)]

    def _adaptive(self, problem: Problem, starts: Starts) -> Plan:
        order, steps = starts[_CHAIN], () if problem.priced is None else problem.priced.steps
        plain, asked = calibrated_chain(LossTable(problem), order), tuple(range(len(steps)))
        told = problem.having(asked) if steps else problem
        if told.context is None:
            return plain
        plan = replace(adaptive(LossTable(told, with_context=True), order), fallback=plain)
        return NO_HEAD.before(asked, plan, plain) if steps else plan
