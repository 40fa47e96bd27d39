"""The tree learner: what to probe next depends on what an earlier probe showed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.intervals import ONE_STANDARD_ERROR, mean_interval
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan, Thresholds
from ..method import Candidate, Complexity, Method, Starts
from ..replay.plans import totals
from ..settings import SAMPLE
from ..stopping import RULES, always, levels_before, thresholds, unlimited
from .local_search import local_search
from .multiway import multiway_tree
from .split_selection import best_cut, most_informative_box

_DEPTH = 4
_LEAST_FOR_MULTIWAY = 1500
_LEAST_LEAF = 8
_LEAST_TO_SPLIT = 40
_CELLS_TO_JUDGE = 40_000
_QUICK_STEPS = 10  # Later steps matter little when a split is judged.
_SIDE_WORK = 3_000_000

Head = Sequence[int]  # The boxes probed before a branch, which tests the last of them.


class Tree(Method):
    """Grows branches on local search's order where they pay, with a rule to stop in the leaves.

    A split stays only if it wins when each half of the scenarios is searched with what was
    learned on the other half. So on thin data the result is the one order.
    """

    def candidates(self) -> list[Candidate]:
        tree = Candidate(
            "tree", "tree", self.rules[0], Complexity.MODEL, self._fit, needs="local-search"
        )
        # It is judged on a small part of what it will learn from.
        grows = self._is_multiway and self.settings.grow is not False
        return [replace(tree, favoured=grows, grows=grows)]

    @property
    def _is_multiway(self) -> bool:
        enough = self.scenarios > SAMPLE and (
            self.settings.grow or self.settings.max_scenarios >= SAMPLE
        )
        return enough and self.rules[0] == "threshold"

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        if self._is_multiway and problem.independent > _LEAST_FOR_MULTIWAY:
            return multiway_tree(problem, starts["local-search"], self.settings.seed)
        grower = _BinaryGrower(RULES[self.rules[0]], np.random.default_rng(self.settings.seed))
        return grower.grow(problem, starts["local-search"], 0, _DEPTH)


@dataclass(frozen=True)
class _BinaryGrower:
    """Grows a binary tree, for a log too short to fill the bins of a multiway one."""

    rule: Callable[..., Order]
    rng: np.random.Generator

    def grow(self, problem: Problem, order: Sequence[int], opened: int, depth: int) -> Plan:
        def side(part: Problem, head: Head) -> Plan:
            start = [*head, *(box for box in order if box not in head)]
            return self.grow(
                part, local_search(part, [start], head, _SIDE_WORK), len(head), depth - 1
            )

        head = self._best_head(problem, order, opened) if depth else None
        branch = head and _branch(problem, head, opened, side)
        return branch or self.rule(problem, unlimited(order), opened)

    def _best_head(self, problem: Problem, order: Sequence[int], opened: int) -> Head | None:
        """Try the box just opened, each of the next two, and the box that tells the most."""
        count = int(problem.units.max()) + 1
        if count < _LEAST_TO_SPLIT or opened > problem.width - 2:
            return None
        turns = self.rng.permutation(count)[problem.units]
        # With the ceiling to settle for, a short order has a finite total too.
        capped = replace(problem, give_up=problem.ceiling)
        most = max(_CELLS_TO_JUDGE // problem.width, 400) // 2
        sides = (self.rng.permutation(np.flatnonzero(turns % 2 == side)) for side in (0, 1))
        rows = [side[:most] for side in sides]
        halves, judged = [capped.take(side) for side in rows], np.concatenate(rows)
        # The rival and the head are learned on each half too, so neither has seen its judges.
        rivals = [_quick_order(half, order[:opened]) for half in halves]
        orders = [[box for box, _ in rival.steps] for rival in rivals]
        unsplit = _crossed(rivals, halves)
        options: list[Callable[[Problem, Head], Head]] = [
            partial(lambda end, _, boxes: boxes[:end], end)
            for end in range(opened or 1, opened + 3)
        ]
        options.append(
            lambda part, _: [*order[:opened], most_informative_box(part, order[:opened])]
        )
        best, record = None, 1e-9 * float(problem.mean_prices.mean())
        for option in options:
            plans = [
                _branch(half, option(half, boxes), opened, _quick_order) or rival
                for half, boxes, rival in zip(halves, orders, rivals, strict=True)
            ]
            gains = unsplit - _crossed(plans, halves)
            weights, clusters = problem.weights[judged], problem.clusters[judged]
            if (gain := mean_interval(gains, weights, clusters, ONE_STANDARD_ERROR).low) > record:
                best, record = option, gain
        return best and best(problem, order)


def _branch(
    problem: Problem, head: Head, opened: int, side: Callable[[Problem, Head], Plan]
) -> Branch | None:
    """Split on the head's last box, with a plan by ``side`` for each part; None if it cannot."""
    cut = best_cut(problem, head, _LEAST_LEAF)
    if cut is None:
        return None
    higher = problem.costs[:, head[-1]] > cut
    below, above = (side(problem.take(np.flatnonzero(rows)), head) for rows in (~higher, higher))
    forced = Branch(always(head), cut, below, above)
    levels = levels_before(problem, head, totals(forced, problem), opened)
    return replace(forced, head=Order(unlimited(head), Thresholds(tuple(levels))))


def _quick_order(problem: Problem, head: Head) -> Order:
    boxes = local_search(problem, [], head, work=0, horizon=_QUICK_STEPS)
    return thresholds(problem, unlimited(boxes[: len(head) + _QUICK_STEPS]), len(head))


def _crossed(plans: Sequence[Plan], halves: Sequence[Problem]) -> Floats:
    """Return the totals of each half under the other half's plan."""
    return np.concatenate([totals(plans[1], halves[0]), totals(plans[0], halves[1])])
