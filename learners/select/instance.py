"""A goal together with the evidence about its boxes: a log, or explicit distributions."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

from ...datasets.logs.scenarios import Ints
from ...policies.select.draws import combinations
from ...policies.select.goal import Goal
from .distributions import Marginals, Scenarios, independent
from .objective import Objective
from .outcomes import CompletionTime, Extremes, LongestFirst, beliefs, objective_of
from .search import Score, TopSum

_SAMPLE = 4096  # Explicit distributions with no more scenarios than this are listed in full.
_LARGEST_SAMPLE = 2**17
_FEWEST_SCENARIOS = 48
_FEW_JOBS = 12


@dataclass(frozen=True, eq=False)
class Instance:
    """All of a selection problem but the prices and the budget."""

    goal: Goal
    evidence: Marginals
    seed: int = 0

    def changed(self, **options: Any) -> Self:
        """Return the same evidence under a goal with other options."""
        goal = replace(self.goal, **options)
        return self if goal == self.goal else replace(self, goal=goal)

    @cached_property
    def objective(self) -> Objective:
        """The objective, fitted to the evidence."""
        return objective_of(self.goal, beliefs(self.goal, self.evidence))

    @cached_property
    def listed(self) -> bool:
        """Whether ``scenarios`` is the whole of the evidence, and not a sample."""
        return isinstance(self.evidence, Scenarios) or combinations(self.evidence.boxes) <= _SAMPLE

    @cached_property
    def scenarios(self) -> Scenarios:
        """The log, or one set of draws that serves for all sets of probes."""
        if isinstance(self.evidence, Scenarios):
            return self.evidence
        return independent(self.evidence.boxes, _SAMPLE, self.seed)

    @property
    def many_jobs(self) -> bool:
        """Whether this is a makespan whose decisions are too slow to search with."""
        return self.goal.objective == "makespan" and len(self.goal.boxes) > _FEW_JOBS

    @cached_property
    def score(self) -> Score:
        """The score that a plan is judged by. A formula stands for scenarios too many to list."""
        goal, objective, evidence = self.goal, self.objective, self.evidence
        if not self.listed and isinstance(objective, Extremes | CompletionTime):
            cells = evidence.values.size * goal.k
            return Score(
                lambda probed: goal.sign * objective.exact_mean(probed, evidence),
                lambda size: 1e-4 + 5e-5 * len(goal.boxes) + 1e-8 * size * cells,
                goal.probed_only,
                by_formula=True,
            )
        if goal.probed_only and isinstance(objective, Extremes):
            return TopSum(goal, self.scenarios)
        return self._score_on(self.scenarios, objective)

    def rough_score(self, size: int, seconds: float) -> Score:
        """Return a score on so few scenarios that a set of ``size`` takes about ``seconds``."""
        score, objective = self.score, self.objective
        if score.by_formula or score.batched or score.seconds(size) < 2 * seconds:
            return score
        if self.many_jobs:
            # Many scenarios with quick decisions rank the sets as well as a few with careful ones.
            objective = LongestFirst(self.goal, objective.atoms)
            score = self._score_on(self.scenarios, objective)
        count = max(_FEWEST_SCENARIOS, int(len(self.scenarios) * seconds / score.seconds(size)))
        if count >= len(self.scenarios):
            return score
        if isinstance(self.evidence, Scenarios):
            return self._score_on(self.evidence.thinned(count, self.seed), objective)
        return self._score_on(independent(self.evidence.boxes, count, self.seed), objective)

    def final_scenarios(self, probed: Ints) -> tuple[Scenarios, bool]:
        """Return the scenarios to report a set on, and whether they are a sample.

        A sample is fresh, so that the choice of the set cannot flatter it.
        """
        if self.listed:
            return self.scenarios, False
        goal, count = self.goal, _LARGEST_SAMPLE
        boxes: list[Any] = list(self.evidence.boxes)
        if goal.by_means and not (goal.must_serve and goal.backup):
            for box in self.objective.others(
                probed.tolist()
            ):  # Its mean does as well as its draws.
                boxes[box] = self.objective.atoms[box]
        while count > _SAMPLE and self._seconds(self.objective, len(probed), count) > 3:
            count //= 2
        return independent(boxes, count, self.seed + 1), combinations(boxes) > count

    def _score_on(self, scenarios: Scenarios, objective: Objective) -> Score:
        def compute(probed: Ints) -> float:
            outcomes = objective.outcomes(probed, scenarios.values)
            return self.goal.sign * float(scenarios.shares @ outcomes)

        seconds = cache(lambda size: self._seconds(objective, size, len(scenarios)))
        return Score(compute, seconds, self.goal.probed_only)

    def _seconds(self, objective: Objective, size: int, rows: int) -> float:
        """Estimate the time that a set of ``size`` takes on so many scenarios."""
        reading = 20 * len(self.goal.boxes)
        if self.goal.by_means:
            return 2e-4 + 1e-9 * rows * (reading + objective.steps(size))
        supports = sorted((len(values) for values, _ in self.evidence.boxes), reverse=True)
        distinct = min(rows, math.prod(supports[:size]))
        setup = 2e-3 if self.goal.objective == "knapsack-size" else 2e-4
        return setup + 1e-9 * (rows * (reading + 200) + distinct * objective.steps(size))
