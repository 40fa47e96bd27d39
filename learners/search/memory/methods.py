"""The learners with a memory, as the registry knows them."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ....features.problem import Problem
from ....policies.search.memory.memory import SHARES
from ....policies.search.plans import Remembering
from ....policies.search.plans.rankings import FadingRate, MoveToFront, Ranking
from ..method import Candidate, Complexity, Method, Starts
from .forecast import forecast
from .stream import Stream


def move_to_front(stream: Stream) -> MoveToFront:
    """Tune the level that is good enough. Boxes that have not won yet go by their mean totals."""
    problem = stream.problem
    means = problem.shares @ problem.capped + problem.mean_prices
    places = tuple(np.argsort(np.argsort(means, kind="stable")).tolist())
    return MoveToFront(_best_level(stream, lambda level: MoveToFront(level, places)), places)


def fading_rate(stream: Stream) -> FadingRate:
    """Tune the level that is good enough, and then how fast the rate fades."""
    level = _best_level(stream, lambda level: FadingRate(level, 1))
    return min((FadingRate(level, fading) for fading in range(len(SHARES))), key=stream.total)


def _best_level(stream: Stream, ranking: Callable[[float], Ranking]) -> float:
    """Try costs that some of the scenarios can meet, and last that of any answer."""
    problem = stream.problem
    least = problem.costs.min(axis=1)
    least, highest = least[least < problem.give_up], problem.cost_range[1]
    shares = [0.3, 0.6, 0.8, 0.9, 0.97, 1]
    levels = np.unique(np.quantile(least, shares, method="lower")) if len(least) else least
    usual = np.unique(np.quantile(problem.capped, [0.1, 0.25, 0.5], method="lower"))
    found = sorted({x for x in [*levels.tolist(), *usual.tolist()] if x < highest})
    if not found:
        return problem.any_answer
    return min([*found, problem.any_answer], key=lambda level: stream.total(ranking(level)))


_RANKINGS = {"move-to-front": move_to_front, "fading-rate": fading_rate, "forecast": forecast}
# The candidates of a fold share its stream, whose notes take long to work out.
_streams: WeakKeyDictionary[Problem, dict[bool, Stream]] = WeakKeyDictionary()


class WithMemory(Method):
    """A learner that ranks the boxes afresh for each search. It has a stopping rule of its own."""

    def candidates(self) -> list[Candidate]:
        return [Candidate(self.name, self.name, "threshold", Complexity.MEMORY, self._fit)]

    def _fit(self, problem: Problem, _: Starts) -> Remembering:
        sees_all, known = self.settings.feedback == "all", _streams.setdefault(problem, {})
        stream = known.setdefault(sees_all, Stream.of(problem, sees_all))
        return stream.plan(_RANKINGS[self.name](stream))
