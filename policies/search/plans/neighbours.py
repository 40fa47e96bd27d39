"""A plan that remembers its training scenarios, and asks those most like the present one."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import repeat
from operator import add, mul, sub
from typing import Self

from ...common.caching import cached
from ...common.checks import Json, number, numbers, position, require_length
from ...common.words import counted
from ..outline import Card, Line, Wording
from ..state import State, Step
from .base import Plan, PlanReading

Columns = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Neighbours(Plan):
    """Probe the box that saved the most per price in like scenarios, while that beats its price.

    Each neighbour counts a box's saving against its own best among the boxes probed so far.
    So it carries over to a scenario that has the same pattern at another level of costs. Where any
    k boxes are chosen, the k-th best takes the place of the best.

    Attributes:
        first: The box to start with.
        costs: For each box, its cost in each remembered scenario, cut off at ``ceiling``.
        prices: For each box, its price in each of them; one price if it never varies.
        weights: The scenarios' weights.
        cost_scale, price_scale: Sorted samples. Proximity compares ranks within them.
        count: The neighbour of this rank, from 0, sets the width of the kernel.
        ceiling: The cost that stands in for no answer.
        edge: Above this best cost no neighbour is a guide to stopping, and the search goes on.
        window: If not 0, a search asks only so many scenarios: those nearest in the first box's
            cost, by which they are then sorted. That bounds the time of a step.
        nearest: If not 0, only so many of the most alike have a say, and any that tie with them.
        discount: How many tenths of a gap that all boxes share are left out of a distance, since
            pattern says more than level.
        emphasis: How many tenths of the gap between the two best costs are added to it.
        pull: How far a neighbour's best is moved towards the search's own, from 0 to 1.
        roots: Whether a distance adds up the roots of the gaps, in place of their squares. Then
            close agreement in some boxes outweighs a wide gap in another (Aggarwal et al. 2001),
            and there is no discount.
    """

    kind = "neighbours"

    first: int
    costs: Columns
    prices: Columns
    weights: tuple[float, ...]
    cost_scale: tuple[float, ...]
    price_scale: tuple[float, ...]
    count: int
    ceiling: float
    edge: float
    window: int = 0
    nearest: int = 0
    discount: int = 7
    emphasis: int = 3
    pull: float = 0.0
    roots: bool = False

    def walk(self, state: State) -> Iterator[Step]:
        yield self.first, None
        if self.first not in state.costs:  # The budget ran out.
            return
        size, box = self.window or len(self.weights), self.first
        start = window_start(
            rank_in(self._ranks[box], self._rank(state.costs[box])), size, len(self.weights)
        )
        rows, top = slice(start, start + size), self._rank(self.ceiling)
        # Ranks are whole numbers, held as floats since Python reckons faster with those.
        sums, gaps = [0.0] * size, [0.0] * size
        # Each scenario's k least costs, and their ranks, with a list for each place.
        places = range(len(state.chooser.places(state)))
        least, least_ranks = ([[x] * size for _ in places] for x in (self.ceiling, top))
        while box in state.costs:
            ranks = self._ranks[box][rows]
            own = [*map(sub, ranks, repeat(self._rank(state.costs[box])))]
            sums, gaps = self._added(sums, own), gaps if self.roots else [*map(add, gaps, own)]
            if len(self.prices[box]) > 1:
                price = float(rank_in(self.price_scale, state.prices[box]))
                sums = self._added(sums, map(sub, self._price_ranks[box][rows], repeat(price)))
            least, least_ranks = _kept(self.costs[box][rows], least), _kept(ranks, least_ranks)
            dearest, probes = state.chooser.places(state)[-1], len(state.costs)
            distances = self._distances(probes, sums, gaps, least_ranks[-1], self._rank(dearest))
            if (box := self._next_box(state, dearest, distances, least[-1], start)) < 0:
                return
            yield box, None

    def _added(self, sums: list[float], gaps: Iterable[float]) -> list[float]:
        if self.roots:
            return [*map(add, sums, map(math.sqrt, map(abs, gaps)))]
        return [old + gap * gap for old, gap in zip(sums, gaps, strict=True)]

    def _distances(
        self, probes: int, sums: list[float], gaps: list[float], bests: list[float], best: float
    ) -> list[float]:
        """Do what ``distance`` does, with no call for each scenario."""
        shared, level = float(self.discount), float(self.emphasis * probes * probes)
        if self.roots:
            whole = 10.0 / (probes * probes)
            return [
                whole * (x * x) * (x * x) + level * (theirs - best) * (theirs - best)
                for x, theirs in zip(sums, bests, strict=True)
            ]
        whole = 10.0 * probes
        return [
            whole * square - shared * gap * gap + level * (theirs - best) * (theirs - best)
            for square, gap, theirs in zip(sums, gaps, bests, strict=True)
        ]

    def _rank(self, cost: float) -> float:
        return float(rank_in(self.cost_scale, min(cost, self.ceiling)))

    def _next_box(
        self, state: State, dearest: float, distances: list[float], bests: list[float], start: int
    ) -> int:
        ranked, ceiling = sorted(distances), self.ceiling
        best, width = min(dearest, ceiling), max(ranked[self.count], 1.0)
        reach = min(3 * width, ranked[self.nearest - 1] + 1)
        most = [best - floor if floor < best else 0.0 for floor in self.floors]
        savings, rows, weights = [0.0] * len(most), [], []
        for place in [place for place, apart in enumerate(distances) if apart < reach]:
            row, level = start + place, bests[place]
            weight = self.weights[row] * closeness(distances[place] / width)
            rows.append(row)
            weights.append(weight)
            # Where either side has no answer yet, there is no level to carry over.
            level = level if best < ceiling and level < ceiling else best
            level += self.pull * (best - level)
            for cost, box in self._rising[row]:
                if cost >= level:
                    break
                saved = level - cost
                savings[box] += weight * (saved if saved < most[box] else most[box])
        return self._worthiest(state, savings, rows, weights, -1.0 if dearest > self.edge else 1.0)

    def _worthiest(
        self, state: State, savings: list[float], rows: list[int], weights: list[float], bar: float
    ) -> int:
        """Return the first box with the most saving per price, if that is above the bar, or -1."""
        mass, choice, floor = reduce(add, weights), -1, bar * (1 - 1e-9)
        hopes = [
            (-value_for_money(saving, mass * price), box)
            for box, saving, price in zip(
                range(len(savings)), savings, self._least_prices, strict=True
            )
            if saving >= floor * mass * price and box not in state.costs
        ]
        heaviest, its_row = max(zip(weights, rows, strict=True))
        for hope, box in sorted(hopes):  # So that few prices that vary need adding up.
            if -hope * (1 + 1e-9) < bar:
                break
            worth, prices = -hope, self.prices[box]
            if len(prices) > 1:
                if savings[box] * (1 + 1e-9) < bar * heaviest * prices[its_row]:
                    continue
                spend = reduce(add, map(mul, weights, map(prices.__getitem__, rows)))
                worth = value_for_money(savings[box], spend)
            if (worth > bar or (worth == bar and box < choice)) and state.affords(box):
                choice, bar = box, worth
        return choice

    @cached
    def _ranks(self) -> list[list[float]]:
        return _all_ranks(self.cost_scale, self.costs)

    @cached
    def _price_ranks(self) -> list[list[float]]:
        return _all_ranks(self.price_scale, self.prices)

    @cached
    def _least_prices(self) -> list[float]:
        return [min(prices) for prices in self.prices]

    @cached
    def _rising(self) -> list[list[tuple[float, int]]]:
        """For each scenario, its costs with their boxes, from the least up."""
        boxes = range(len(self.costs))
        return [sorted(zip(costs, boxes, strict=True)) for costs in zip(*self.costs, strict=True)]

    @cached
    def floors(self) -> tuple[float, ...]:
        """The least cost of each box."""
        return tuple(map(min, self.costs))

    def _own_traits(self) -> dict[str, bool]:
        return {"stopping": True, "branches": True}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return tuple((box, None) for box in range(len(self.costs)))

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        first, count = (self.first, None), len(self.weights)
        return [
            Line(f"1. Probe {say.step(first)}.", say.card("", first)),
            Line(
                f"2. Among {counted(count, 'remembered scenario')}, find those most like what the "
                "probes have shown.",
                Card("find", "the most alike", f"among {counted(count, 'scenario')}"),
            ),
            Line(
                "3. Probe the box that saved the most there for its price, and go back to 2. Stop "
                "when no box saved more than its price.",
                Card("while one pays, probe", "their best box", "and look again", probe=True),
            ),
        ]

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        size = len(data["weights"])
        window = position(data.get("window", 0), size + 1)
        require_length(data["costs"], reading.boxes, "columns of costs")
        for costs, prices in zip(data["costs"], data["prices"], strict=True):
            require_length(costs, size, "costs")
            require_length(prices, 1 if len(prices) == 1 else size, "prices")
        if not 0 <= (pull := number(data.get("pull", 0.0))) <= 1:
            raise ValueError(f"the pull is {pull}")
        if not isinstance(roots := data.get("roots", False), bool):
            raise ValueError("roots is neither true nor false")
        return cls(
            first=position(data["first"], reading.boxes),
            costs=tuple(map(numbers, data["costs"])),
            prices=tuple(map(numbers, data["prices"])),
            weights=numbers(data["weights"]),
            cost_scale=numbers(data["cost_scale"]),
            price_scale=numbers(data["price_scale"]),
            count=position(data["count"], window or size),
            ceiling=number(data["ceiling"]),
            edge=number(data["edge"]),
            window=window,
            nearest=position(data.get("nearest", 0), (window or size) + 1),
            discount=position(data.get("discount", cls.discount), 11),
            emphasis=position(data.get("emphasis", cls.emphasis), 101),
            pull=pull,
            roots=roots,
        )


def rank_in(scale: Sequence[float], value: float) -> int:
    """Return twice the mean rank of a value in a sorted sample."""
    return bisect_left(scale, value) + bisect_right(scale, value)


def window_start(twice_the_place: int, window: int, size: int) -> int:
    """Return where a window begins that is centred on a place, as far as the ends allow."""
    return min(max((twice_the_place - window) // 2, 0), size - window)


def _all_ranks(scale: Sequence[float], columns: Columns) -> list[list[float]]:
    ranks = {value: float(rank_in(scale, value)) for value in set().union(*columns)}
    return [[ranks[value] for value in column] for column in columns]


def _kept(new: Sequence[float], places: list[list[float]]) -> list[list[float]]:
    """Put a further value among each scenario's least few, which are a list for each place."""
    kept = []
    for held in places:
        kept.append([a if a < b else b for a, b in zip(new, held, strict=True)])
        if held is not places[-1]:
            new = [b if a < b else a for a, b in zip(new, held, strict=True)]
    return kept


def distance(
    probes: int, sums: float, gaps: int, best_gap: int, tenths: tuple[int, int], roots: bool
) -> float:
    """Combine the gaps in rank over the boxes probed. ``sums`` is of their squares, or roots."""
    discount, emphasis = tenths
    level = emphasis * (probes * best_gap) ** 2
    if roots:
        return 10.0 / (probes * probes) * (sums * sums) * (sums * sums) + level
    return 10 * probes * sums - discount * gaps * gaps + level


def closeness(apart: float) -> float:
    """Return (1 + d)^-5, lowered to reach 0 at three kernel widths."""
    base = 1 / (1 + apart)
    return base * base * base * base * base - 1 / 1024


def value_for_money(saving: float, spend: float) -> float:
    """Return the saving per unit of price, which is infinite for a free probe that saves."""
    if spend > 0:
        return saving / spend
    return math.inf if saving > 0 else 0.0
