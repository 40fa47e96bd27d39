"""A multiway tree for a long log: each probe sorts the searches into as many bins as the data fill.

With so many scenarios a bin needs no careful cut and no test of its own. So the tree is grown
greedily, and then pruned on scenarios that were set aside. It needs thousands of orders, so each
is a compiled greedy that stops by reservation values.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan, Thresholds
from ..budgeting import room_needed
from ..forests import between
from ..stopping import completed, edge, unlimited
from ..workers import Mapper, workers
from .screening import most_informative_box

_LEAF = 200  # Scenarios.
_TO_SPLIT = 3 * _LEAF
_MOST_BINS = 10
_OVERLAP = 0.25  # A bin also learns from this share of its size on either side.
_WIDE = 0.1  # Of a bin's range. Smooth costs leave far smaller gaps.
_TO_ORDER = 3000
_TO_SCOUT = 8000
_FOR_THREADS = 50_000
_SET_ASIDE = 8  # One in so many.
# A test on few scenarios errs more than a split can. So a split may lose this share of a price in
# each of up to so many scenarios, and still stay.
_DOUBT, _FEW_JUDGES = 0.2, 200
_MOST_TO_CHOOSE = 1500
_LEAST_TO_CHOOSE = 80  # If fewer searches go on, those that nearly did help to choose a box.
_ROOM = 4  # With budget for no more probes than these, a search cannot wait for a rare find.
_TOLD = 0.85  # What a probe seems to cost if the next one is chosen by what it shows.


class PackedProblem(NamedTuple):
    """A problem as compiled code takes it. ``prices`` has a row a scenario, or one for all."""

    costs: Floats
    prices: Floats
    weights: Floats
    budget: float
    margins: Floats  # The room that each probe needs in the budget, beyond its mean price.

    @classmethod
    def of(cls, problem: Problem) -> "PackedProblem":
        """Take the arrays, with no copy where they are laid out in rows."""
        arrays = problem.costs, problem.price_rows, problem.weights
        costs, prices, weights = (np.require(each, float, ["C", "W"]) for each in arrays)
        margins = room_needed(problem) - problem.mean_prices
        return cls(costs, prices, weights, problem.cap.most if problem.cap else np.inf, margins)


class OpenSearches(NamedTuple):
    """Scenarios, each with the finite cost that its search would stop with."""

    rows: Ints
    best: Floats

    def where(self, wanted: Bools) -> "OpenSearches":
        """Return those that are wanted."""
        places = np.flatnonzero(wanted)
        return OpenSearches(self.rows[places], self.best[places])


def multiway_tree(problem: Problem, order: Sequence[int], seed: int) -> Plan:
    """Grow the tree from the best of a few first boxes, as small trees show that to be."""
    rng = np.random.default_rng(seed)
    aside = rng.permutation(int(problem.units.max()) + 1)[problem.units] % _SET_ASIDE == 0
    fitted, judged = (rng.permutation(np.flatnonzero(rows)) for rows in (~aside, aside))
    # With the ceiling to settle for, a short order has a finite total too.
    some = replace(problem.take(fitted[:_TO_ORDER]), context=None, priced=None, groups=None)
    far = edge(problem, problem.cost_range[1])
    grower = _MultiwayGrower(problem, PackedProblem.of(problem), tuple(completed(some, [])), far)
    informative = most_informative_box(replace(some, give_up=problem.ceiling))
    firsts = dict.fromkeys([*order[:2], informative])
    scouts = fitted[:_TO_SCOUT], judged[: 2 * _TO_SCOUT]
    first = min(firsts, key=lambda box: grower.rooted(*scouts, box, map)[1])
    with workers(None) if len(problem) > _FOR_THREADS else nullcontext(map) as spread:
        return grower.rooted(fitted, judged, first, spread)[0]


@dataclass(frozen=True)
class _MultiwayGrower:
    """Returns plans with their weighted totals from here on, in the scenarios set aside.

    A search that holds no cost up to ``far`` goes on to the ``fallback_boxes``: all of them.
    """

    problem: Problem
    packed: PackedProblem
    fallback_boxes: tuple[int, ...]
    far: float

    def rooted(self, fitted: Ints, judged: Ints, first: int, spread: Mapper) -> tuple[Plan, float]:
        ours, theirs = (
            OpenSearches(rows, np.full(len(rows), self.problem.ceiling))
            for rows in (fitted, judged)
        )
        return self._grown(ours, theirs, [], math.inf, first, spread)

    def _grown(
        self,
        fitted: OpenSearches,
        judged: OpenSearches,
        opened: list[int],
        worst: float,
        first: int = -1,
        spread: Mapper = map,
    ) -> tuple[Plan, float]:
        """Plan for searches that have opened these boxes, and hold a cost of at most ``worst``."""
        packed, done = self.packed, (-math.inf,) * len(opened)
        start = np.array(opened, dtype=np.int64)
        boxes, levels, bar = greedy_chain(packed, fitted, start, first)
        record, steps = chain_total(packed, judged, boxes, levels), [*opened, *boxes.tolist()]
        if len(boxes) and len(opened) + 2 <= self.problem.width and len(fitted.rows) >= _TO_SPLIT:
            split, found = self._split(fitted, judged, steps[: len(opened) + 1], bar, worst, spread)
            few = float(packed.weights[judged.rows[:_FEW_JUDGES]].sum())
            doubt = _DOUBT * few * float(self.problem.mean_prices[boxes[0]])
            if split is not None and found < record + doubt:
                return split, found
        if worst > self.far:
            steps = list(dict.fromkeys([*steps, *self.fallback_boxes]))
        fallback_box = (self.far,) * (len(steps) - len(opened) - len(boxes))
        return Order(unlimited(steps), Thresholds((*done, *levels.tolist(), *fallback_box))), record

    def _split(
        self,
        fitted: OpenSearches,
        judged: OpenSearches,
        boxes: list[int],
        bar: float,
        worst: float,
        spread: Mapper,
    ) -> tuple[Plan | None, float]:
        """Sort the searches that hold more than ``bar`` by what the last of the boxes shows."""
        fitted, ours = self._probed(fitted, boxes[-1], bar)
        cuts, ranges = _bins(np.sort(ours)) if len(ours) >= _TO_SPLIT else ([], [])
        if not cuts:
            return None, math.inf
        # The price of the probe where it is made, and elsewhere the cost of stopping.
        paid = np.where(judged.best > bar, self.problem.prices[judged.rows, boxes[-1]], judged.best)
        settled = float(self.packed.weights[judged.rows] @ paid)
        judged, theirs = self._probed(judged, boxes[-1], bar)
        ends = [-math.inf, *cuts, math.inf]

        def side(place: int) -> tuple[Plan, float]:
            (start, stop), (low, high) = ranges[place], ends[place : place + 2]
            near = fitted.where((start < ours) & (ours <= stop))
            inside = judged.where((low < theirs) & (theirs <= high))
            return self._grown(near, inside, boxes, min(worst, high))

        plans, totals = zip(*spread(side, range(len(cuts) + 1)), strict=True)
        return forked(boxes, bar, cuts, plans), settled + sum(totals)

    def _probed(self, searches: OpenSearches, box: int, bar: float) -> tuple[OpenSearches, Floats]:
        """Return those that hold more than ``bar``, after they probe the box, and what it shows."""
        rows, best = searches.where(searches.best > bar)
        shown = self.packed.costs[:, box][rows]
        return OpenSearches(rows, np.minimum(best, shown)), shown


def _bins(ranked: Floats) -> tuple[list[float], list[tuple[float, float]]]:
    """Return the cuts, and the range of costs that each bin learns from.

    The bins leave data for later probes. Those at the ends are smaller, since costs lie further
    apart there. A wide gap, or a cost that many scenarios share, marks off a kind of scenario: it
    is a wall, across which no bin borrows.
    """
    size, least = len(ranked), _LEAF // 4
    count = min(size // _LEAF, round(1.8 * (size / _LEAF) ** 0.3), _MOST_BINS)
    even = np.arange(1, 2 * count) / (2 * count)
    marks = (size * (even / 2 + (1 - np.cos(np.pi * even)) / 4)).astype(np.int64).tolist()
    edges, walls = [0], set[int]()
    for start, mark, stop in zip(marks[::2], marks[1::2], marks[2::2], strict=False):
        begin, end = (int(ranked.searchsorted(ranked[mark], side)) for side in ("left", "right"))
        found = [begin, end] if end - begin >= least else _wide_gap(ranked, start, stop)
        walls.update(found)
        for each in found or [end]:
            edges += [each] * (edges[-1] + least <= each <= size - least)
    ranges = []
    for begin, end in pairwise([*edges, size]):
        margin = int(_OVERLAP * (end - begin))
        begin, end = begin - margin * (begin not in walls), end + margin * (end not in walls)
        high = math.nextafter(ranked[end], -math.inf) if end < size else math.inf
        ranges.append((float(ranked[begin - 1]) if begin > 0 else -math.inf, high))
    ends = np.array(edges[1:], np.int64)
    return between(ranked[ends - 1], ranked[ends]).tolist(), ranges


def _wide_gap(ranked: Floats, start: int, stop: int) -> list[int]:
    """Return the place after a gap that takes up much of this stretch, if there is one."""
    if ranked[stop] == math.inf:
        return [int(ranked.searchsorted(math.inf))]
    gaps = ranked[start + 1 : stop + 1] - ranked[start:stop]
    widest = int(gaps.argmax())
    return [start + widest + 1] * bool(gaps[widest] > _WIDE * (ranked[stop] - ranked[start]))


def forked(boxes: Sequence[int], bar: float, cuts: list[float], plans: Sequence[Plan]) -> Plan:
    """Probe the boxes, the last only above ``bar``, and follow the plan for the bin of its cost."""
    if not cuts:
        return plans[0]
    head = Order(unlimited(boxes), Thresholds((*[-math.inf] * (len(boxes) - 1), bar)))
    half = len(cuts) // 2
    below = forked(boxes, -math.inf, cuts[:half], plans[: half + 1])
    above = forked(boxes, -math.inf, cuts[half + 1 :], plans[half + 1 :])
    return Branch(head, cuts[half], below, above)


@compiled
def greedy_chain(
    packed: PackedProblem, searches: OpenSearches, opened: Ints, first: int
) -> tuple[Ints, Floats, float]:
    """Go on, each time with the box that saves the most for its price, until all would stop.

    A search would not settle above that box's reservation value, so the savings are counted once
    more from there. That favours the boxes that are sometimes very good.

    Args:
        first: A box that every search begins with, or -1.

    Returns:
        The boxes; their reservation values, as thresholds; and the first one's threshold if a
        branch is to follow it.
    """
    rows, best = searches.rows[:_MOST_TO_CHOOSE], searches.best[:_MOST_TO_CHOOSE].copy()
    width = packed.costs.shape[1]
    boxes, levels, bar, count = np.empty(width, np.int64), np.empty(width), -np.inf, 0
    closed, going = np.ones(width, np.bool_), np.ones(len(rows), np.bool_)
    pool, prices = np.arange(len(rows)), _mean_prices(packed, rows)
    left = packed.budget
    for box in opened:
        closed[box], left = False, left - prices[box]
    while len(pool):
        some, held = rows[pool], best[pool]
        for box in range(width):
            closed[box] &= prices[box] + packed.margins[box] <= left
        if not closed.any():
            break
        box, level = first, -np.inf
        if count or first < 0:
            box = _thriftiest(packed, some, held, np.inf, prices, closed)
            level = _reservation(packed, some, box, prices[box])
            if left > _ROOM * prices[box]:
                other = _thriftiest(packed, some, held, level, prices, closed)
                if other != box:
                    box, level = other, _reservation(packed, some, other, prices[other])
            bar = bar if count else _reservation(packed, some, box, _TOLD * prices[box])
        boxes[count], levels[count], closed[box] = box, level, False
        count, left = count + 1, left - prices[box]
        for place in range(len(rows)):
            going[place] &= best[place] > level
            if going[place]:
                best[place] = min(best[place], packed.costs[rows[place], box])
        pool = np.flatnonzero(going)
        if 0 < len(pool) < _LEAST_TO_CHOOSE:
            pool = _highest(best, _LEAST_TO_CHOOSE)
        prices = _mean_prices(packed, rows[pool])
    return boxes[:count], levels[:count], bar


@compiled
def chain_total(
    packed: PackedProblem, searches: OpenSearches, boxes: Ints, levels: Floats
) -> float:
    """Return the weighted sum of what is yet to be paid and of the costs, along an order."""
    found = 0.0
    for place, row in enumerate(searches.rows):
        best, paid, prices = searches.best[place], 0.0, packed.prices[row % len(packed.prices)]
        for turn, box in enumerate(boxes):
            if best <= levels[turn]:
                break
            best, paid = min(best, packed.costs[row, box]), paid + prices[box]
        found += packed.weights[row] * (best + paid)
    return found


@compiled
def _highest(values: Floats, count: int) -> Ints:
    """Return the places of about so many of the highest values, by bisection."""
    low, high = values.min(), values.max()
    for _ in range(12):
        middle, above = low / 2 + high / 2, 0
        for value in values:
            above += value >= middle
        low, high = (middle, high) if above >= count else (low, middle)
    return np.flatnonzero(values >= low)


@compiled
def _mean_prices(packed: PackedProblem, rows: Ints) -> Floats:
    if len(packed.prices) == 1 or not len(rows):
        return np.asarray(packed.prices[0])
    sums, mass = np.zeros(packed.prices.shape[1]), 0.0
    for row in rows:
        weight, own = packed.weights[row], packed.prices[row]
        mass += weight
        for box in range(len(own)):
            sums[box] += weight * own[box]
    for box in range(len(sums)):
        sums[box] /= mass
    return sums


@compiled
def _thriftiest(
    packed: PackedProblem, rows: Ints, best: Floats, level: float, prices: Floats, closed: Bools
) -> int:
    """Return the closed box that saves most for its price, below the best cost or ``level``."""
    savings, choice, record = np.zeros(len(prices)), 0, -1.0
    costs, weights = packed.costs, packed.weights
    for place, row in enumerate(rows):
        top, weight = min(best[place], level), weights[row]
        for box in range(costs.shape[1]):
            savings[box] += weight * max(top - costs[row, box], 0.0)
    for box in range(len(savings)):
        if closed[box] and savings[box] / max(prices[box], 1e-150) > record:
            choice, record = box, savings[box] / max(prices[box], 1e-150)
    return choice


@compiled
def _reservation(packed: PackedProblem, rows: Ints, box: int, price: float) -> float:
    """Find the box's reservation value by Newton's method from above, which needs no sorting."""
    costs, weights, spend = np.empty(len(rows)), np.empty(len(rows)), 0.0
    for place, row in enumerate(rows):
        costs[place], weights[place] = packed.costs[row, box], packed.weights[row]
        spend += price * weights[place]
    value, count = np.inf, len(rows)
    while True:
        paid, mass, kept = spend, 0.0, 0
        for place in range(count):
            costs[kept], weights[kept] = costs[place], weights[place]
            kept += costs[place] < value
        for place in range(kept):
            paid, mass = paid + weights[place] * costs[place], mass + weights[place]
        if not (mass and paid / mass < value):
            return value
        value, count = paid / mass, kept
