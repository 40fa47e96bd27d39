"""A tree for a long log: after each probe it sorts the searches into as many bins as the data fill.

With so many scenarios a bin needs no careful cut and no test of its own. So the tree is grown
greedily, and then pruned on scenarios that were set aside.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan
from ....policies.search.rules import Thresholds
from ..forests import between
from ..stopping import edge, unlimited
from ..workers import Mapper, workers
from .baselines import completed
from .chains import Cells, Searches, chain, going_on, total, within
from .signposts import best_signpost

_LEAF = 200  # Scenarios.
_TO_SPLIT = 3 * _LEAF
_MOST_BINS = 10
_OVERLAP = 0.25  # A bin also learns from this share of its size on either side.
_WIDE = 0.1  # Of a bin's range. Smooth costs leave far smaller gaps.
_TO_ORDER = 3000
_TO_SCOUT = 8000
_FOR_THREADS = 50_000
_SET_ASIDE = 8  # One in so many.
# A few judges err more than a split can. So it may lose this share of a price in so many of them.
_DOUBT, _FEW_JUDGES = 0.2, 200


def bushy_tree(problem: Problem, order: Sequence[int], seed: int) -> Plan:
    """Grow the tree from the best of a few first boxes, as small trees show that to be."""
    rng = np.random.default_rng(seed)
    aside = rng.permutation(int(problem.units.max()) + 1)[problem.units] % _SET_ASIDE == 0
    fitted, judged = (rng.permutation(np.flatnonzero(rows)) for rows in (~aside, aside))
    # With the ceiling to settle for, a short order has a finite total too.
    some = replace(problem.take(fitted[:_TO_ORDER]), context=None, priced=None, groups=None)
    far = edge(problem, problem.cost_range[1])
    grower = _Grower(problem, Cells.of(problem), tuple(completed(some, [])), far)
    firsts = dict.fromkeys([*order[:2], best_signpost(replace(some, give_up=problem.ceiling))])
    scouts = fitted[:_TO_SCOUT], judged[: 2 * _TO_SCOUT]
    first = min(firsts, key=lambda box: grower.rooted(*scouts, box, map)[1])
    with workers(None) if len(problem) > _FOR_THREADS else nullcontext(map) as spread:
        return grower.rooted(fitted, judged, first, spread)[0]


@dataclass(frozen=True)
class _Grower:
    """Returns plans with their weighted totals from here on, in the scenarios set aside.

    A search that holds no cost up to ``far`` goes on to the ``spares``, which are all the boxes.
    """

    problem: Problem
    cells: Cells
    spares: tuple[int, ...]
    far: float

    def rooted(self, fitted: Ints, judged: Ints, first: int, spread: Mapper) -> tuple[Plan, float]:
        ours, theirs = (
            Searches(rows, np.full(len(rows), self.problem.ceiling)) for rows in (fitted, judged)
        )
        return self._grown(ours, theirs, [], math.inf, first, spread)

    def _grown(
        self,
        fitted: Searches,
        judged: Searches,
        opened: list[int],
        worst: float,
        first: int = -1,
        spread: Mapper = map,
    ) -> tuple[Plan, float]:
        """Plan for searches that have opened these boxes, and hold a cost of at most ``worst``."""
        cells, done = self.cells, (-math.inf,) * len(opened)
        start = np.array(opened, dtype=np.int64)
        boxes, levels, bar = chain(cells, fitted, start, first)
        record, steps = total(cells, judged, boxes, levels), [*opened, *boxes.tolist()]
        if len(boxes) and len(opened) + 2 <= self.problem.width and len(fitted.rows) >= _TO_SPLIT:
            head = Order(unlimited(steps[: len(opened) + 1]), Thresholds((*done, bar)))
            split, found = self._split(fitted, judged, head, worst, spread)
            few = float(cells.weights[judged.rows[:_FEW_JUDGES]].sum())
            doubt = _DOUBT * few * float(self.problem.mean_prices[boxes[0]])
            if split is not None and found < record + doubt:
                return split, found
        if worst > self.far:
            steps = list(dict.fromkeys([*steps, *self.spares]))
        spare = (self.far,) * (len(steps) - len(opened) - len(boxes))
        return Order(unlimited(steps), Thresholds((*done, *levels.tolist(), *spare))), record

    def _split(
        self, fitted: Searches, judged: Searches, head: Order, worst: float, spread: Mapper
    ) -> tuple[Plan | None, float]:
        """Sort the searches that probe the head's last box by what it shows."""
        assert isinstance(head.rule, Thresholds)
        boxes, bar = [box for box, _ in head.steps], head.rule.levels[-1]
        fitted, ours, _ = going_on(self.cells, fitted, boxes[-1], bar)
        cuts, ranges = _bins(np.sort(ours)) if len(ours) >= _TO_SPLIT else ([], [])
        if not cuts:
            return None, math.inf
        judged, theirs, settled = going_on(self.cells, judged, boxes[-1], bar)
        ends = [-math.inf, *cuts, math.inf]

        def side(place: int) -> tuple[Plan, float]:
            low, high = ends[place : place + 2]
            near = within(fitted, ours, *ranges[place])
            return self._grown(near, within(judged, theirs, low, high), boxes, min(worst, high))

        sides = list(spread(side, range(len(cuts) + 1)))
        return _forked(head, cuts, [plan for plan, _ in sides]), settled + sum(x for _, x in sides)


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


def _forked(head: Order, cuts: list[float], plans: Sequence[Plan]) -> Plan:
    if not cuts:
        return plans[0]
    half, made = len(cuts) // 2, Order(head.steps, Thresholds((-math.inf,) * len(head.steps)))
    below, above = (
        _forked(made, cuts[:half], plans[: half + 1]),
        _forked(made, cuts[half + 1 :], plans[half + 1 :]),
    )
    return Branch(head, cuts[half], below, above)
