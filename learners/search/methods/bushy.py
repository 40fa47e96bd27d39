"""A tree for a long log: after each probe it sorts the searches into as many bins as the data fill.

With so many scenarios a bin needs no careful cut and no test of its own. So the tree is grown
greedily, and then pruned on scenarios that were set aside.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan
from ....policies.search.rules import Thresholds
from ..replay.plans import totals
from ..workers import Mapper, workers
from .baselines import completed
from .forests import between
from .signposts import best_signpost
from .stopping import thresholds, unlimited

_LEAF = 200  # Scenarios.
_MOST_BINS = 12
_STEPS = 10  # Of a leaf's order. The other boxes serve only a search that has no answer.
_TO_ORDER = 3000
_TO_SCOUT = 8000
_FOR_THREADS = 50_000
_SET_ASIDE = 5  # One in so many.


def bushy_tree(problem: Problem, order: Sequence[int], seed: int) -> Plan:
    """Grow the tree from the best of a few first boxes, as small trees show that to be."""
    rng = np.random.default_rng(seed)
    aside = rng.permutation(int(problem.units.max()) + 1)[problem.units] % _SET_ASIDE == 0
    fitted, judged = (rng.permutation(np.flatnonzero(rows)) for rows in (~aside, aside))
    # With the ceiling to settle for, a short order has a finite total too.
    bare = replace(problem, give_up=problem.ceiling, context=None, priced=None, groups=None)
    grower = _Grower(bare, tuple(completed(problem.take(fitted[:_TO_ORDER]), [])))
    firsts = dict.fromkeys([*order[:2], best_signpost(bare.take(fitted[:_TO_ORDER]))])
    scouts = fitted[:_TO_SCOUT], judged[: _TO_SCOUT // 2]
    first = min(firsts, key=lambda box: grower.grown(*scouts, [], box)[1])
    with workers(None) if len(problem) > _FOR_THREADS else nullcontext(map) as spread:
        return grower.grown(fitted, judged, [], first, spread)[0]


@dataclass(frozen=True)
class _Grower:
    problem: Problem
    spares: tuple[int, ...]

    def grown(
        self,
        fitted: Ints,
        judged: Ints,
        opened: list[int],
        first: int | None = None,
        spread: Mapper = map,
    ) -> tuple[Plan, float]:
        """Return the plan for searches that have opened these boxes, and its weighted total."""
        problem, turn = self.problem, len(opened)
        sample = problem.take(fitted[:_TO_ORDER])
        start = np.array(opened if first is None else [*opened, first], dtype=np.int64)
        length = min(turn + _STEPS, problem.width)
        boxes = _greedy(sample.capped, sample.weights, sample.mean_prices, start, length).tolist()
        plain = thresholds(sample, unlimited(boxes), turn)
        assert isinstance(plain.rule, Thresholds)
        costs = problem.weights[judged] * totals(plain, problem.take(judged))
        rest = [box for box in self.spares if box not in boxes]
        levels = (*plain.rule.levels, *[math.inf] * len(rest))
        leaf = Order(unlimited(boxes + rest), Thresholds(levels)), float(costs.sum())
        if turn + 2 > problem.width or len(fitted) < 2 * _LEAF:
            return leaf
        going, tested = (
            problem.costs[rows[:, None], opened].min(axis=1, initial=problem.give_up) > levels[turn]
            for rows in (fitted, judged)
        )
        head = Order(unlimited(boxes[: turn + 1]), Thresholds(levels[: turn + 1]))
        split, total = self._split(fitted[going], judged[tested], head, spread)
        if split is None or not total < costs[tested].sum():
            return leaf
        return split, total + float(costs[~tested].sum())

    def _split(
        self, fitted: Ints, judged: Ints, head: Order, spread: Mapper
    ) -> tuple[Plan | None, float]:
        """Sort the searches by what the head's last box shows, leaving data for later probes."""
        boxes, leaves = [box for box, _ in head.steps], len(fitted) / _LEAF
        count = max(min(int(leaves), round(1.8 * leaves**0.3), _MOST_BINS), 1)
        ours, theirs = (self.problem.costs[rows, boxes[-1]] for rows in (fitted, judged))
        ranked = np.sort(ours)
        ends = np.searchsorted(ranked, ranked[np.arange(1, count) * len(ranked) // count], "right")
        ends = np.unique(ends[ends <= len(ranked) - _LEAF // 4])
        if not len(ends):
            return None, math.inf
        cuts = between(ranked[ends - 1], ranked[ends])
        bins = np.searchsorted(cuts, ours), np.searchsorted(cuts, theirs)

        def side(place: int) -> tuple[Plan, float]:
            return self.grown(fitted[bins[0] == place], judged[bins[1] == place], boxes)

        sides = list(spread(side, range(len(cuts) + 1)))
        return _forked(head, cuts.tolist(), [plan for plan, _ in sides]), sum(x for _, x in sides)


def _forked(head: Order, cuts: list[float], plans: Sequence[Plan]) -> Plan:
    if not cuts:
        return plans[0]
    half, made = len(cuts) // 2, Order(head.steps, Thresholds((-math.inf,) * len(head.steps)))
    below, above = (
        _forked(made, cuts[:half], plans[: half + 1]),
        _forked(made, cuts[half + 1 :], plans[half + 1 :]),
    )
    return Branch(head, cuts[half], below, above)


@compiled
def _greedy(costs: Floats, weights: Floats, prices: Floats, start: Ints, length: int) -> Ints:
    """Go on from ``start``, each time with the box that saves the most for its price.

    A search would not settle above that box's reservation value, so the savings are counted once
    more from there. That favours the boxes that are sometimes very good.
    """
    order, best = np.empty(length, dtype=np.int64), np.full(len(costs), np.inf)
    taken, mass = np.zeros(costs.shape[1], dtype=np.bool_), weights.sum()
    for turn in range(length):
        if turn < len(start):
            box = start[turn]
        else:
            box, saving = _thriftiest(costs, weights, prices, best, np.inf, taken)
            if saving > prices[box] * mass:
                level = _reservation(costs[:, box], weights, prices[box] * mass)
                box = _thriftiest(costs, weights, prices, best, level, taken)[0]
        order[turn], taken[box] = box, True
        for row in range(len(costs)):
            best[row] = min(best[row], costs[row, box])
    return order


@compiled
def _thriftiest(
    costs: Floats, weights: Floats, prices: Floats, best: Floats, level: float, taken: Bools
) -> tuple[int, float]:
    savings, choice, record = np.zeros(costs.shape[1]), 0, -1.0
    for row in range(len(costs)):
        top, weight, own = min(best[row], level), weights[row], costs[row]
        for box in range(len(own)):
            savings[box] += weight * max(top - own[box], 0.0)
    for box in range(len(savings)):
        if not taken[box] and savings[box] / max(prices[box], 1e-150) > record:
            choice, record = box, savings[box] / max(prices[box], 1e-150)
    return choice, savings[choice]


@compiled
def _reservation(costs: Floats, weights: Floats, spend: float) -> float:
    """Find it by Newton's method from above, which needs no sorting."""
    value = np.inf
    for _ in range(6):
        total, mass = spend, 0.0
        for row in range(len(costs)):
            if costs[row] <= value:
                total, mass = total + weights[row] * costs[row], mass + weights[row]
        value = total / mass if mass else value
    return value
