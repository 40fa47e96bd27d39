"""The learners for searches that any answer ends, and whose probes may overlap."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ....features.problem import Problem
from ....policies.search.plans import Plan
from ..method import Candidate, Complexity, Method, Starts
from ..methods.acquisition import with_acquisition
from ..methods.proximity import explained
from .hedges import fixed_hedge, hedge, moving_hedge
from .timetables import race, timetable

_CLEAR = 3.0  # Standard errors.
_BASELINES: dict[str, Callable[[Problem], Plan]] = {
    "race": partial(race, everyone=False),
    "race-all": partial(race, everyone=True),
    "fixed-hedge": fixed_hedge,
    "moving-hedge": moving_hedge,
}


class RacingBaseline(Method):
    """A rule that people use today to get an answer sooner."""

    def candidates(self) -> list[Candidate]:
        terms = "threshold", Complexity.BASELINE, self._fit
        return [Candidate(self.name, self.name, *terms)]

    def _fit(self, problem: Problem, _: Starts) -> Plan:
        return _BASELINES[self.name](problem)


class RacingMethod(Method):
    """A timetable or a hedge, and the same for each kind of context."""

    def candidates(self) -> list[Candidate]:
        terms = "threshold", Complexity.ORDER, partial(self._fit, False)
        # Jitter guards a timetable against overfitting, and a hedge has little to overfit.
        plain = Candidate(self.name, self.name, *terms, favoured=True, firm=self.name == "hedge")
        if not (self.has_context or self.priced):
            return [plain]
        own = replace(
            plain,
            name=f"{self.name} by context",
            complexity=Complexity.CONTEXT,
            fit=partial(self._fit, True),
            firm=True,
            favoured=self._is_informed if self.name == "timetable" and not self.priced else False,
        )
        return [plain, *(with_acquisition([own], self.priced)[:1] if self.priced else [own])]

    def _is_informed(self, problem: Problem) -> bool:
        context = problem.context
        return context is not None and explained(problem, context, self.settings.seed)[1] > _CLEAR

    def _fit(self, by_context: bool, problem: Problem, _: Starts) -> Plan:
        if self.name == "timetable":
            return timetable(problem, self.settings.seed, by_context)
        return hedge(problem, self.settings.memory, by_context, self.settings.seed)
