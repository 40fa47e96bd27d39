"""The learners of Chawla et al. (2019) for one box, and the sample that an LP gets."""

from collections.abc import Sequence

import numpy as np

from ....features.problem import Problem
from ....features.samples import samples_needed
from ..lp.orders import GAP, lp_na_order, lp_spa_order, mssc_order
from ..method import Candidate, InTime, Method, Starts, Turn
from ..registry import LEARNERS
from ..settings import Settings

_AUTO_LP_CELLS = 60_000  # Among many candidates, an LP gets a fraction of a second.


class Paper(Method):
    """lp-spa, lp-na or mssc. One that was not asked for runs only while there is time."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        if not (self.named or in_time()):
            return None
        settings, sample = self.settings, lp_sample(problem, self.settings)
        gap = GAP if self.named else None  # One start among many gets little time.
        if self.name == "lp-spa":
            return lp_spa_order(sample, settings.solver, gap)
        if self.name == "lp-na":
            return lp_na_order(sample, settings.seed, settings.solver, gap)
        return mssc_order(sample)

    def candidates(self) -> list[Candidate]:
        if self.named:
            return super().candidates()
        spare = [] if self.name == "mssc" else self.rules[1:2]  # The LPs' proofs use ski rental.
        return [self.ordered(self.rules[0]), *(self.ordered(r, Turn.SPARE_ORDER) for r in spare)]


def lp_scenarios(problem: Problem, settings: Settings) -> int:
    """Return how many scenarios an LP gets: no more than epsilon and delta call for."""
    size = min(len(problem), samples_needed(problem.width, settings.epsilon, settings.delta))
    if LEARNERS[settings.learner].role == "lp":
        return size
    return min(size, max(_AUTO_LP_CELLS // problem.width, 200))


def lp_sample(problem: Problem, settings: Settings) -> Problem:
    """Return so many scenarios."""
    size = lp_scenarios(problem, settings)
    if size == len(problem):
        return problem
    rng = np.random.default_rng(settings.seed)
    return problem.take(rng.permutation(len(problem))).thinned(size, rng)
