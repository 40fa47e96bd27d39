"""The learners with a memory, as the registry knows them."""

from collections.abc import Callable

from ....features.problem import Problem
from ....policies.search.plans import Remembering
from ....policies.search.plans.remembering import Ranking
from ..method import Candidate, Method, Starts, Tier, Turn
from .baselines import fading_rate, move_to_front
from .forecast import forecast
from .stream import Stream

_RANKINGS: dict[str, tuple[Callable[[Stream], Ranking], Turn]] = {
    "move-to-front": (move_to_front, Turn.BASELINE),
    "fading-rate": (fading_rate, Turn.BASELINE),
    "forecast": (forecast, Turn.ORDER),
}


class WithMemory(Method):
    """A learner that ranks the boxes afresh for each search. It has a stopping rule of its own."""

    def candidates(self) -> list[Candidate]:
        _, turn = _RANKINGS[self.name]
        return [Candidate(self.name, self.name, "threshold", Tier.MEMORY, self._fit, turn)]

    def _fit(self, problem: Problem, _: Starts) -> Remembering:
        stream = Stream.of(problem, self.settings.feedback == "all")
        return stream.plan(_RANKINGS[self.name][0](stream))
