"""The learners of Chawla et al. (2019), and the sample that an LP gets."""

from collections.abc import Sequence

import numpy as np

from ....features.problem import Problem
from ....features.samples import samples_needed
from ..lp.orders import GAP, lp_na_order, lp_spa_order, mssc_order
from ..method import Candidate, InTime, Method, Starts
from ..registry import LEARNERS
from ..settings import Settings
from ..several.program import MOST_CHOICES
from ..several.rounding import lp_order

_AUTO_LP_CELLS = 60_000  # Among many candidates, an LP gets a fraction of a second.
_CHOICES = 6000  # The entries of z in an LP for several boxes.


class Paper(Method):
    """Of these, auto tries only lp-spa, whose order local search starts from, if there is time."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        if not (self.named or in_time()):
            return None
        sample, seed, solver = (
            lp_sample(problem, self.settings),
            self.settings.seed,
            self.settings.solver,
        )
        if self.name == "lp-spa":  # As one start among many, it gets little time.
            return lp_spa_order(sample, solver, GAP if self.named else None)
        if self.name == "lp-na":
            return lp_na_order(sample, seed, solver, GAP)
        if self.name == "mssc":
            return mssc_order(sample)
        return lp_order(sample, self.name, MOST_CHOICES if solver == "exact" else _CHOICES, seed)

    def candidates(self) -> list[Candidate]:
        return super().candidates() if self.named or self.name == "lp-spa" else []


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
