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
from ..stopping import completed
from .screening import FEW_BOXES, among, shortlist

_AUTO_LP_CELLS = 60_000  # Among many candidates, an LP gets a fraction of a second.
_CHOICES = 6000  # The entries of z in an LP for several boxes.


class Paper(Method):
    """The learners that round an LP, and mssc. Unless named, they run only while there is time."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        if not (self.named or in_time()):
            return None
        if not (self.named or self.basis or self.name == "mssc") and problem.width > FEW_BOXES:
            boxes = shortlist(problem)
            found = self.order(among(problem, boxes), starts, lambda: True) or ()
            return completed(problem, [boxes[place] for place in found])
        sample, seed, solver = problem, self.settings.seed, self.settings.solver
        if (size := lp_scenarios(problem, self.settings)) < len(problem):
            rng = np.random.default_rng(seed)
            sample = problem.take(rng.permutation(len(problem))).thinned(size, rng)
        gap = GAP if self.named else None  # One start among many gets little time.
        if self.name == "lp-spa":
            return lp_spa_order(sample, solver, gap)
        if self.name == "lp-na":
            return lp_na_order(sample, seed, solver, gap)
        if self.name == "mssc":
            return mssc_order(sample)
        return lp_order(sample, self.name, MOST_CHOICES if solver == "exact" else _CHOICES, seed)

    def candidates(self) -> list[Candidate]:
        is_slow = self.name in ("lp-k-cover", "lp-matroid")  # They add nothing to auto, either.
        return [] if is_slow and not self.named else super().candidates()


def lp_scenarios(problem: Problem, settings: Settings) -> int:
    """Return how many scenarios an LP gets: no more than epsilon and delta call for."""
    size = min(len(problem), samples_needed(problem.width, settings.epsilon, settings.delta))
    if LEARNERS[settings.learner].role == "lp":
        return size
    return min(size, max(_AUTO_LP_CELLS // problem.width, 200))
