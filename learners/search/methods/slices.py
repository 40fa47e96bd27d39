"""The slices learner: which box to run, and for how long before cutting it off."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled, helper
from ....features.problem import Problem
from ....policies.search.plans import Order
from ....policies.search.state import Step
from ..method import Candidate, Complexity, Method, Starts
from ..replay.plans import totals
from ..stopping import RULES, Rule, Steps, completed, thresholds, unlimited
from ..ties import coarse, first_least

JITTERS = {"loose": 1.0, "tight": 0.1}  # The spread of the noise in the log of a running time.
_MOST_STEPS = 40
_LEAST_GAIN = 3e-4  # Of the mean total, for one more step.
_FEW_BOXES, _RUNNERS_UP = 32, 3
_DEADLINE = 5  # An answer that is worth so many budgets is worth all of the budget.


class _Runs(NamedTuple):
    """A log of runs, as the search for a schedule takes it.

    Attributes:
        good, costs, times: By scenario and box. A good run ends the search if it finishes.
        fits: The first of its box's ``limits`` that each run fits in.
        stakes: What having no answer costs in each scenario.
        least: The least time that a search without an answer counts as paying.
    """

    good: Bools
    costs: Floats
    times: Floats
    fits: Ints
    limits: Floats
    weights: Floats
    stakes: Floats
    budget: float
    least: float


class SlicesMethod(Method):
    """One schedule for each amount of jitter."""

    def candidates(self) -> list[Candidate]:
        fits = {f"slices ({form})": partial(self._fit, jitter) for form, jitter in JITTERS.items()}
        return [Candidate(n, self.name, self.rules[0], Complexity.ORDER, fits[n]) for n in fits]

    def _fit(self, jitter: float, problem: Problem, _: Starts) -> Order:
        timings = Timings.of(problem, jitter, np.random.default_rng(self.settings.seed))
        return timings.schedule(RULES[self.rules[0]])


@dataclass(frozen=True)
class Timings:
    """Scenarios whose running times are jittered, so that limits get slack and do not fit noise.

    Attributes:
        problem: Up to three jittered copies of each scenario, one block after the other.
        limits: For each box, the limits to choose from, up to its longest time in the log.
        timed_out: Whether that longest time was a failure, and so a limit of the log's own.
    """

    problem: Problem
    limits: Floats
    timed_out: Bools

    @classmethod
    def of(cls, problem: Problem, jitter: float, rng: np.random.Generator, copies: int = 0) -> Self:
        """Multiply the odds t / (longest - t) of each run that answered by a log-normal factor.

        So no time passes the box's longest, beyond which the log says nothing, and none pile up
        there. Without a number of ``copies``, a short log gets three.
        """
        copies = copies or min(max(12_000 // len(problem), 1), 3)
        many = replace(problem, context=None, priced=None)
        many = many.take(np.tile(np.arange(len(problem)), copies))
        longest = problem.prices.max(axis=0)
        shares = many.prices / np.where(longest > 0, longest, 1.0)
        # Each copy of a run draws from another part of the noise, so that few copies cover it well.
        parts = np.broadcast_to(np.arange(copies)[:, None, None], (copies, *problem.prices.shape))
        draws = (rng.permuted(parts, axis=0) + rng.random(problem.prices.shape)) / copies
        stretched = shares * np.exp(jitter * ndtri(draws)).reshape(shares.shape)
        jittered = longest * (stretched / (stretched + (1 - shares)))
        prices = np.where(many.costs < problem.give_up, jittered, many.prices)
        shortest = problem.prices.min(initial=np.inf, where=problem.prices > 0)
        span = min(max(longest.max() / shortest, 2), 1e6)
        ratio = 2 ** min(max(jitter, 0.25), 0.5)
        count = math.ceil(math.log(span, ratio) - 1e-9)
        limits = longest[:, None] / ratio ** np.arange(count, -1, -1)
        return cls(replace(many, prices=prices), limits, problem.timed_out)

    def schedule(self, rule: Rule = thresholds) -> Order:
        """Return the best schedule found, with ``rule`` to stop it.

        A schedule is built as if a good answer ended the search. Where costs differ, several
        meanings of good are tried, and the totals under fitted thresholds decide.
        """
        problem = self.problem
        answers, gaps = problem.costs < problem.give_up, problem.regrets
        bars = np.quantile(gaps[answers], [0, 0.5, 1], method="lower") if answers.any() else [0]
        found = [self._steps(answers & (gaps <= bar)) for bar in np.unique(bars)]
        if len(found) == 1:
            return self.stopped(found[0], rule)
        means = [problem.shares @ totals(thresholds(problem, steps), problem) for steps in found]
        return self.stopped(found[first_least(means)], rule)

    def stopped(self, steps: Steps, rule: Rule) -> Order:
        """Fit the rule to the steps. Under a deadline it never gives up early."""
        order = rule(self.problem, steps)
        if not self.deadline:
            return order
        empty = self.problem.any_answer
        levels = tuple(min(order.rule.level(turn), empty) for turn in range(len(order.steps)))
        return replace(order, rule=order.rule.with_levels(levels, len(levels)))

    def whole(self, box: int) -> Step:
        """Return the step that gives a box all the time that the log speaks for."""
        cut = self.timed_out[box] and math.isfinite(self.problem.give_up)
        return box, float(self.limits[box, -1]) if cut else None

    @property
    def deadline(self) -> bool:
        """Whether the budget is so small beside giving up that the aim is to answer within it."""
        return self.problem.ceiling - self.problem.cost_range[1] >= _DEADLINE * self.problem.budget

    def _steps(self, good: Bools) -> Steps:
        problem = self.problem
        times = np.asfortranarray(problem.prices)
        fits = np.array([*map(np.searchsorted, self.limits, times.T)]).T
        gaps = np.asfortranarray(problem.regrets)
        # Totals are counted above each scenario's least cost, so that their level has no say.
        stakes = problem.ceiling - problem.capped.min(axis=1)
        cells = np.asfortranarray(good), gaps, times, fits, self.limits, problem.shares, stakes
        runs = _Runs(*cells, problem.budget, problem.budget if self.deadline else 0.0)
        last = self.limits.shape[1] - 1
        steps = [
            self.whole(box) if place == last else (box, float(self.limits[box, place]))
            for box, place in _search(runs)
        ]
        if self.deadline and steps:  # The last step gets all that the others leave of the budget.
            steps[-1] = self.whole(steps[-1][0])
        if math.isinf(problem.give_up):
            steps += [step for step in unlimited(completed(problem, [])) if step not in steps]
        return tuple(steps)


def truncated(steps: Steps, time: float) -> Steps:
    """Return the steps, cut short so that their limits add up to no more than ``time``."""
    taken: list[Step] = []
    for box, limit in steps:
        taken.append((box, time if limit is None else min(limit, time)))
        if limit is None or (time := time - limit) <= 0:
            break
    return tuple(taken)


def _search(runs: _Runs) -> list[tuple[int, int]]:
    """Insert the best step while one pays, then take out each step and put the best one back.

    Of many boxes, only those that came close during the first insertions are tried later.
    """
    steps, boxes = list[tuple[int, int]](), np.arange(len(runs.limits))
    close = np.full(len(boxes), len(boxes) <= _FEW_BOXES)

    def insert() -> bool:
        table, records = np.array(steps, np.int64).reshape(-1, 2), np.zeros(len(close))
        turn, box, place = _best_step(runs, table, boxes, records)
        close[np.argsort(-coarse(records, 30), kind="stable")[:_RUNNERS_UP]] = True
        steps[turn:turn] = [(box, place)] * (turn >= 0)
        return turn >= 0

    for _ in range(2):
        while len(steps) < _MOST_STEPS and insert():
            pass
        turn, boxes = 0, np.flatnonzero(close)
        while turn < len(steps):
            del steps[turn]
            turn += insert()
    return steps


@compiled
def _best_step(runs: _Runs, steps: Ints, boxes: Ints, records: Floats) -> tuple[int, int, int]:
    """Return the turn, box and limit that lower the mean total most; the turn is -1 if none does.

    A step delays all that follow. That costs a scenario its length up to the scenario's slack, and
    beyond that its answer. Cost: O(m n) for each turn, whatever the number of limits.
    ``records`` gets the greatest gain of each of the boxes.
    """
    good, costs, times, fits, limits, weights, _, budget, _ = runs
    to_go, ends, total, slack, late, change = _still_to_pay(runs, steps)
    record, best = _LEAST_GAIN * total, (-1, 0, 0)
    for box in boxes:
        # For each turn and limit: the gain of the runs that it lets end, and the weight that it
        # no longer delays by its whole length.
        gains = np.zeros((len(steps) + 1, limits.shape[1]))
        mass, running = np.zeros(gains.shape), np.zeros(len(gains))
        for row in range(len(weights)):
            time, weight, place = times[row, box], weights[row], fits[row, box]
            too_long = place
            while too_long and time > slack[row] and limits[box, too_long - 1] > slack[row]:
                too_long -= 1
            wasted = time if time <= slack[row] else late[row]
            for turn in range(int(ends[row]) + 1):
                left = budget - (to_go[0, row] - to_go[turn, row])
                saved = to_go[turn, row] + change[row] - costs[row, box] - time
                gain = saved if good[row, box] and time <= left else -wasted
                if too_long < place:
                    gains[turn, too_long] -= weight * late[row]
                    gain += late[row]
                gains[turn, place] += weight * gain
                mass[turn, too_long] += weight
                running[turn] += weight
        for turn in range(len(gains)):
            finished, cut = 0.0, running[turn]
            for place in range(limits.shape[1]):
                finished, cut = finished + gains[turn, place], cut - mass[turn, place]
                gain = finished - cut * limits[box, place]
                records[box] = max(records[box], gain)
                if gain > record * (1 + 1e-9):
                    record, best = gain, (turn, box, place)
    return best


@helper
def _still_to_pay(runs: _Runs, steps: Ints) -> tuple[Floats, Floats, float, Floats, Floats, Floats]:
    """Return what each scenario pays from each step on, the step that ends it, and the mean.

    Only the mean heeds the budget. Then come each scenario's slack, what it loses by a longer
    delay, and what the budget adds to its total.
    """
    good, costs, times, _, limits, weights, stakes, budget, least = runs
    count, total = len(steps), 0.0
    to_go, table = np.zeros((count + 1, len(weights))), np.zeros((4, len(weights)))
    ends, slack, late, change = table[0], table[1], table[2], table[3]
    for row in range(len(weights)):
        to_go[count, row], end = stakes[row], count
        for turn in range(count - 1, -1, -1):
            box = steps[turn, 0]
            time, limit = times[row, box], limits[box, steps[turn, 1]]
            if good[row, box] and time <= limit:
                to_go[turn, row], end = time + costs[row, box], turn
            else:
                to_go[turn, row] = min(time, limit) + to_go[turn + 1, row]
        cost = costs[row, steps[end, 0]] if end < count else stakes[row]
        time, ends[row] = to_go[0, row] - cost, end
        if end == count or time > budget:
            paid = min(max(time, least), budget)
            change[row], time, cost = paid - time + (stakes[row] - cost), paid, stakes[row]
        slack[row], late[row] = budget - time, budget - time + (stakes[row] - cost)
        total += weights[row] * (to_go[0, row] + change[row])
    return to_go, ends, total, slack, late, change
