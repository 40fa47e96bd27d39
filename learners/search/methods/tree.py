"""The tree learner: what to probe next depends on what an earlier probe showed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan, Thresholds
from ..forests import between
from ..method import Candidate, Complexity, Method, Starts
from ..replay.plans import totals
from ..settings import SAMPLE
from ..stopping import RULES, Rule, levels_before, thresholds, unlimited
from ..ties import first_least
from .local_search import local_search, sure_gains
from .multiway import forked, multiway_tree
from .screening import most_informative_box

_LEAST_FOR_MULTIWAY = 1500
_MOST_ROWS = 3000
_DEPTH = 3
_HORIZON, _FEW_BOXES = 12, 48  # The steps of an order in a leaf, and the boxes to take them from.
_MOST_BINS, _LEAST_IN_A_BIN = 6, 15
_BANDWIDTH = 0.07  # In ranks from 0 to 1. So far outside a bin, a scenario's weight falls by e.
_STOPPED = 0.1  # The weight of a scenario whose search would have stopped before the split.
# A gap is wide if it takes this share of the range of so many costs on either side of it.
_WIDE, _BESIDE = 0.7, 8


class Tree(Method):
    """A multiway tree on a long log, and otherwise a soft one."""

    def candidates(self) -> list[Candidate]:
        rule = self.rules[0]
        tree = Candidate("tree", "tree", rule, Complexity.MODEL, self._fit, needs="local-search")
        if self._is_multiway:
            grows = self.settings.grow is not False  # It is then judged on a part of its data.
            return [replace(tree, favoured=grows, grows=grows)]
        return [self.ordered(rule, "local-search"), tree] if self.named else [tree]

    @property
    def _is_multiway(self) -> bool:
        is_allowed = self.settings.grow or self.settings.max_scenarios >= SAMPLE
        return self.scenarios > SAMPLE and is_allowed and self.rules[0] == "threshold"

    def _fit(self, problem: Problem, starts: Starts) -> Plan:
        seed = self.settings.seed
        if self._is_multiway and problem.independent > _LEAST_FOR_MULTIWAY:
            return multiway_tree(problem, starts["local-search"], seed)
        problem = replace(problem, context=None, priced=None).sample(_MOST_ROWS, seed)
        rule, informative = RULES[self.rules[0]], [most_informative_box(problem)]
        if not (self.named or self.settings.portable or self.settings.stopping != "auto"):
            # Beside the neighbours, all that pays is one split on a box that tells of the others.
            return soft_tree(problem, rule, 1, [], informative)
        firsts: list[list[int]] = [[], informative]
        stumps = [soft_tree(problem, thresholds, 1, [], first) for first in firsts]
        best = first_least([problem.shares @ totals(stump, problem) for stump in stumps])
        depth = 1 if self.rules[0] == "fitted" else _DEPTH  # Few leaves can each carry forests.
        return soft_tree(problem, rule, depth, [], firsts[best])


def soft_tree(
    problem: Problem, rule: Rule, depth: int, opened: Sequence[int], first: Sequence[int] = ()
) -> Plan:
    """Split on the next box of a greedy order, if that gains a standard error.

    A hard split would leave too few scenarios for the next one. So each bin also learns from the
    scenarios beside it, with weights that fall with the distance in rank.

    Args:
        opened: The boxes probed so far.
        first: The box to split on, if it is not to be the greedy one.
    """
    done = len(opened)
    boxes = local_search(problem, [], [*opened, *first], work=0, horizon=_HORIZON, few=_FEW_BOXES)
    needs_all = not done or problem.give_up == np.inf
    flat = rule(problem, unlimited(boxes if needs_all else boxes[: done + _HORIZON]), done)
    if not depth or done + 2 > problem.width:
        return flat
    head = boxes[: done + 1]
    going = problem.capped[:, list(opened)].min(axis=1, initial=np.inf) > flat.rule.level(done)
    going |= flat.rule.model(done) is not None
    weights = problem.shares * np.where(going, 1, _STOPPED)
    cuts, kernels = _soft_bins(problem.capped[:, head[-1]], weights, problem.shares[going])
    if not cuts:
        return flat
    sides = []
    for kernel in kernels:
        near = weights * kernel
        part = replace(problem, weights=near).take(np.flatnonzero(near > near.max() / 100))
        sides.append(soft_tree(part, rule, depth - 1, head))
    tree = cast(Branch, forked(head, -np.inf, cuts, sides))
    levels = levels_before(problem, head, totals(tree, problem), done)
    tree = replace(tree, head=Order(unlimited(head), Thresholds(tuple(levels))))
    gain = sure_gains(problem, totals(flat, problem), totals(tree, problem)[None])
    return tree if gain[0] > 0 else flat


def _soft_bins(costs: Floats, weights: Floats, active: Floats) -> tuple[list[float], list[Floats]]:
    """Return the cuts, and how much each scenario counts in each bin.

    Wide gaps mark off kinds of scenario, and no bin learns across one. Unless there are several,
    the bins are of equal weight, and as many as the ``active`` weights can fill.
    """
    size = active.sum() ** 2 / (active @ active) if len(active) else 0
    count = min(int(size / _LEAST_IN_A_BIN + 1e-9), _MOST_BINS)
    if count < 2:
        return [], []
    values, places = np.unique(costs, return_inverse=True)
    mass = np.bincount(places, weights) / weights.sum()
    tops = gaps = _before_wide_gaps(np.sort(costs))
    if len(gaps) < 2:
        quantiles = np.searchsorted(np.cumsum(mass), np.arange(1, count) / count - 1e-9)
        tops = np.union1d(gaps, values[quantiles])
    starts = np.searchsorted(values, tops[tops < values[-1]], "right")
    ranks = np.cumsum(mass) - mass / 2 + np.searchsorted(gaps, values)
    distances = [np.abs(ranks - ranks.clip(own[0], own[-1])) for own in np.split(ranks, starts)]
    kernels = [np.exp(-distance[places] / _BANDWIDTH) for distance in distances]
    return between(values[starts - 1], values[starts]).tolist(), kernels


def _before_wide_gaps(ranked: Floats) -> Floats:
    """Return the cost below each wide gap; none if they are so many that they mark nothing off."""
    stretches = np.lib.stride_tricks.sliding_window_view(ranked, 2 * _BESIDE)
    low, high = stretches[:, _BESIDE - 1], stretches[:, _BESIDE]
    found = low[high - low > _WIDE * (stretches[:, -1] - stretches[:, 0])]
    return found if len(found) < 2 * _MOST_BINS else found[:0]
