"""The learners of cascades, as the registry knows them."""

from collections.abc import Callable

from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Plan
from ..method import Candidate, Method, Starts, Tier, Turn
from .baselines import ask_two, best_single, tuned_chain
from .chains import calibrated_chain

_FORMS: dict[str, tuple[Callable[[Problem], Plan], str, Tier, Turn]] = {
    "best-single": (best_single, "threshold", Tier.BASELINE, Turn.BASELINE),
    "tuned-chain": (tuned_chain, "threshold", Tier.BASELINE, Turn.BASELINE),
    "ask-two": (ask_two, "threshold", Tier.BASELINE, Turn.BASELINE),
    "calibrated-chain": (calibrated_chain, "threshold", Tier.ORDER, Turn.ORDER),
}


class Cascading(Method):
    """A learner for hidden costs. It brings its own stopping rule."""

    def candidates(self) -> list[Candidate]:
        assert self.hidden is not None
        if self.name == "ask-two" and self.hidden.answer_column is None:
            if not self.named:
                return []
            raise InputError(
                "The learner ask-two compares answers. Give --answer-column (answer_column=), "
                "or choose another learner."
            )
        _, stopping, tier, turn = _FORMS[self.name]
        return [Candidate(self.name, self.name, stopping, tier, self._fit, turn)]

    def _fit(self, problem: Problem, _: Starts) -> Plan:
        return _FORMS[self.name][0](problem)
