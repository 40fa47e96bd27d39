"""The least value: the greedy on the logarithm, and the covering program.

Source: Goel, Guha and Munagala (2006), Sections 2.2, 2.3 and 4. Unlike the printed algorithm,
the greedy keeps its last box, and its allowance is on top of the set that it starts from.
"""

import bisect
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.select.figures import Guarantee
from .distributions import Atoms
from .instance import Instance
from .published import Published, minimise
from .scores import NO_BOXES, Boxes, Score, columns
from .search import Budget, greedy_steps


class LogMinimum(Score):
    """-ln E[min(cap, the probed values)], which is submodular for independent boxes (Lemma 2.5)."""

    def __init__(self, boxes: list[Atoms], cap: float) -> None:
        atoms = sum(len(values) for values, _ in boxes) / len(boxes)
        super().__init__(self._minus_log, lambda size: 1e-4 + 5e-8 * size * atoms, True)
        self.boxes, self.cap = boxes, cap
        self._curve_of: Boxes | None = None

    def survival(self, boxes: Ints) -> tuple[Floats, Floats]:
        """Return levels from 0 to the cap, and ln Pr[the minimum is above each but the last]."""
        levels, drops = [np.zeros(1)], [np.zeros(1)]
        top = min([self.cap, *(self.boxes[box][0][-1] for box in boxes)])
        for box in boxes:
            values, chances = self.boxes[box]
            below = int(np.searchsorted(values, top))
            levels.append(values[:below])
            drops.append(np.diff(np.log(np.cumsum(chances[::-1])[::-1][: below + 1])))
        distinct, position = np.unique(np.concatenate(levels), return_inverse=True)
        return np.append(distinct, top), np.cumsum(np.bincount(position, np.concatenate(drops)))

    def _minus_log(self, boxes: Ints) -> float:
        levels, logs = self.survival(boxes)
        # The first logarithm is the largest. Leaving it out keeps long products from underflow.
        area = float(np.diff(levels) @ np.exp(logs - logs[0]))
        return -math.log(area) - float(logs[0]) if area else math.inf

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        if self._curve_of != boxes:
            self._levels, logs = self.survival(columns(boxes))
            areas = np.cumsum(np.diff(self._levels) * np.exp(logs - logs[0]))
            self._curve_of, self._curve = boxes, np.append(0, areas / areas[-1])
        self.spent += 3e-5 * len(candidates)
        kept = [
            chances @ np.interp(values, self._levels, self._curve)
            for values, chances in (self.boxes[box] for box in candidates)
        ]
        return np.asarray(self(boxes) - np.log(kept))


@dataclass(frozen=True)
class _Start:
    """A set within the budget, and a score that no set within the budget exceeds."""

    boxes: Boxes
    ceiling: float


def least_value(
    instance: Instance, budget: Budget, epsilon: float, covering: bool, seconds: float
) -> Published:
    """Come within 1 + epsilon of the best affordable set, at the price of a larger budget.

    With a backup, each box that the best set might leave as its fallback is tried in turn.
    """
    goal, objective, marginals = instance.goal, instance.objective, instance.marginals
    lowest = min(0.0, float(marginals.values.min()), goal.empty)
    boxes = [(np.minimum(v, goal.empty) - lowest, chances) for v, chances in marginals.each()]
    means = objective.fitted.values[0]
    fallbacks: list[int | None] = [None]
    if goal.backup:
        order = np.argsort(means, kind="stable")
        reachable = 1 + int((np.cumsum(budget.prices[order]) <= budget.ceiling).sum())
        fallbacks = [*order.tolist(), None][:reachable]
    found = []
    for fallback in fallbacks:
        cap = goal.empty if fallback is None else min(goal.empty, means[fallback])
        score = LogMinimum(boxes, cap - lowest)
        among = budget.affordable[budget.affordable != fallback]
        found.append(_overspend(score, budget, among, math.log1p(epsilon), covering))
        seconds -= score.spent
        if seconds < 0:
            break
    chosen, factor = max(found, key=lambda pair: instance.score(pair[0]))
    penalised = goal.must_serve and marginals.values.max() == math.inf
    name = "the covering program" if covering else "the greedy on the logarithm"
    return chosen, Guarantee(name, factor, None if lowest < 0 or penalised else 1 + epsilon)


def _overspend(
    score: LogMinimum, budget: Budget, among: Ints, slack: float, covering: bool
) -> tuple[Boxes, float]:
    """Return a set whose score is within ``slack`` of the best, and the factor on the budget."""
    if not len(among):
        return NO_BOXES, 1.0
    seed = max((frozenset({box}) for box in among.tolist()), key=score)
    start = _Start(seed, score(frozenset(among.tolist())))
    if covering and score(seed) < start.ceiling - slack:
        start = _cover(score, budget, among, start, slack)
    first = start.boxes | frozenset(among[budget.prices[among] == 0].tolist())
    if score(first) >= start.ceiling - slack:
        return first, 1.0
    # Each budget spent closes all but 1/e of the gap to the best affordable set.
    budgets, chosen = math.log((start.ceiling - score(first)) / slack), first
    for chosen in greedy_steps(score, Budget(budget.prices, math.inf), first, among):
        spent_enough = budget.spend(chosen - first) >= budgets * budget.limit
        if spent_enough or score(chosen) >= start.ceiling - slack:
            break
    return chosen, budgets + 2


def _cover(score: LogMinimum, budget: Budget, among: Ints, seed: _Start, slack: float) -> _Start:
    """Find the least guess at which an affordable set keeps every interval's area below it."""
    supports = [score.boxes[box][0] for box in among]
    levels = np.unique(np.minimum(np.concatenate([[0.0], *supports]), score.cap))
    log_lengths, prices = np.log(np.diff(levels)), budget.prices[among]

    @cache
    def cheapest(step: int) -> Boxes | None:
        needs = log_lengths + seed.ceiling - step * slack
        if not (needs > 0).any():
            return NO_BOXES
        at, needs = levels[:-1][needs > 0], needs[needs > 0]
        helps = np.minimum([_minus_log_above(score.boxes[box], at) for box in among], needs)
        taken = minimise(prices, [(helps.T, needs, math.inf)], whole=1)
        boxes = None if taken is None else frozenset(among[taken > 0.5].tolist())
        return boxes if boxes is not None and budget.allows(boxes) else None

    steps = range(math.ceil((seed.ceiling - score(seed.boxes)) / slack))
    step = bisect.bisect_left(steps, True, key=lambda step: cheapest(step) is not None)
    boxes = cheapest(step) if step < len(steps) else None
    # The guess before this one cannot be met, so the best affordable set is worse than it.
    return _Start(boxes or seed.boxes, seed.ceiling - max(step - 1, 0) * slack)


def _minus_log_above(atoms: Atoms, levels: Floats) -> Floats:
    values, chances = atoms
    logs = np.append(-np.log(np.cumsum(chances[::-1])[::-1]), math.inf)
    return np.asarray(logs.clip(0)[np.searchsorted(values, levels, side="right")])
