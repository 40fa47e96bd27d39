"""A goal together with the evidence about its boxes: a log, or explicit distributions."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from ...datasets.logs.scenarios import Ints
from ...policies.select.draws import combinations
from ...policies.select.goal import Goal
from ...policies.select.plan import RULES
from .distributions import Marginals, Scenarios, independent
from .objective import Objective
from .outcomes import KINDS, Extremes, LongestFirst
from .search import Score, TopSum

_SAMPLE = 4096  # Explicit distributions with no more scenarios than this are listed in full.
_LARGEST_SAMPLE = 2**17
_FEWEST_SCENARIOS = 48
_FEW_JOBS = 12


@dataclass(frozen=True, eq=False)
class Instance:
    """A goal and the data on its boxes: all of a selection problem but the prices and the budget.

    ``quick`` puts a cheap stand-in in the place of the decisions for makespan.
    """

    goal: Goal
    evidence: Scenarios | Marginals
    seed: int = 0
    quick: bool = False

    def changed(self, **options: float) -> Self:
        """Return the same evidence under a goal with other options."""
        return replace(self, goal=replace(self.goal, **options))  # type: ignore[arg-type]

    @cached_property
    def marginals(self) -> Marginals:
        """Return each box's own distribution."""
        return self.evidence if isinstance(self.evidence, Marginals) else self.evidence.marginals()

    @cached_property
    def objective(self) -> Objective:
        """Return the objective, fitted to the evidence."""
        (kind,) = (kind for kind in KINDS if issubclass(kind, RULES[self.goal.objective]))
        return (LongestFirst if self.quick else kind)(self.goal, self.marginals)

    @cached_property
    def listed(self) -> bool:
        """Return whether ``scenarios`` is the whole of the evidence, and not a sample."""
        return isinstance(self.evidence, Scenarios) or combinations(self.evidence.each()) <= _SAMPLE

    @cached_property
    def scenarios(self) -> Scenarios:
        """Return the log, or one set of draws that serves for all sets of probes."""
        if isinstance(self.evidence, Scenarios):
            return self.evidence
        return independent(self.evidence.each(), _SAMPLE, self.seed)

    @cached_property
    def has_formula(self) -> bool:
        """Return whether a formula takes the place of scenarios too many to list."""
        nothing = np.arange(0)
        return not self.listed and self.objective.exact_mean(nothing, self.marginals) is not None

    @cached_property
    def score(self) -> Score:
        """Return the score that a plan is judged by."""
        if self.has_formula:
            atoms = self.marginals.values.size
            return Score(
                lambda probed: self.goal.sign * self.formula(probed),
                lambda size: 1e-4 + 5e-5 * len(self.goal.boxes) + 1e-8 * size * atoms * self.goal.k,
                self.goal.probed_only,
            )
        if self.goal.probed_only and isinstance(self.objective, Extremes):
            return TopSum(self.goal, self.scenarios)
        return self._score_on(self.scenarios)

    @property
    def many_jobs(self) -> bool:
        """Return whether this is a makespan whose decisions are too slow to search with."""
        return self.goal.objective == "makespan" and len(self.goal.boxes) > _FEW_JOBS

    def rough_score(self, size: int, seconds: float) -> Score:
        """Return a score on so few scenarios that a set of ``size`` takes about ``seconds``."""
        share = seconds / self.score.seconds(size)
        if self.has_formula or self.score.batched or share > 0.5:
            return self.score
        if self.many_jobs and not self.quick:
            # Many scenarios with quick decisions rank the sets as well as a few with careful ones.
            return replace(self, quick=True).rough_score(size, seconds)
        count = max(_FEWEST_SCENARIOS, int(len(self.scenarios) * share))
        if count >= len(self.scenarios):
            return self.score
        if isinstance(self.evidence, Marginals):
            return self._score_on(independent(self.evidence.each(), count, self.seed))
        return self._score_on(self.evidence.thinned(count, self.seed))

    def final_scenarios(self, probed: Ints) -> tuple[Scenarios, bool]:
        """Return the scenarios to report a set on, and whether they are all there are.

        A sample is fresh, so that the choice of the set cannot flatter it.
        """
        if self.listed:
            return self.scenarios, True
        boxes, count = self.marginals.each(), _LARGEST_SAMPLE
        if self.objective.linear and not (self.goal.must_serve and self.goal.backup):
            for box in self.objective.others(probed.tolist()):
                boxes[box] = self.objective.fitted.atoms(box)
        while count > _SAMPLE and self._seconds(len(probed), count) > 3:
            count //= 2
        return independent(boxes, count, self.seed + 1), combinations(boxes) <= count

    def formula(self, probed: Ints) -> float:
        """Return the exact mean of a set, where ``has_formula`` holds."""
        mean = self.objective.exact_mean(probed, self.marginals)
        assert mean is not None
        return mean

    def _score_on(self, scenarios: Scenarios) -> Score:
        def compute(probed: Ints) -> float:
            outcomes = self.objective.outcomes(probed, scenarios.values)
            return self.goal.sign * float(scenarios.shares @ outcomes)

        seconds = cache(lambda size: self._seconds(size, len(scenarios)))
        return Score(compute, seconds, self.goal.probed_only)

    @cached_property
    def _supports(self) -> list[int]:
        return sorted((len(values) for values, _ in self.marginals.each()), reverse=True)

    def _seconds(self, size: int, rows: int) -> float:
        distinct = min(rows, math.prod(self._supports[:size])) if self.objective.costly else rows
        reading = rows * (20 * len(self.goal.boxes) + 200 * self.objective.costly)
        setup = 2e-3 if self.goal.objective == "knapsack-size" and self.goal.backup else 2e-4
        return setup + 1e-9 * (reading + distinct * self.objective.steps(size))
