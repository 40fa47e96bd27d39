"""The learners of cascades, as the registry knows them."""

from collections.abc import Sequence
from dataclasses import replace

from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.asking import NO_PROBES, Asking
from ....policies.search.plans import Plan
from ..method import Candidate, InTime, Method, Starts, Tier, Turn
from .adaptive import adaptive
from .baselines import ask_two, best_single, tuned_chain
from .chains import calibrated_chain, chain_order

_CHAIN = "calibrated-chain"
_BY_HAND = {"best-single": best_single, "tuned-chain": tuned_chain, "ask-two": ask_two}
# With fewer scenarios, the chain must beat the baselines, and a plan that adapts must beat the
# chain, by more than noise.
_FOR_CHAIN, _FOR_ADAPTING = 300, 2000


class ByHand(Method):
    """A cascade as people build it. Each has a stopping rule of its own."""

    def candidates(self) -> list[Candidate]:
        assert self.hidden is not None
        if self.name != "ask-two" or self.hidden.answer_column is not None:
            turn = Turn.BASELINE
            return [Candidate(self.name, self.name, "threshold", Tier.BASELINE, self._fit, turn)]
        if self.named:
            raise InputError(
                "The learner ask-two compares answers. Give --answer-column (answer_column=), "
                "or choose another learner."
            )
        return []

    def _fit(self, problem: Problem, _: Starts) -> Plan:
        return _BY_HAND[self.name](problem)


class Chain(Method):
    """One order, and a level of chance at which to stop."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        return chain_order(problem)

    def candidates(self) -> list[Candidate]:
        found = Candidate(_CHAIN, _CHAIN, "threshold", Tier.ORDER, self._fit, Turn.ORDER, _CHAIN)
        return [replace(found, favoured=self.scenarios >= _FOR_CHAIN)]

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        return calibrated_chain(problem, starts[_CHAIN])


class Adaptive(Method):
    """Each next probe goes by what was seen."""

    def candidates(self) -> list[Candidate]:
        found = Candidate(self.name, self.name, "fitted", Tier.MODEL, self._fit, needs=_CHAIN)
        is_ample = self.scenarios >= _FOR_ADAPTING
        return [replace(found, tier=Tier.ORDER, favoured=True) if is_ample else found]

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        return adaptive(problem, starts[_CHAIN])


class Routed(Method):
    """The same, with the context in every choice from the first probe on."""

    def candidates(self) -> list[Candidate]:
        if self.has_context or self.priced:
            turn = Turn.SLOW_MODEL
            return [
                Candidate(self.name, self.name, "fitted", Tier.CONTEXT, self._fit, turn, _CHAIN)
            ]
        if self.named:
            raise InputError(
                "The context learner needs a context that varies. Give --context or "
                "--context-column, or choose another learner."
            )
        return []

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        order, steps = starts[_CHAIN], () if problem.priced is None else problem.priced.steps
        plain, asked = calibrated_chain(problem, order), tuple(range(len(steps)))
        told = problem.having(asked) if steps else problem
        if told.context is None:
            return plain
        plan = replace(adaptive(told, order, with_context=True), fallback=plain)
        return Asking(NO_PROBES, -float("inf"), asked, plan, plain) if steps else plan
