"""Knapsacks whose profits, or whose sizes, are known only by probing."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from .distributions import Atoms, Marginals, Scenarios, fill, independent
from .goal import Goal
from .objective import Objective, overlaid

_NODES = 20_000  # Of the search for one packing.
_SLACK = 1 + 1e-9  # Sizes 0.1 and 0.2 fit into 0.3.
_EXACT_BOXES = 8  # Up to so many, every order of insertion is considered.
_DRAWS = 1024
_ROOM_FOR_PROBED = (1.0, 0.75, 0.5, 0.25, 0.0)


class Knapsack(Objective):
    """A decision lists boxes in the order in which they go in, padded with -1."""

    @cached_property
    def items(self) -> Floats:
        """Return whichever of sizes and profits is fixed."""
        assert self.goal.items is not None
        return self.goal.items

    @abstractmethod
    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return the profits and sizes of boxes that have the given values."""

    def fractional(self, probed: Ints, scenarios: Scenarios) -> float:
        """Return the mean profit if the last probed box may go in in part.

        It is submodular, and at most twice the real profit (2006, Lemmas 3.1 and 3.2).
        """
        profits, sizes = self.contents(probed, scenarios.values[:, probed])
        _, profits, sizes = _by_density(profits, sizes, self.goal.capacity * _SLACK)
        room = self.goal.capacity - (np.cumsum(sizes, axis=1) - sizes)
        parts = np.divide(room, sizes, out=np.ones_like(room), where=sizes > 0).clip(0, 1)
        return float(scenarios.shares @ (profits * parts).sum(axis=1))

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        profits, sizes = self.contents(decisions, np.take_along_axis(values, decisions, axis=1))
        listed = decisions >= 0
        # The first box to overflow earns nothing, and neither does any after it.
        inside = np.cumsum(np.where(listed, sizes, 0), axis=1) <= self.goal.capacity * _SLACK**2
        return np.asarray(np.where(listed & inside, profits, 0).sum(axis=1))

    def steps(self, probes: int) -> float:
        count = len(self.goal.boxes) if self.goal.backup else probes
        return 100 + 70 * count + count**2


class RandomProfits(Knapsack):
    """Sizes are fixed. With a backup, a box that was not probed competes by its mean profit."""

    linear = True

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return fill(values, 0.0), np.broadcast_to(self.items[boxes], values.shape)

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        if self.goal.backup:
            seen = overlaid(self.fitted.values[0], probed, seen)
            probed = np.arange(len(self.items))
        return np.where(best_packings(*self.contents(probed, seen), self.goal.capacity), probed, -1)


class RandomSizes(Knapsack):
    """Profits are fixed. With a backup, boxes of unknown size go in too, until one overflows.

    Few boxes then get the best order. For more, the probed boxes go first, and the decision weighs
    several shares of the room for them against what the others, by profit per size, are expected
    to earn in the rest (2007, Appendix C).
    """

    def __init__(self, goal: Goal, marginals: Marginals) -> None:
        super().__init__(goal, marginals)
        self.costly = goal.backup
        self.linear = not goal.backup  # The boxes not probed then do not count at all.

    def summarise(self, marginals: Marginals) -> Marginals:
        if not self.goal.backup:
            return Marginals.constant(np.zeros(len(marginals)))
        oversized = marginals.values > self.goal.capacity * _SLACK
        return Marginals(
            np.where(oversized, math.inf, marginals.values), marginals.chances
        ).coarse()

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.items[boxes], values.shape), values

    def steps(self, probes: int) -> float:
        if not self.goal.backup:
            return super().steps(probes)
        if len(self.items) <= _EXACT_BOXES:
            return float(60 * 2 ** len(self.items))
        return super().steps(probes) * len(_ROOM_FOR_PROBED)

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        capacity, (profits, sizes) = self.goal.capacity, self.contents(probed, seen)
        if not self.goal.backup:
            return np.where(best_packings(profits, sizes, capacity), probed, -1)
        if len(self.items) <= _EXACT_BOXES:
            return _best_orders(self._chances_to_fit(probed, seen), self.items)
        packings = np.array([best_packings(profits, sizes, capacity * r) for r in _ROOM_FOR_PROBED])
        rooms = capacity * _SLACK - np.where(packings, sizes, 0).sum(axis=2)
        orders = self._blind_orders(probed)
        hopes = np.array([self._blind_profit(order, rooms) for order in orders])
        totals = (hopes + (packings * profits).sum(axis=2)).reshape(-1, len(seen))
        order, packing = np.divmod(totals.argmax(axis=0), len(packings))
        packed = np.where(packings[packing, np.arange(len(seen))], probed, -1)
        return np.hstack([packed, orders[order]])

    def _chances_to_fit(self, probed: Ints, seen: Floats) -> Floats:
        """Return, for each row and each bit mask of boxes, the chance that they fit together."""
        others = self.unprobed(probed)
        draws = independent([self._atoms[box] for box in others], _DRAWS)
        known, known_sizes = _subset_sums(probed, seen)
        rooms = self.goal.capacity * _SLACK - known_sizes
        chances = np.empty((len(seen), 2 ** len(self.items)))
        for mask, needs in zip(*_subset_sums(others, draws.values), strict=True):
            chances[:, known + mask] = _earned(needs, draws.shares, rooms).T
        return chances

    def _blind_orders(self, probed: Ints) -> Ints:
        """Order the others by profit per size, alone and behind the best single box."""
        others = self.unprobed(probed)
        sizes, chances = self.fitted.values[:, others], self.fitted.chances[:, others]
        orders = []
        for room in self.goal.capacity * _SLACK * np.array([1, 0.5, 0.25]):
            worth = self.items[others] * ((sizes <= room) * chances).sum(axis=0)
            bulk = (np.minimum(sizes, room) * chances).sum(axis=0)
            order = np.argsort(-_density(worth, bulk), kind="stable")
            lead = np.argsort(worth[order] < worth.max(initial=0), kind="stable")
            orders += [others[order], others[order[lead]]]
        useful = (self.items > 0) & np.isfinite(self.fitted.values[0])
        return np.where(useful[np.array(orders)], orders, -1)

    @cached_property
    def _atoms(self) -> list[Atoms]:
        return self.fitted.each()

    @cached_property
    def _draws(self) -> Scenarios:
        return independent(self._atoms, _DRAWS)

    def _blind_profit(self, order: Ints, rooms: Floats) -> Floats:
        order = order[order >= 0]
        needs = np.cumsum(self._draws.values[:, order], axis=1).ravel()
        return _earned(needs, np.outer(self._draws.shares, self.items[order]).ravel(), rooms)


def _earned(needs: Floats, gains: Floats, rooms: Floats) -> Floats:
    """Return, for each room, the sum of the gains whose need it meets."""
    rising = np.argsort(needs)
    earned = np.append(0.0, np.cumsum(gains[rising]))
    return np.asarray(earned[np.searchsorted(needs[rising], rooms, side="right")])


def _subset_sums(boxes: Ints, sizes: Floats) -> tuple[Ints, Floats]:
    """Return the bit mask of every subset of the boxes, and its size in each row of ``sizes``."""
    masks, sums = np.zeros(1, np.int64), np.zeros((1, len(sizes)))
    for box, column in zip(boxes, sizes.T, strict=True):
        masks, sums = np.append(masks, masks + (1 << box)), np.vstack([sums, sums + column])
    return masks, sums


@compiled
def _best_orders(chances: Floats, profits: Floats) -> Ints:
    """A box earns its profit if it fits with the set before it, whatever that set's order."""
    orders = np.empty((len(chances), len(profits)), np.int64)
    earned, last = np.zeros(chances.shape[1]), np.empty(chances.shape[1], np.int64)
    for row in range(len(chances)):
        best = 0
        for boxes in range(1, len(earned)):
            earned[boxes] = -1.0
            for box in range(len(profits)):
                total = earned[boxes ^ 1 << box] + profits[box] * chances[row, boxes]
                if boxes >> box & 1 and total > earned[boxes]:
                    earned[boxes], last[boxes] = total, box
            if earned[boxes] > earned[best]:
                best = boxes
        for place in range(len(profits) - 1, -1, -1):
            orders[row, place] = last[best] if best else -1
            best ^= 1 << last[best] if best else 0
    return orders


def best_packings(profits: Floats, sizes: Floats, capacity: float, slack: float = _SLACK) -> Bools:
    """Solve a 0/1 knapsack in each row by branch and bound (Horowitz and Sahni, 1974).

    A row that outlasts the node limit keeps its best packing, which is at least half the optimum.
    """
    order, profits, sizes = _by_density(profits, sizes, capacity * slack)
    taken, packed = np.zeros(order.shape, bool), np.zeros(order.shape, bool)
    _pack(profits, sizes, (profits > 0).sum(axis=1), capacity * slack, taken)
    np.put_along_axis(packed, order, taken, axis=1)
    return packed


def _density(profits: Floats, sizes: Floats) -> Floats:
    return np.divide(profits, sizes, out=np.where(profits > 0, math.inf, 0.0), where=sizes > 0)


def _by_density(profits: Floats, sizes: Floats, capacity: float) -> tuple[Ints, Floats, Floats]:
    """Sort each row by falling profit per size. Useless boxes come last, with neither."""
    useful = (sizes <= capacity) & (profits > 0)
    profits, sizes = np.where(useful, profits, 0.0), np.where(useful, sizes, 0.0)
    order = np.ascontiguousarray(np.argsort(-_density(profits, sizes), axis=1, kind="stable"))
    rows = np.arange(len(order))[:, None]
    return order, profits[rows, order], sizes[rows, order]


@compiled
def _pack(profits: Floats, sizes: Floats, counts: Ints, capacity: float, taken: Bools) -> None:
    width = profits.shape[1]
    stack, before = np.empty(width, np.int64), np.empty((width, 2))
    for row in range(len(profits)):
        best, held, item, profit, room = 0.0, 0, 0, 0.0, capacity
        for single in range(counts[row]):
            if profits[row, single] > best:
                taken[row] = False
                best, taken[row, single] = profits[row, single], True
        for _ in range(_NODES):
            depth = held
            while item < counts[row] and sizes[row, item] <= room:
                stack[held], before[held, 0], before[held, 1] = item, profit, room
                profit, room = profit + profits[row, item], room - sizes[row, item]
                held, item = held + 1, item + 1
            if profit > best:
                best, taken[row] = profit, False
                for place in range(held):
                    taken[row, stack[place]] = True
            if item < counts[row] and profit + room * profits[row, item] / sizes[row, item] > best:
                item += 1
                continue
            held = depth - 1  # The bound fails for all that lies below the start of this run.
            if held < 0:
                break
            item, profit, room = stack[held] + 1, before[held, 0], before[held, 1]
