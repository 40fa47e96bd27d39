"""A tree for a long log: after each probe it sorts the searches into as many bins as the data fill.

With so many scenarios a bin needs no careful cut and no test of its own. So the tree is grown
greedily, and then pruned on scenarios that were set aside.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan
from ....policies.search.rules import Thresholds
from ..workers import Mapper, workers
from .baselines import completed
from .chains import Cells, Searches, chain, going_on, total
from .forests import between
from .signposts import best_signpost
from .stopping import edge, unlimited

_LEAF = 200  # Scenarios.
_MOST_BINS = 12
_OVERLAP = 0.25  # A bin also learns from this share of its size on either side.
_TO_ORDER = 1500
_TO_SCOUT = 8000
_FOR_THREADS = 50_000
_SET_ASIDE = 5  # One in so many.


def bushy_tree(problem: Problem, order: Sequence[int], seed: int) -> Plan:
    """Grow the tree from the best of a few first boxes, as small trees show that to be."""
    rng = np.random.default_rng(seed)
    aside = rng.permutation(int(problem.units.max()) + 1)[problem.units] % _SET_ASIDE == 0
    fitted, judged = (rng.permutation(np.flatnonzero(rows)) for rows in (~aside, aside))
    # With the ceiling to settle for, a short order has a finite total too.
    some = replace(problem.take(fitted[: 2 * _TO_ORDER]), context=None, priced=None, groups=None)
    far = edge(problem, problem.cost_range[1])
    grower = _Grower(problem, Cells.of(problem), tuple(completed(some, [])), far)
    firsts = dict.fromkeys([*order[:2], best_signpost(replace(some, give_up=problem.ceiling))])
    scouts = fitted[:_TO_SCOUT], judged[: _TO_SCOUT // 2]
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
        boxes, levels, bar = chain(cells, fitted.take(slice(_TO_ORDER)), start, first)
        record, steps = total(cells, judged, boxes, levels), [*opened, *boxes.tolist()]
        if len(boxes) and len(opened) + 2 <= self.problem.width and len(fitted.rows) >= 2 * _LEAF:
            head = Order(unlimited(steps[: len(opened) + 1]), Thresholds((*done, bar)))
            going = going_on(cells, fitted, boxes[0], bar)[0]
            tested, settled = going_on(cells, judged, boxes[0], bar)
            split, rest = self._split(going, tested, head, worst, spread)
            if split is not None and settled + rest < record:
                return split, settled + rest
        if worst > self.far:
            steps = list(dict.fromkeys([*steps, *self.spares]))
        spare = (self.far,) * (len(steps) - len(opened) - len(boxes))
        return Order(unlimited(steps), Thresholds((*done, *levels.tolist(), *spare))), record

    def _split(
        self, fitted: Searches, judged: Searches, head: Order, worst: float, spread: Mapper
    ) -> tuple[Plan | None, float]:
        """Sort the searches by what the head's last box shows."""
        boxes = [box for box, _ in head.steps]
        ours, theirs = (self.problem.costs[each.rows, boxes[-1]] for each in (fitted, judged))
        cuts, lows, highs = _bins(np.sort(ours))
        if not cuts:
            return None, math.inf
        bins, tops = np.searchsorted(cuts, theirs), [*cuts, math.inf]

        def side(place: int) -> tuple[Plan, float]:
            near = fitted.take(np.flatnonzero((lows[place] <= ours) & (ours <= highs[place])))
            return self._grown(near, judged.take(bins == place), boxes, min(worst, tops[place]))

        sides = list(spread(side, range(len(tops))))
        return _forked(head, cuts, [plan for plan, _ in sides]), sum(x for _, x in sides)


def _bins(ranked: Floats) -> tuple[list[float], Floats, Floats]:
    """Return the cuts, and the least and the greatest cost that each bin learns from.

    The bins leave data for later probes. Those at the ends are smaller, since costs lie further
    apart there. A cost that many scenarios share marks a kind of its own, so it is never borrowed.
    """
    size = len(ranked)
    count = max(min(size // _LEAF, round(1.8 * (size / _LEAF) ** 0.3), _MOST_BINS), 1)
    even = np.arange(1, count) / count
    shares = even / 2 + (1 - np.cos(np.pi * even)) / 4
    marks, least = ranked[(shares * size).astype(np.int64)], _LEAF // 4
    begins, ends = np.searchsorted(ranked, marks), np.searchsorted(ranked, marks, "right")
    ends = np.unique(np.concatenate((ends, begins[ends - begins >= least])))
    ends = ends[(np.diff(ends, prepend=0) >= least) & (ends <= size - least)]
    if not len(ends):
        return [], ranked, ranked
    edges = np.concatenate(([0], ends, [size]))
    margins = (_OVERLAP * np.diff(edges)).astype(np.int64)
    before, after = edges[:-1] - margins - 1, edges[1:] + margins
    starts = np.where(before < 0, 0, np.searchsorted(ranked, ranked[before.clip(0)], "right"))
    stops = np.where(after >= size, size, np.searchsorted(ranked, ranked[after.clip(0, size - 1)]))
    return between(ranked[ends - 1], ranked[ends]).tolist(), ranked[starts], ranked[stops - 1]


def _forked(head: Order, cuts: list[float], plans: Sequence[Plan]) -> Plan:
    if not cuts:
        return plans[0]
    half, made = len(cuts) // 2, Order(head.steps, Thresholds((-math.inf,) * len(head.steps)))
    below, above = (
        _forked(made, cuts[:half], plans[: half + 1]),
        _forked(made, cuts[half + 1 :], plans[half + 1 :]),
    )
    return Branch(head, cuts[half], below, above)
