"""The worth of a set of probes, as the searches see it: higher is better."""

import math
from collections.abc import Callable

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from ...policies.select.goal import Goal
from .distributions import Scenarios

Boxes = frozenset[int]
NO_BOXES: Boxes = frozenset()


def columns(boxes: Boxes) -> Ints:
    """Return the boxes in rising order."""
    return np.array(sorted(boxes), np.int64)


class Score:
    """A set function that remembers its values and counts its work.

    Work is estimated in seconds from the sizes of the input and never read from a clock, so the
    same input gives the same plan on every machine.

    Attributes:
        monotone: Whether one more box never lowers the score.
        batched: Whether ``with_each`` costs about as much for all boxes as for one.
    """

    batched = False

    def __init__(
        self,
        compute: Callable[[Ints], float],
        seconds: Callable[[int], float],
        monotone: bool = False,
    ) -> None:
        self._compute = compute
        self.seconds = seconds  # For a set of the given size.
        self.monotone = monotone
        self.known: dict[Boxes, float] = {}
        self.spent = 0.0

    def __call__(self, boxes: Boxes) -> float:
        self.spent += 2e-6
        if boxes not in self.known:
            self.spent += self.seconds(len(boxes))
            self.known[boxes] = self._compute(columns(boxes))
        return self.known[boxes]

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        """Return the score of ``boxes`` together with each candidate in turn."""
        return np.array([self(boxes | {box}) for box in candidates.tolist()])


class TopSum(Score):
    """The mean sum of the k best probed values: submodular, however the boxes are correlated.

    A candidate gains what it exceeds the k-th best by. Those gains are kept for one anchor set,
    and corrected only in the scenarios whose k-th best differs from the anchor's. So a whole
    greedy run reads the log a few times, and not once for each box that it adds.
    """

    batched = True

    def __init__(self, goal: Goal, scenarios: Scenarios) -> None:
        super().__init__(self._mean, lambda size: 3e-5 + 1e-9 * size * len(scenarios), True)
        self._k, self._floor, self._shares = goal.k, goal.sign * goal.empty, scenarios.shares
        merits = scenarios.values if goal.sign > 0 else -scenarios.values
        if goal.may_give_up or scenarios.values.max() == math.inf:
            merits = np.where(np.isinf(merits), self._floor, np.maximum(merits, self._floor))
        self._merits = np.ascontiguousarray(merits)
        self._columns: dict[int, Floats] = {}
        self._bars = np.full(len(scenarios), self._floor)
        self._lifted = self._shares @ self._merits  # Each box's mean of max(merit, bar).

    def _best(self, boxes: list[int]) -> Floats:
        """Return each scenario's k best merits, with the least of them in the first row."""
        for box in set(boxes).difference(self._columns):
            self._columns[box] = self._merits[:, box].copy()
        empty = [np.full(len(self._shares), self._floor)] * (self._k - len(boxes))
        merits = np.array([self._columns[box] for box in boxes] + empty)
        if self._k == 1:
            return np.asarray(merits.max(axis=0, keepdims=True))
        return np.partition(merits, -self._k, axis=0)[-self._k :]

    def _mean(self, boxes: Ints) -> float:
        return float(self._best(boxes.tolist()).sum(axis=0) @ self._shares)

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        best = self._best(sorted(boxes))
        bars = best[0]
        self.known.setdefault(boxes, float(best.sum(axis=0) @ self._shares))
        lifted = self._lifted.copy()
        rows = _move_bars(self._merits, self._shares, self._bars, bars, lifted)
        self.spent += 5e-5 + self.seconds(len(boxes)) + 5e-10 * rows * (len(lifted) + 20)
        if (bars > self._bars).any():
            self._bars, self._lifted = bars, lifted
        return np.asarray(lifted[candidates] + (self.known[boxes] - bars @ self._shares))


@compiled
def _move_bars(merits: Floats, shares: Floats, old: Floats, new: Floats, lifted: Floats) -> int:
    """Correct each box's mean of max(merit, bar) for new bars; return how many rows that took."""
    rows = 0
    for row in range(len(shares)):
        before, after, share = old[row], new[row], shares[row]
        if before != after:
            rows += 1
            for box in range(len(lifted)):
                lifted[box] += share * (
                    max(merits[row, box], after) - max(merits[row, box], before)
                )
    return rows
