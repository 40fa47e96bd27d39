"""A plan that remembers its training scenarios, and asks those most like the present one."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

from ..common.checks import number, numbers, position, require_length
from .parsed import Json
from .plans import PlanReading
from .state import State, Step

Columns = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Neighbours:
    """Probe the box that saved the most per price in like scenarios, while that beats its price.

    Each neighbour counts a box's saving against its own best among the boxes probed so far.
    So it carries over to a scenario that has the same pattern at another level of costs. Where any
    k boxes are chosen, the k-th best takes the place of the best.

    Attributes:
        first: The box to start with.
        costs: For each box, its cost in each remembered scenario, cut off at ``ceiling``.
        prices: For each box, its price in each of them; one price if it never varies.
        weights: The scenarios' weights.
        cost_scale, price_scale: Sorted samples. Likeness compares ranks within them.
        count: The neighbour of this rank, from 0, sets the width of the kernel.
        ceiling: The cost that stands in for no answer.
        edge: Above this best cost no neighbour is a guide to stopping, and the search goes on.
    """

    first: int
    costs: Columns
    prices: Columns
    weights: tuple[float, ...]
    cost_scale: tuple[float, ...]
    price_scale: tuple[float, ...]
    count: int
    ceiling: float
    edge: float

    def walk(self, state: State) -> Iterator[Step]:
        size, ranks = len(self.weights), self._cost_ranks
        squares, gaps = [0] * size, [0] * size
        least = [[self.ceiling] * len(state.chooser.places(state)) for _ in range(size)]
        box: int | None = self.first
        while box is not None:
            yield box, None
            if box not in state.costs:  # The budget ran out.
                return
            seen = rank_in(self.cost_scale, min(state.costs[box], self.ceiling))
            for row, cost in enumerate(self.costs[box]):
                gap = ranks[cost] - seen
                squares[row] += gap * gap
                gaps[row] += gap
                insort(least[row], cost)
                least[row].pop()
            bests = [costs[-1] for costs in least]
            if len(self.prices[box]) > 1:
                seen = rank_in(self.price_scale, state.prices[box])
                for row, price in enumerate(self.prices[box]):
                    squares[row] += (rank_in(self.price_scale, price) - seen) ** 2
            dearest = state.chooser.places(state)[-1]
            best = rank_in(self.cost_scale, min(dearest, self.ceiling))
            distances = [
                distance(len(state.costs), square, gap, ranks[theirs] - best)
                for square, gap, theirs in zip(squares, gaps, bests, strict=True)
            ]
            box = self._next_box(state, dearest, distances, bests)

    def _next_box(
        self, state: State, dearest: float, distances: list[int], bests: list[float]
    ) -> int | None:
        width = max(sorted(distances)[self.count], 1)
        best = min(dearest, self.ceiling)
        # Where either side has no answer yet, there is no level to carry over.
        near = [
            (
                row,
                self.weights[row] * closeness(apart / width),
                theirs if max(best, theirs) < self.ceiling else best,
            )
            for row, (apart, theirs) in enumerate(zip(distances, bests, strict=True))
            if apart < 3 * width
        ]
        choice, record = None, -1.0 if dearest > self.edge else 1.0
        for box, (costs, prices) in enumerate(zip(self.costs, self.prices, strict=True)):
            if box in state.costs or not state.affords(box):
                continue
            most = max(best - self.floors[box], 0.0)
            saving = spend = 0.0
            for row, weight, level in near:
                if costs[row] < level:
                    saving += weight * min(level - costs[row], most)
                spend += weight * prices[row % len(prices)]
            if (worth := value_for_money(saving, spend)) > record:
                choice, record = box, worth
        return choice

    @cached_property
    def _cost_ranks(self) -> dict[float, int]:
        costs = {self.ceiling}.union(*self.costs)
        return {cost: rank_in(self.cost_scale, cost) for cost in costs}

    @cached_property
    def floors(self) -> tuple[float, ...]:
        """The least cost of each box."""
        return tuple(map(min, self.costs))

    @property
    def traits(self) -> frozenset[str]:
        return frozenset({"stopping", "branches"})

    @property
    def reach(self) -> tuple[Step, ...]:
        return tuple((box, None) for box in range(len(self.costs)))

    def to_data(self) -> Json:
        return {"kind": "neighbours", **{f.name: getattr(self, f.name) for f in fields(self)}}

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        size = len(data["weights"])
        require_length(data["costs"], reading.boxes, "columns of costs")
        for costs, prices in zip(data["costs"], data["prices"], strict=True):
            require_length(costs, size, "costs")
            require_length(prices, 1 if len(prices) == 1 else size, "prices")
        return cls(
            first=position(data["first"], reading.boxes),
            costs=tuple(map(numbers, data["costs"])),
            prices=tuple(map(numbers, data["prices"])),
            weights=numbers(data["weights"]),
            cost_scale=numbers(data["cost_scale"]),
            price_scale=numbers(data["price_scale"]),
            count=position(data["count"], size),
            ceiling=number(data["ceiling"]),
            edge=number(data["edge"]),
        )


def rank_in(scale: Sequence[float], value: float) -> int:
    """Return twice the mean rank of a value in a sorted sample."""
    return bisect_left(scale, value) + bisect_right(scale, value)


def distance(probes: int, squares: int, gaps: int, best_gap: int) -> int:
    """Combine the gaps in rank over the boxes probed, given their sum and sum of squares.

    A gap that all boxes share counts at 30%, since pattern says more than level, and the gap
    between the two best costs adds another 30%.
    """
    return 10 * probes * squares - 7 * gaps * gaps + 3 * (probes * best_gap) ** 2


def closeness(apart: float) -> float:
    """Return (1 + d)^-5, lowered to reach 0 at three kernel widths."""
    base = 1 / (1 + apart)
    return base * base * base * base * base - 1 / 1024


def value_for_money(saving: float, spend: float) -> float:
    """Return the saving per unit of price, which is infinite for a free probe that saves."""
    if spend > 0:
        return saving / spend
    return math.inf if saving > 0 else 0.0
