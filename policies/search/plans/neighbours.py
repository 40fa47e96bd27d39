"""Nearest neighbours: a plan that goes by the training scenarios most like the present one."""

# ruff: noqa: B905 (The lists have one length, and strict= would slow every step.)

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from math import inf, sqrt, ulp
from operator import add, itemgetter, mul
from typing import Annotated

from ...common.caching import cached
from ...common.records import Box, Count, Numbers, PerBox, Share, one_for_each, require, within
from ...common.words import counted
from ..outline import Card, Line, Wording
from ..state import State, Step
from .base import Plan

Row = list[float]  # Ranks are whole numbers, but Python reckons faster with floats.
PRICE_STEPS = 2**24
_TINY = ulp(0)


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

    @property
    def asked(self) -> int:
        """How many scenarios a search asks."""
        return self.window or len(self.weights)

    def walk(self, state: State) -> Iterator[Step]:
        yield self.first, None
        if self.first not in state.costs:  # The budget ran out.
            return
        window, box = _Window(self, state), self.first
        while box in state.costs:
            window.add(box)
            rows, weights = window.neighbours()
            box = self._worthiest(state, self._savings(state, rows, weights), rows, weights)
            if box < 0:
                return
            yield box, None

    def _savings(self, state: State, rows: list[int], weights: Row) -> Row:
        """Return the weighted sum of what each box saved in these scenarios."""
        places, ceiling, floors = state.chooser.places(state), self.ceiling, self._floors
        best, k = min(places[-1], ceiling), len(places)
        savings, probed = [0.0] * len(floors), itemgetter(*state.costs, *[-1] * k)
        for row, weight in zip(rows, weights):
            costs, rising, offers = self._scenarios[row]
            level = min(probed(costs)) if k == 1 else sorted(probed(costs))[k - 1]
            # Where either side has no answer yet, there is no level to carry over.
            level = level if best < ceiling and level < ceiling else best
            level += self.pull * (best - level)
            lower = offers[: bisect_left(rising, level)]
            if level <= best:
                for cost, box in lower:
                    savings[box] += weight * (level - cost)
                continue
            for cost, box in lower:  # No box saves more than its least cost would.
                if (most := best - floors[box]) > 0.0:
                    savings[box] += weight * (level - cost if level - cost < most else most)
        return savings

    def _worthiest(self, state: State, savings: Row, rows: list[int], weights: Row) -> int:
        """Return the first box with the most saving per price, or -1 if the search should stop."""
        bar, choice = -1.0 if state.chooser.places(state)[-1] > self.edge else 1.0, -1
        # The heaviest neighbour puts a floor under each box's spend, so that few need adding up.
        mass, heaviest = reduce(add, weights), max(weights)
        rest, prices = mass - heaviest, self._scenario_prices[rows[weights.index(heaviest)]]
        offers = zip(savings, self._least_prices, prices)
        hopes = [saved / (rest * low + heaviest * price + _TINY) for saved, low, price in offers]
        in_rows = itemgetter(*rows, 0)  # With one more, it always gives a tuple.
        for box in sorted(range(len(hopes)), key=hopes.__getitem__, reverse=True):
            if hopes[box] * (1 + 1e-9) < bar:
                break
            own = self.prices[box]
            spend = reduce(add, map(mul, weights, in_rows(own))) if len(own) > 1 else mass * own[0]
            worth = savings[box] / spend if spend > 0 else inf if savings[box] > 0 else 0.0
            is_better = worth > bar or (worth == bar and box < choice)
            if is_better and box not in state.costs and state.affords(box):
                choice, bar = box, worth
        return choice

    def _rank(self, cost: float) -> float:
        return float(rank_in(self.cost_scale, min(cost, self.ceiling)))

    @cached
    def _ranks(self) -> list[Row]:
        return _all_ranks(self.cost_scale, self.costs)

    @cached
    def _price_ranks(self) -> list[Row]:
        firsts, relative = [prices[self.first] for prices in self._scenario_prices], self.relative
        signals = [
            [price_signal(*two, relative) for two in zip(own, firsts)] for own in self.prices
        ]
        return _all_ranks(self.price_scale, signals)

    @cached
    def _scenarios(self) -> list[tuple[Row, Row, list[tuple[float, int]]]]:
        """For each: its costs and then the ceiling; its costs, rising; and those with the boxes."""
        boxes, found = range(len(self.costs)), []
        for costs in zip(*self.costs):
            own = array("d", costs).tolist()  # Copies lie together in memory, and are read sooner.
            found.append(([*own, self.ceiling], sorted(own), sorted(zip(own, boxes))))
        return found

    @cached
    def _scenario_prices(self) -> list[Sequence[float]]:
        columns = (own * (len(self.weights) // len(own)) for own in self.prices)
        return [array("d", prices) for prices in zip(*columns)]

    @cached
    def _least_prices(self) -> Row:
        return [min(prices) for prices in self.prices]

    @cached
    def _floors(self) -> Row:
        return [min(costs) for costs in self.costs]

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
        known = len(self.weights)
        require(max(self.count + 1, self.nearest) <= self.asked <= known, "too few scenarios")
        require(self.cost_scale, "the costs have no scale")
        for prices in self.prices:
            require(len(prices) in (1, known), "the prices do not fit the scenarios")
            require(0 <= min(prices) <= max(prices) < inf, "a price is negative or infinite")


class _Window:
    """The scenarios that one search asks, and how far each is from it in the ranks seen so far."""

    def __init__(self, plan: Neighbours, state: State) -> None:
        self._plan, self._state, size = plan, state, plan.asked
        middle = rank_in(plan._ranks[plan.first], plan._rank(state.costs[plan.first]))
        start = min(max((middle - size) // 2, 0), len(plan.weights) - size)
        self._rows = slice(start, start + size)
        self._sums = [0.0] * size  # Of the roots of the gaps, or of their squares.
        self._ranks, self._own_ranks = [0.0] * size, 0.0  # The sums of the costs' ranks.
        # The ranks of each scenario's k least costs, with a list for each place.
        self._least = [[plan._rank(plan.ceiling)] * size for _ in state.chooser.places(state)]

    def add(self, box: int) -> None:
        """Take in what a box has shown."""
        plan, state, sums = self._plan, self._state, self._sums
        ranks, own = plan._ranks[box][self._rows], plan._rank(state.costs[box])
        self._least = _kept(ranks, self._least)
        prices, paid = None, 0.0
        if plan.price_scale and len(plan.prices[box]) > 1:
            signal = price_signal(state.prices[box], state.prices[plan.first], plan.relative)
            prices = plan._price_ranks[box][self._rows]
            paid = float(rank_in(plan.price_scale, signal))
        if plan.roots:
            sums = _with_roots(sums, ranks, own)
            self._sums = _with_roots(sums, prices, paid) if prices else sums
            return
        self._ranks, self._own_ranks = [*map(add, self._ranks, ranks)], self._own_ranks + own
        if prices:
            cells = zip(sums, ranks, prices)
            self._sums = [x + (r - own) * (r - own) + (p - paid) * (p - paid) for x, r, p in cells]
        else:
            self._sums = [x + (r - own) * (r - own) for x, r in zip(sums, ranks)]

    def neighbours(self) -> tuple[list[int], Row]:
        """Return the scenarios that have a say, and their weights."""
        plan, start, apart = self._plan, self._rows.start, self._distances()
        ranked = sorted(apart)
        width = max(ranked[plan.count], 1.0)
        reach = min(3 * width, ranked[plan.nearest - 1] + 1)
        rows = [row for row, distance in enumerate(apart, start) if distance < reach]
        return rows, [plan.weights[row] * closeness(apart[row - start] / width) for row in rows]

    def _distances(self) -> Row:
        plan, state, probes = self._plan, self._state, len(self._state.costs)
        best = plan._rank(state.chooser.places(state)[-1])
        level = float(plan.emphasis * probes * probes)
        if plan.roots:
            whole = 10.0 / (probes * probes)
            return [
                whole * (x * x) * (x * x) + level * (least - best) * (least - best)
                for x, least in zip(self._sums, self._least[-1])
            ]
        whole, shared, own = 10.0 * probes, float(plan.discount), self._own_ranks
        return [
            whole * x - shared * (r - own) * (r - own) + level * (least - best) * (least - best)
            for x, r, least in zip(self._sums, self._ranks, self._least[-1])
        ]


def _with_roots(sums: Row, ranks: Row, own: float) -> Row:
    return [x + sqrt(rank - own if rank > own else own - rank) for x, rank in zip(sums, ranks)]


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
        kept.append([a if a < b else b for a, b in zip(new, held)])
        if held is not places[-1]:
            new = [b if a < b else a for a, b in zip(new, held)]
    return kept


def price_signal(price: float, first: float, relative: bool) -> float:
    """Return the price, or its share of the two, rounded so that it is the same in any unit."""
    return float(round(price / (price + first) * PRICE_STEPS)) if relative and price else price


def closeness(apart: float) -> float:
    """Return (1 + d)^-5, lowered to reach 0 at three kernel widths."""
    base = 1 / (1 + apart)
    return base * base * base * base * base - 1 / 1024
