"""A shallow multiway tree for a short log, whose bins also learn from the scenarios beside them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....features.problem import Problem
from ....policies.search.plans import Branch, Order, Plan, Thresholds
from ..forests import between
from ..replay.plans import totals
from ..stopping import always, levels_before, thresholds, unlimited
from .local_search import local_search
from .multiway import _forked

_DEPTH, _MOST_BINS, _LEAST_IN_A_BIN = 3, 6, 15
_BANDWIDTH = 0.07  # In ranks from 0 to 1. So far outside a bin, a scenario's weight falls by e.
_STOPPED = 0.1  # The weight of a scenario whose search would have stopped before the split.
_HORIZON, _MOST_ROWS = 12, 3000


def soft_tree(problem: Problem, rng: np.random.Generator, head: Sequence[int] = ()) -> Plan:
    """Split on the next box of a greedy order, and fit each bin with kernel weights on its rank.

    A hard split leaves too few scenarios for the next one. ``head`` has the boxes probed so far.
    """
    if len(problem) > _MOST_ROWS:
        problem = problem.thinned(_MOST_ROWS, rng)
    boxes, done = local_search(problem, [], head, work=0, horizon=_HORIZON), len(head)
    is_optional = np.isfinite(problem.give_up)  # Otherwise a search may need every box.
    flat = thresholds(problem, unlimited(boxes[: done + _HORIZON] if is_optional else boxes), done)
    if done == _DEPTH or done + 2 > problem.width:
        return flat
    going = problem.capped[:, list(head)].min(axis=1, initial=np.inf) > flat.rule.level(done)
    active, weights = problem.shares[going], problem.shares * np.where(going, 1, _STOPPED)
    size = active.sum() ** 2 / (active @ active) if going.any() else 0
    bins, head = min(int(size // _LEAST_IN_A_BIN), _MOST_BINS), boxes[: done + 1]
    costs, places = np.unique(problem.costs[:, head[-1]], return_inverse=True)
    mass = np.bincount(places, weights) / weights.sum()
    below = np.cumsum(mass)
    ends = np.unique(np.searchsorted(below, np.arange(1, bins) / bins))
    if not len(ends := ends[ends < len(costs) - 1]):
        return flat
    ranks, plans = (below - mass / 2)[places], []
    for low, high in pairwise([0, *below[ends], 1]):
        near = weights * np.exp(-np.abs(ranks - np.clip(ranks, low, high)) / _BANDWIDTH)
        part = replace(problem, weights=near).take(np.flatnonzero(near > near.max() / 100))
        plans.append(soft_tree(part, rng, head))
    tree = _forked(always(head), between(costs[ends], costs[ends + 1]).tolist(), plans)
    assert isinstance(tree, Branch)
    levels = levels_before(problem, head, totals(tree, problem), done)
    return replace(tree, head=Order(unlimited(head), Thresholds(tuple(levels))))
