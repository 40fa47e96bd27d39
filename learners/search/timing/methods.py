"""The learners for searches that any answer ends, and whose probes may overlap."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ....features.problem import Problem
from ....policies.search.plans import Plan
from ..method import Candidate, Complexity, Method, Starts
from ..methods.acquisition import with_acquisition
from ..methods.proximity import is_informative
from .hedges import fixed_hedge, hedge, moving_hedge
from .timetables import race, timetable

_PACED_MARGIN = 0.1
_BASELINES: dict[str, Callable[[Problem], Plan]] = {
    "race": partial(race, everyone=False),
    "race-all": partial(race, everyone=True),
    "fixed-hedge": fixed_hedge,
    "moving-hedge": moving_hedge,
}


class RacingBaseline(Method):
    """A rule that people use today to get an answer sooner."""

    def candidates(self) -> list[Candidate]:
        return [Candidate(self.name, self.name, "threshold", Complexity.BASELINE, self._fit)]

    def _fit(self, problem: Problem, _: Starts) -> Plan:
        return _BASELINES[self.name](problem)


class RacingMethod(Method):
    """A timetable or a hedge, and the same for each kind of context."""

    def candidates(self) -> list[Candidate]:
        terms = "threshold", Complexity.ORDER, partial(self._fit, False)
        # Jitter guards a timetable against overfitting, and a hedge has little to overfit.
        plain = Candidate(self.name, self.name, *terms, favoured=True, firm=self.name == "hedge")
        # A paced baseline cannot leave a box that slows down, which no fold would show.
        found = [replace(plain, margin=_PACED_MARGIN * (self.racing == "paced"))]
        if self.name == "timetable":  # Steady running times allow limits with little slack.
            fit = partial(self._fit, False, form="tight")
            found.append(
                Candidate(f"{self.name} (tight)", self.name, "threshold", Complexity.MODEL, fit)
            )
        if not (self.has_context or self.priced):
            return found
        name, fit, seed = f"{self.name} by context", partial(self._fit, True), self.settings.seed
        own = Candidate(name, self.name, "threshold", Complexity.CONTEXT, fit, firm=True)
        if self.priced:
            return [*found, with_acquisition(own, seed)]
        is_favoured = self.name == "timetable" and partial(is_informative, seed=seed)
        return [*found, replace(own, favoured=is_favoured)]

    def _fit(self, by_context: bool, problem: Problem, _: Starts, form: str = "loose") -> Plan:
        if self.name == "timetable":
            return timetable(problem, self.settings.seed, by_context, form)
        return hedge(problem, self.settings, by_context)
