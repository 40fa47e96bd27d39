"""A plan that remembers its training scenarios, and asks those most like the present one."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import repeat
from math import inf, sqrt
from operator import add, itemgetter, mul
from typing import Annotated

from ...common.caching import cached
from ...common.records import (
    Box,
    Count,
    Numbers,
    PerBox,
    Share,
    one_for_each,
    require,
    within,
)
from ...common.words import counted
from ..outline import Card, Line, Wording
from ..state import State, Step
from .base import Plan

Row = list[float]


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
        cost_scale, price_scale: Sorted samples. Proximity compares ranks within them. With no
            ``price_scale``, prices have no part in it.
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
        relative: Whether a price is read only in proportion to the first box's.
    """

    kind = "neighbours"

    first: Box
    costs: PerBox[Annotated[Numbers, one_for_each("weights")]]
    prices: PerBox[Numbers]
    weights: Numbers
    cost_scale: Numbers
    price_scale: Numbers
    count: Count
    ceiling: float
    edge: float
    window: Count = 0
    nearest: Count = 0
    discount: Annotated[int, within(0, 10)] = 7
    emphasis: Annotated[int, within(0, 100)] = 3
    pull: Share = 0.0
    roots: bool = False
    relative: bool = False

    def walk(self, state: State) -> Iterator[Step]:
        yield self.first, None
        if self.first not in state.costs:  # The budget ran out.
            return
        size, box = self.window or len(self.weights), self.first
        middle = rank_in(self._ranks[box], self._rank(state.costs[box]))
        start = min(max((middle - size) // 2, 0), len(self.weights) - size)
        rows, top = slice(start, start + size), self._rank(self.ceiling)
        # Ranks are whole numbers, held as floats since Python reckons faster with those.
        sums, gaps, shift = [0.0] * size, [0.0] * size, 0.0
        # The ranks of each scenario's k least costs, with a list for each place.
        least = [[top] * size for _ in state.chooser.places(state)]
        while box in state.costs:
            ranks, own = self._ranks[box][rows], self._rank(state.costs[box])
            sums, least = self._added(sums, ranks, own), _kept(ranks, least)
            if not self.roots:
                gaps, shift = [*map(add, gaps, ranks)], shift + own
            if self.price_scale and len(self.prices[box]) > 1:
                price = price_signal(state.prices[box], state.prices[self.first], self.relative)
                own = float(rank_in(self.price_scale, price))
                sums = self._added(sums, self._price_ranks[box][rows], own)
            dearest = state.chooser.places(state)[-1]
            apart = self._distances(len(state.costs), sums, gaps, shift, least[-1], dearest)
            if (box := self._next_box(state, dearest, apart, len(least), start)) < 0:
                return
            yield box, None

    def _added(self, sums: Row, ranks: Row, own: float) -> Row:
        pairs = zip(sums, ranks, strict=True)
        if self.roots:
            return [old + sqrt(rank - own if rank > own else own - rank) for old, rank in pairs]
        return [old + (rank - own) * (rank - own) for old, rank in pairs]

    def _distances(
        self, probes: int, sums: Row, gaps: Row, shift: float, bests: Row, dearest: float
    ) -> Row:
        """Combine the gaps in rank. Their plain sums are ``gaps`` less ``shift``."""
        best, level = self._rank(dearest), float(self.emphasis * probes * probes)
        if self.roots:
            whole = 10.0 / (probes * probes)
            return [
                whole * (x * x) * (x * x) + level * (theirs - best) * (theirs - best)
                for x, theirs in zip(sums, bests, strict=True)
            ]
        whole, shared = 10.0 * probes, float(self.discount)
        return [
            whole * x - shared * (gap - shift) * (gap - shift) + level * (y - best) * (y - best)
            for x, gap, y in zip(sums, gaps, bests, strict=True)
        ]

    def _rank(self, cost: float) -> float:
        return float(rank_in(self.cost_scale, min(cost, self.ceiling)))

    def _next_box(self, state: State, dearest: float, distances: Row, k: int, start: int) -> int:
        ranked, ceiling, floors = sorted(distances), self.ceiling, self.floors
        best, width = min(dearest, ceiling), max(ranked[self.count], 1.0)
        reach = min(3 * width, ranked[self.nearest - 1] + 1)
        rows = [row for row, apart in enumerate(distances, start) if apart < reach]
        weights = [self.weights[row] * closeness(distances[row - start] / width) for row in rows]
        savings, probed = [0.0] * len(floors), itemgetter(*state.costs, *[-1] * k)
        for row, weight in zip(rows, weights, strict=True):
            costs, rising, _ = self._scenarios[row]
            level = sorted(probed(costs))[k - 1]
            # Where either side has no answer yet, there is no level to carry over.
            level = level if best < ceiling and level < ceiling else best
            level += self.pull * (best - level)
            lower = rising[: bisect_left(rising, (level,))]
            if level <= best:
                for cost, box in lower:
                    savings[box] += weight * (level - cost)
                continue
            for cost, box in lower:  # No box saves more than its least cost would.
                if (most := best - floors[box]) > 0.0:
                    savings[box] += weight * (level - cost if level - cost < most else most)
        return self._worthiest(state, savings, rows, weights, -1.0 if dearest > self.edge else 1.0)

    def _worthiest(
        self, state: State, savings: Row, rows: list[int], weights: Row, bar: float
    ) -> int:
        """Return the first box with the most saving per price, if that is above the bar, or -1."""
        mass, choice, floor = reduce(add, weights), -1, bar * (1 - 1e-9)
        heaviest, its_row = max(zip(weights, rows, strict=True))
        # A floor under each box's spend, so that few prices that vary need adding up.
        rest, (_, _, prices) = mass - heaviest, self._scenarios[its_row]
        offers = zip(range(len(savings)), savings, self._least_prices, prices, strict=True)
        hopes = [
            (-value_for_money(saving, rest * least + heaviest * price), box)
            for box, saving, least, price in offers
            if saving >= floor * (rest * least + heaviest * price) and box not in state.costs
        ]
        for hope, box in sorted(hopes):
            if -hope * (1 + 1e-9) < bar:
                break
            if len(own := self.prices[box]) > 1:
                spend = reduce(add, map(mul, weights, map(own.__getitem__, rows)))
            else:
                spend = mass * own[0]
            worth = value_for_money(savings[box], spend)
            if (worth > bar or (worth == bar and box < choice)) and state.affords(box):
                choice, bar = box, worth
        return choice

    @cached
    def _ranks(self) -> list[Row]:
        return _all_ranks(self.cost_scale, self.costs)

    @cached
    def _price_ranks(self) -> list[Row]:
        firsts, relative = self.all_prices[self.first], repeat(self.relative)
        signals = [[*map(price_signal, own, firsts, relative)] for own in self.prices]
        return _all_ranks(self.price_scale, signals)

    @cached
    def _least_prices(self) -> Row:
        return [min(prices) for prices in self.prices]

    @cached
    def _scenarios(self) -> list[tuple[Row, list[tuple[float, int]], tuple[float, ...]]]:
        """For each: its costs and then the ceiling; its costs with their boxes, rising; prices."""
        boxes, prices = range(len(self.costs)), zip(*self.all_prices, strict=True)
        return [
            ([*costs, self.ceiling], sorted(zip(costs, boxes, strict=True)), own)
            for costs, own in zip(zip(*self.costs, strict=True), prices, strict=True)
        ]

    @cached
    def all_prices(self) -> tuple[Numbers, ...]:
        """For each box, its price in each scenario."""
        return tuple(own * (len(self.weights) // len(own)) for own in self.prices)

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

    def _check(self) -> None:
        known, asked = len(self.weights), self.window or len(self.weights)
        require(max(self.count + 1, self.nearest) <= asked <= known, "there are too few scenarios")
        require(self.cost_scale, "the costs have no scale")
        for prices in self.prices:
            require(len(prices) in (1, known), "the prices do not fit the scenarios")
            require(0 <= min(prices) <= max(prices) < inf, "a price is negative or infinite")


def rank_in(scale: Sequence[float], value: float) -> int:
    """Return twice the mean rank of a value in a sorted sample."""
    return bisect_left(scale, value) + bisect_right(scale, value)


def _all_ranks(scale: Sequence[float], columns: Sequence[Sequence[float]]) -> list[Row]:
    ranks = {value: float(rank_in(scale, value)) for value in set().union(*columns)}
    return [[ranks[value] for value in column] for column in columns]


def _kept(new: Sequence[float], places: list[Row]) -> list[Row]:
    """Put a further value among each scenario's least few, which are a list for each place."""
    kept = []
    for held in places:
        kept.append([a if a < b else b for a, b in zip(new, held, strict=True)])
        if held is not places[-1]:
            new = [b if a < b else a for a, b in zip(new, held, strict=True)]
    return kept


def price_signal(price: float, first: float, relative: bool) -> float:
    """Return the price, or its share of the two, rounded so that it is the same in any unit."""
    return float(round(price / (price + first) * 2**24)) if relative and price else price


def closeness(apart: float) -> float:
    """Return (1 + d)^-5, lowered to reach 0 at three kernel widths."""
    base = 1 / (1 + apart)
    return base * base * base * base * base - 1 / 1024


def value_for_money(saving: float, spend: float) -> float:
    """Return the saving per unit of price, which is infinite for a free probe that saves."""
    if spend > 0:
        return saving / spend
    return inf if saving > 0 else 0.0
