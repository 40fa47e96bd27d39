"""The learners for searches that any answer ends, and whose probes may overlap."""

from dataclasses import replace
from functools import partial

from ....features.problem import Problem
from ....policies.search.plans import Plan
from ..method import Candidate, Complexity, Method, Starts, Turn
from ..methods.acquisition import with_acquisition
from ..methods.context import is_informed
from .hedges import fixed_hedge, hedge, moving_hedge
from .timetables import race, timetable

_BASELINES = {
    "race": partial(race, everyone=False),
    "race-all": partial(race, everyone=True),
    "fixed-hedge": fixed_hedge,
    "moving-hedge": moving_hedge,
}


class RacingBaseline(Method):
    """A rule that people use today to get an answer sooner."""

    def candidates(self) -> list[Candidate]:
        terms = "threshold", Complexity.BASELINE, self._fit, Turn.BASELINE
        return [Candidate(self.name, self.name, *terms)]

    def _fit(self, problem: Problem, _: Starts) -> Plan:
        return _BASELINES[self.name](problem)  # type: ignore[operator,no-any-return]


class RacingMethod(Method):
    """A timetable or a hedge, and the same for each kind of context."""

    def candidates(self) -> list[Candidate]:
        terms = "threshold", Complexity.ORDER, partial(self._fit, False), Turn.ORDER
        # Jitter guards a timetable against overfitting, and a hedge has little to overfit.
        plain = Candidate(self.name, self.name, *terms, favoured=True)
        if not (self.has_context or self.priced):
            return [plain]
        informed = partial(is_informed, seed=self.settings.seed)
        own = replace(
            plain,
            name=f"{self.name} by context",
            complexity=Complexity.CONTEXT,
            fit=partial(self._fit, True),
            favoured=informed if self.name == "timetable" and not self.priced else False,
        )
        return [plain, *(with_acquisition([own], self.priced)[:1] if self.priced else [own])]

    def _fit(self, by_context: bool, problem: Problem, _: Starts) -> Plan:
        if self.name == "timetable":
            return timetable(problem, self.settings.seed, by_context)
        return hedge(problem, self.settings.memory, by_context, self.settings.seed)
