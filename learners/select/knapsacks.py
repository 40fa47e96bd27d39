"""Knapsacks whose profits, or whose sizes, are known only by probing."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.select.goal import Goal
from ...policies.select.knapsacks import EXACT_BOXES, ROOM_FOR_PROBED, SLACK, ProfitRule, SizeRule
from .distributions import Marginals, Scenarios, fill
from .objective import Objective


class Knapsack(Objective):
    """What the two knapsacks share."""

    @cached_property
    def items(self) -> Floats:
        """Return whichever of sizes and profits is fixed."""
        return np.array(self.goal.fixed)

    @abstractmethod
    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return the profits and sizes of boxes that have the given values."""

    def fractional(self, probed: Ints, scenarios: Scenarios) -> float:
        """Return the mean profit if the last probed box may go in in part.

        It is submodular, and at most twice the real profit (2006, Lemmas 3.1 and 3.2).
        """
        profits, sizes = self.contents(probed, scenarios.values[:, probed])
        useful = (sizes <= self.goal.capacity * SLACK) & (profits > 0)
        profits, sizes = np.where(useful, profits, 0.0), np.where(useful, sizes, 0.0)
        density = np.divide(profits, sizes, out=np.where(useful, math.inf, 0.0), where=sizes > 0)
        order = np.argsort(-density, axis=1, kind="stable")
        profits, sizes = (np.take_along_axis(each, order, axis=1) for each in (profits, sizes))
        room = self.goal.capacity - (np.cumsum(sizes, axis=1) - sizes)
        parts = np.divide(room, sizes, out=np.ones_like(room), where=sizes > 0).clip(0, 1)
        return float(scenarios.shares @ (profits * parts).sum(axis=1))

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        profits, sizes = self.contents(decisions, np.take_along_axis(values, decisions, axis=1))
        listed = decisions >= 0
        # The first box to overflow earns nothing, and neither does any after it.
        inside = np.cumsum(np.where(listed, sizes, 0), axis=1) <= self.goal.capacity * SLACK**2
        return np.asarray(np.where(listed & inside, profits, 0).sum(axis=1))

    def steps(self, probes: int) -> float:
        count = len(self.goal.boxes) if self.goal.backup else probes
        return 100 + 70 * count + count**2


class RandomProfits(Knapsack, ProfitRule):
    """Sizes are fixed."""

    linear = True

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return fill(values, 0.0), np.broadcast_to(self.items[boxes], values.shape)


class RandomSizes(Knapsack, SizeRule):
    """Profits are fixed."""

    def __init__(self, goal: Goal, marginals: Marginals) -> None:
        super().__init__(goal, marginals)
        self.costly = goal.backup
        self.linear = not goal.backup  # The boxes not probed then do not count at all.

    def summarise(self, marginals: Marginals) -> Marginals:
        if not self.goal.backup:
            return Marginals.constant(np.zeros(len(marginals)))
        oversized = marginals.values > self.goal.capacity * SLACK
        return Marginals(
            np.where(oversized, math.inf, marginals.values), marginals.chances
        ).coarse()

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.items[boxes], values.shape), values

    def steps(self, probes: int) -> float:
        if not self.goal.backup:
            return super().steps(probes)
        if len(self.items) <= EXACT_BOXES:
            return float(60 * 2 ** len(self.items))
        return super().steps(probes) * len(ROOM_FOR_PROBED)
