"""Greedy orders for choosing several boxes. Each has a bar for every box, as in ``Order``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.choices import structure
from ....features.problem import Problem
from ....features.reservation import reservation_values
from ....policies.search.plans import Order
from ....policies.search.rules import Thresholds
from ..forests import between
from ..methods.baselines import completed
from ..replay.states import Batch
from ..stopping import edge, unlimited
from ..ties import ROUNDING, coarse

Barred = tuple[list[int], Floats]  # An order of all boxes, and each box's bar.
_MOST_SETS = 150  # That are replayed to improve the greedy fixed set.


def as_plan(order: Sequence[int], bars: Floats) -> Order:
    """Return the plan that never stops by a threshold, and only passes over boxes."""
    return Order(unlimited(order), Thresholds((-math.inf,) * len(order)), tuple(bars.tolist()))


def floors(problem: Problem) -> Floats:
    """Return bars that pass over a box only where it has never been cheap enough to matter."""
    return np.asarray(problem.costs.min(axis=0))


def probe_all(problem: Problem) -> Order:
    """Probe every box."""
    return as_plan(range(problem.width), np.full(problem.width, -np.inf))


def fixed_set(problem: Problem) -> Order:
    """Always probe the same boxes: a greedy set, improved by drops, additions and swaps.

    The greedy overlooks that other boxes are probed anyway while a place is empty.
    """
    sample = working_sample(problem, np.random.default_rng(0))
    sample, rows = replace(sample, give_up=problem.give_up), np.arange(len(sample))
    reserves = completed(problem, [])

    def total(boxes: set[int]) -> float:
        batch = Batch(sample)
        for box in boxes:
            batch.probe(rows, (box, None))
        for box in reserves:
            if len(short := np.flatnonzero(batch.best == np.inf)):
                batch.probe(short, (box, None), (math.inf,) * problem.width)
        return float(coarse(sample.shares @ (batch.scores() + batch.paid)))

    order, bars = fixed_order(problem)
    best = {box for box in order if bars[box] < 0}
    least, left = total(best), _MOST_SETS
    while left:
        others = [box for box in order if box not in best]
        moves = [*zip(best), *zip(others), *product(others, best)]
        for move in moves[:left]:
            left -= 1
            if (found := total(best ^ set(move))) < least:
                best, least = best ^ set(move), found
                break
        else:
            break
    bars = np.where(np.isin(range(problem.width), list(best)), -np.inf, np.inf)
    return as_plan(completed(problem, [box for box in order if box in best]), bars)


def weitzman(problem: Problem) -> Order:
    """Probe by rising reservation value, passing over a box that could not beat its own.

    Guarantee: optimal among all policies if the boxes are independent. Source: Singla (2018).
    """
    return as_plan(*weitzman_order(problem))


BASELINES = {"probe-all": probe_all, "fixed-set": fixed_set, "weitzman": weitzman}


def weitzman_order(problem: Problem) -> Barred:
    """Return the order and bars of ``weitzman``."""
    values = reservation_values(problem)
    return np.argsort(coarse(values), kind="stable").tolist(), values


def fixed_order(problem: Problem) -> Barred:
    """Add boxes greedily, each to be probed always, while one saves more than its price."""
    batch, rows = Batch(with_ceiling(problem)), np.arange(len(problem))
    order: list[int] = []
    bars = np.full(problem.width, np.inf)
    # Savings only shrink as the set grows, so an old one is an upper bound.
    gains, fresh = np.full(problem.width, np.inf), set[int]()
    while gains.max() > 0:
        box = int(gains.argmax())
        if box in fresh:
            order.append(box)
            batch.probe(rows, (box, None))
            gains[box], bars[box], fresh = -np.inf, -np.inf, set()
        else:
            gains[box] = coarse(problem.shares @ batch.savings(rows, box)[1])
            fresh.add(box)
    return completed(problem, order), bars


def greedy_order(problem: Problem, rng: np.random.Generator | None = None) -> Barred:
    """Take next the box and bar that save most per price, given the boxes before it."""
    sample = working_sample(problem, rng or np.random.default_rng(0))
    batch, rows = Batch(sample), np.arange(len(sample))
    order: list[int] = []
    bars = np.full(problem.width, np.inf)
    worths, fresh = np.full(problem.width, np.inf), dict[int, float]()
    while worths.max() > 0:
        box = int(worths.argmax())
        if box in fresh:
            order.append(box)
            bars[box], worths[box], fresh = fresh[box], -np.inf, {}
            batch.probe(rows, (box, None), tuple(bars))
        else:
            to_beat, savings = batch.savings(rows, box)
            fresh[box], saving = best_bar(sample, to_beat, savings)
            spend = (sample.shares * sample.prices[:, box])[to_beat > fresh[box]].sum()
            # Between the saving and the saving per price: cheap probes go early, but not all.
            worths[box] = coarse(saving / math.sqrt(max(spend, 1e-300)))
    return completed(problem, order), bars


def best_bar(problem: Problem, to_beat: Floats, savings: Floats) -> tuple[float, float]:
    """Return the bar at which probing only above it saves most, and the mean that it saves."""
    ranked = np.argsort(-to_beat, kind="stable")[: (to_beat > -np.inf).sum()]
    if not len(ranked):
        return math.inf, 0.0
    costs = np.append(to_beat[ranked], -np.inf)
    sums = np.cumsum((problem.shares * savings)[ranked])
    noise = ROUNDING * float(problem.shares[ranked] @ np.abs(savings[ranked]))
    sums[costs[:-1] == costs[1:]] = -np.inf  # A bar cannot part equal costs.
    last = int((sums >= sums.max() - noise).argmax())
    if sums[last] <= noise:
        return edge(problem, float(costs[0])), 0.0
    return float(between(costs[last + 1], costs[last])), float(sums[last])


def with_ceiling(problem: Problem) -> Problem:
    """Return the problem with a finite cost for an empty place, so that savings are finite."""
    return replace(problem, give_up=problem.ceiling, context=None)


def working_sample(problem: Problem, rng: np.random.Generator) -> Problem:
    """Return as many scenarios as can be replayed often; fewer where ranks come from Python."""
    slow = problem.basis is not None and structure(problem.basis)[0] == "oracle"
    size = 150 if slow else 2000
    return with_ceiling(problem if len(problem) <= size else problem.thinned(size, rng))
