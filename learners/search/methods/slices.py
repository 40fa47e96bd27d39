"""The slices learner: which box to run, and for how long before cutting it off."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....policies.search.plans import Order
from ....policies.search.state import Step
from ..method import Candidate, Method, Starts, Tier, Turn
from ..replay.plans import totals
from .baselines import completed
from .local_search import regrets
from .stopping import RULES, thresholds, unlimited

BLURS = {"loose": 1.0, "tight": 0.1}  # Of the running times.
_MOST_STEPS = 40
_LEAST_GAIN = 3e-4  # Of the mean total, for one more step.

# By scenario and box: whether a finished run ends the search, its cost, its time, and the first
# limit that it fits in. Then each box's limits, the weights and the cost of no answer.
Runs = tuple[Bools, Floats, Floats, Ints, Floats, Floats, Floats]


class Slices(Method):
    """One schedule for each blur."""

    def candidates(self) -> list[Candidate]:
        fits = {f"slices ({form})": partial(self._fit, blur) for form, blur in BLURS.items()}
        rule = self.rules[0]
        return [Candidate(n, self.name, rule, Tier.ORDER, fits[n], Turn.ORDER) for n in fits]

    def _fit(self, blur: float, problem: Problem, _: Starts) -> Order:
        timings = Timings.of(problem, blur, np.random.default_rng(self.settings.seed))
        return timings.schedule(RULES[self.rules[0]])


@dataclass(frozen=True)
class Timings:
    """Scenarios whose running times are blurred, so that limits get slack and do not fit noise.

    Attributes:
        problem: Up to three blurred copies of each scenario, one block after the other.
        limits: For each box, the limits to choose from, up to its longest time in the log.
        timed_out: Whether that longest time was a failure, and so a limit of the log's own.
    """

    problem: Problem
    limits: Floats
    timed_out: Bools

    @classmethod
    def of(cls, problem: Problem, blur: float, rng: np.random.Generator) -> Self:
        """Multiply the time of each run that answered by a log-normal factor of spread ``blur``.

        No time passes the box's longest, since the log says nothing about what happens then.
        """
        copies = min(max(12_000 // len(problem), 1), 3)
        many = problem.take(np.tile(np.arange(len(problem)), copies))
        longest = problem.prices.max(axis=0)
        blurred = np.minimum(many.prices * rng.lognormal(0, blur, many.costs.shape), longest)
        prices = np.where(many.costs < problem.give_up, blurred, many.prices)
        shortest = problem.prices.min(initial=1.0, where=problem.prices > 0)
        span = min(max(longest.max() / shortest, 2), 1e6)
        ratio = 2 ** min(max(blur, 0.25), 1)
        limits = longest[:, None] / ratio ** np.arange(math.ceil(math.log(span, ratio)), -1, -1)
        return cls(replace(many, prices=prices, context=None), limits, problem.timed_out)

    def schedule(self, rule: Callable[..., Order] = thresholds) -> Order:
        """Return the best schedule found, with ``rule`` to stop it.

        A schedule is built as if a good answer ended the search. Where costs differ, several
        meanings of good are tried, and the totals under fitted thresholds decide.
        """
        problem = self.problem
        answers, gaps = problem.costs < problem.give_up, regrets(problem)
        ranked = np.sort(gaps[answers])
        bars = {float(ranked[int(q * (len(ranked) - 1))]) for q in (0, 0.5, 1) if len(ranked)}
        plans = [
            thresholds(problem, self._steps(answers & (gaps <= bar))) for bar in sorted(bars or {0})
        ]
        best = plans[0]
        if len(plans) > 1:
            best = min(plans, key=lambda plan: float(problem.shares @ totals(plan, problem)))
        return best if rule is thresholds else rule(problem, best.steps)

    def _steps(self, good: Bools) -> tuple[Step, ...]:
        problem = self.problem
        times = np.ascontiguousarray(problem.prices)
        fits = np.column_stack(
            [np.searchsorted(*pair) for pair in zip(self.limits, times.T, strict=True)]
        )
        gaps = np.ascontiguousarray(regrets(problem))
        # Totals are counted above each scenario's least cost, so that their level has no say.
        stakes = problem.ceiling - problem.capped.min(axis=1)
        runs = np.ascontiguousarray(good), gaps, times, fits, self.limits, problem.shares, stakes
        steps: list[Step] = []
        must_answer = math.isinf(problem.give_up)
        for box, place in _search(runs).tolist():
            whole = place == self.limits.shape[1] - 1 and (must_answer or not self.timed_out[box])
            steps.append((box, None if whole else float(self.limits[box, place])))
        if must_answer:
            steps += [step for step in unlimited(completed(problem, [])) if step not in steps]
        return tuple(steps)


@compiled
def _search(runs: Runs) -> Ints:
    """Insert the best step while one pays, then take out each step and put the best one back."""
    steps, count = np.empty((_MOST_STEPS, 2), dtype=np.int64), 0
    for _ in range(2):
        while count < _MOST_STEPS and _insert(runs, steps, count):
            count += 1
        turn = 0
        while turn < count:
            for later in range(turn, count - 1):
                steps[later, 0], steps[later, 1] = steps[later + 1, 0], steps[later + 1, 1]
            if _insert(runs, steps, count - 1):
                turn += 1
            else:
                count -= 1
    return steps[:count]


@compiled
def _insert(runs: Runs, steps: Ints, count: int) -> bool:
    """Insert the box and limit, at the place, that lower the mean total most; False if none does.

    Cost: O(m n) for each place, whatever the number of limits.
    """
    good, costs, times, fits, limits, weights, _ = runs
    to_go, ends, total = _still_to_pay(runs, steps, count)
    record, best = _LEAST_GAIN * total, (-1, 0, 0)
    for turn in range(count + 1):
        gains, mass, running = np.zeros(limits.shape), np.zeros(limits.shape), 0.0
        for row in range(len(weights)):
            if ends[row] >= turn:
                running += weights[row]
                for box in range(len(limits)):
                    saved = to_go[turn, row] - costs[row, box] if good[row, box] else 0.0
                    gains[box, fits[row, box]] += weights[row] * (saved - times[row, box])
                    mass[box, fits[row, box]] += weights[row]
        for box in range(len(limits)):
            finished, cut = 0.0, running
            for place in range(limits.shape[1]):
                finished += gains[box, place]
                cut -= mass[box, place]
                if finished - cut * limits[box, place] > record:
                    record, best = finished - cut * limits[box, place], (turn, box, place)
    if best[0] < 0:
        return False
    for later in range(count, best[0], -1):
        steps[later, 0], steps[later, 1] = steps[later - 1, 0], steps[later - 1, 1]
    steps[best[0], 0], steps[best[0], 1] = best[1], best[2]
    return True


@compiled
def _still_to_pay(runs: Runs, steps: Ints, count: int) -> tuple[Floats, Ints, float]:
    """Return what each scenario pays from each step on, the step that ends it, and the mean."""
    good, costs, times, _, limits, weights, stakes = runs
    to_go, ends = np.empty((count + 1, len(weights))), np.full(len(weights), count)
    total = 0.0
    for row in range(len(weights)):
        to_go[count, row] = stakes[row]
        for turn in range(count - 1, -1, -1):
            box = steps[turn, 0]
            time, limit = times[row, box], limits[box, steps[turn, 1]]
            if good[row, box] and time <= limit:
                to_go[turn, row], ends[row] = time + costs[row, box], turn
            else:
                to_go[turn, row] = min(time, limit) + to_go[turn + 1, row]
        total += weights[row] * to_go[0, row]
    return to_go, ends, total
