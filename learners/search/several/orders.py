"""Orders for choosing several boxes: the baselines, greedy orders and local search.

Each box has a bar, as in ``Order``: it is skipped if the cost to beat is at most that.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.choices import structure
from ....features.intervals import ONE_STANDARD_ERROR, mean_interval
from ....features.problem import Problem
from ....features.reservation import reservation_values
from ....policies.search.plans import Order
from ..forests import between
from ..replay.states import Batch
from ..stopping import always, completed, edge
from ..ties import ROUNDING, coarse, first_least

Barred = tuple[list[int], Floats]  # An order of all boxes, and each box's bar.
_MOST_SETS = 150  # That are replayed to improve the greedy fixed set.
_MOST_PROBES = 5000  # Steps, each over the whole sample, that the moves may replay.


def floors(problem: Problem) -> Floats:
    """Return skip thresholds that pass over a box only where it could never matter."""
    return np.asarray(problem.costs.min(axis=0))


def probe_all(problem: Problem) -> Order:
    """Probe every box."""
    return always(range(problem.width), (-math.inf,) * problem.width)


def fixed_set(problem: Problem) -> Order:
    """Always probe the same boxes: a greedy set, improved by drops, additions and swaps.

    The greedy overlooks that other boxes are probed anyway while a place is empty.
    """
    sample = replace(working_sample(problem), give_up=problem.give_up)
    rows, reserves = np.arange(len(sample)), completed(problem, [])

    def total(boxes: set[int]) -> float:
        batch = Batch(sample)
        for box in boxes:
            batch.probe(rows, (box, None))
        for box in reserves:
            if len(short := np.flatnonzero(batch.best == np.inf)):
                batch.probe(short, (box, None), (math.inf,) * problem.width)
        return float(coarse(sample.shares @ (batch.scores() + batch.paid)))

    order, skip_thresholds = fixed_order(problem)
    best = {box for box in order if skip_thresholds[box] < 0}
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
    barred = tuple(-math.inf if box in best else math.inf for box in range(problem.width))
    return always(completed(problem, [box for box in order if box in best]), barred)


def weitzman(problem: Problem) -> Order:
    """Probe by rising reservation value, passing over a box that could not beat its own.

    Guarantee: optimal among all policies if the boxes are independent. Source: Singla (2018).
    """
    order, skip_thresholds = weitzman_order(problem)
    return always(order, tuple(skip_thresholds.tolist()))


BASELINES = {"probe-all": probe_all, "fixed-set": fixed_set, "weitzman": weitzman}


def weitzman_order(problem: Problem) -> Barred:
    """Return the order and skip thresholds of ``weitzman``."""
    values = reservation_values(problem)
    return np.argsort(coarse(values), kind="stable").tolist(), values


def fixed_order(problem: Problem) -> Barred:
    """Add boxes greedily, each to be probed always, while one saves more than its price."""
    order, skip_thresholds = _lazy_greedy(
        with_ceiling(problem), lambda _, __, savings: (-np.inf, problem.shares @ savings)
    )
    return completed(problem, order), skip_thresholds


def greedy_order(problem: Problem) -> Barred:
    """Take next the box and bar that save most per price, given the boxes before it."""
    sample = working_sample(problem)

    def appraise(box: int, to_beat: Floats, savings: Floats) -> tuple[float, float]:
        bar, saving = best_bar(sample, to_beat, savings)
        spend = (sample.shares * sample.prices[:, box])[to_beat > bar].sum()
        # Between the saving and the saving per price: cheap probes go early, but not all.
        return bar, saving / math.sqrt(max(spend, 1e-300))

    order, skip_thresholds = _lazy_greedy(sample, appraise)
    return completed(problem, order), skip_thresholds


def _lazy_greedy(problem: Problem, appraise: Callable[..., tuple[float, float]]) -> Barred:
    """Add the box of most worth while that is above 0. ``appraise`` gives its bar and its worth.

    Savings only shrink as the set grows, so an old worth is an upper bound.
    """
    batch, rows, order = Batch(problem), np.arange(len(problem)), list[int]()
    (skip_thresholds, worths), fresh = np.full((2, problem.width), np.inf), dict[int, float]()
    while worths.max() > 0:
        box = int(worths.argmax())
        if box in fresh:
            order.append(box)
            skip_thresholds[box], worths[box], fresh = fresh[box], -np.inf, {}
            batch.probe(rows, (box, None), tuple(skip_thresholds))
        else:
            fresh[box], worth = appraise(box, *batch.savings(rows, box))
            worths[box] = coarse(worth)
    return order, skip_thresholds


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


def _is_slow(problem: Problem) -> bool:
    """Whether ranks come from a matroid written in Python."""
    return problem.basis is not None and structure(problem.basis)[0] == "oracle"


def working_sample(problem: Problem, rng: np.random.Generator | None = None) -> Problem:
    """Return as many scenarios as can be replayed often."""
    size, rng = 150 if _is_slow(problem) else 2000, rng or np.random.default_rng(0)
    return with_ceiling(problem if len(problem) <= size else problem.thinned(size, rng))


def local_search(
    problem: Problem,
    starts: Iterable[Sequence[int]] = (),
    seed: int = 0,
    in_time: Callable[[], bool] = lambda: True,
) -> list[int]:
    """Improve the best of ``starts`` and of the greedy orders by moving one box at a time.

    Moves are made while ``in_time``. With no time at all, one greedy order has to do.
    """
    rng = np.random.default_rng(seed)
    sample = working_sample(problem, rng)
    if not in_time():
        return greedy_order(sample)[0]
    own = [make(sample)[0] for make in (greedy_order, fixed_order, weitzman_order)]
    barred = [(list(order), fitted_bars(sample, order)) for order in [*own, *starts]]
    order, skip_thresholds = barred[
        first_least([sample.shares @ _finish(Batch(sample), *b) for b in barred])
    ]
    current, active = (
        _finish(Batch(sample), order, skip_thresholds),
        len(_active(sample, order, skip_thresholds)),
    )
    steps = _MOST_PROBES // (10 if _is_slow(sample) else 1)
    for _ in range(min(steps // (active + 1), 4 * len(order) ** 2)):
        if not in_time():
            break
        source, place = int(rng.integers(len(order))), int(rng.integers(max(active, 1)))
        trial, trial_bars = list(order), skip_thresholds.copy()
        if rng.random() < 0.5:
            trial.insert(place, trial.pop(source))
            trial_bars[order[source]] = min(
                skip_thresholds[order[source]], skip_thresholds[order[place]]
            )
        else:  # The two boxes trade places, and the skip thresholds stay with the places.
            pair = [order[place], order[source]]
            trial[source], trial[place] = pair
            trial_bars[pair] = skip_thresholds[pair[::-1]]
        totals = _finish(Batch(sample), trial, trial_bars)
        gains = coarse(current) - coarse(totals)
        if (
            sample.shares @ gains > 0
            and mean_interval(gains, sample.weights, sample.clusters, ONE_STANDARD_ERROR).low > 0
        ):
            order, skip_thresholds, current = trial, trial_bars, totals
    return order


def bars_for(rule: str, problem: Problem, order: Sequence[int], uniform: bool) -> tuple[float, ...]:
    """Return the skip thresholds for a stopping rule. ``uniform`` means that any k boxes do."""
    # Fitted skip thresholds would void ski rental's guarantee. With any k boxes they would also
    # shut out most of what the regression could decide.
    loose = rule == "ski-rental" or (rule == "fitted" and uniform)
    return tuple((floors(problem) if loose else fitted_bars(problem, order)).tolist())


def fitted_bars(problem: Problem, order: Sequence[int]) -> Floats:
    """Fit each box's bar in turn to what its probe adds to the whole search, given the others."""
    sample = working_sample(problem)
    rows, skip_thresholds = np.arange(len(sample)), np.full(sample.width, np.inf)
    batch = Batch(sample)
    for box in order:  # To start with, as if each probe were the last.
        skip_thresholds[box] = best_bar(sample, *batch.savings(rows, box))[0]
        batch.probe(rows, (box, None), tuple(skip_thresholds))
    active, batch = _active(sample, order, skip_thresholds), Batch(sample)
    for turn, box in enumerate(active[: 30 + 2 * sample.k]):
        without, with_it = batch.fork(rows), batch.fork(rows)
        with_it.probe(rows, (box, None))
        rest = active[turn + 1 :]
        savings = _finish(without, rest, skip_thresholds) - _finish(with_it, rest, skip_thresholds)
        skip_thresholds[box] = best_bar(sample, batch.choices.to_beat(rows, box), savings)[0]
        batch.probe(rows, (box, None), tuple(skip_thresholds))
    return np.asarray(np.maximum(skip_thresholds, floors(problem)))


def _active(problem: Problem, order: Sequence[int], skip_thresholds: Floats) -> list[int]:
    """Return the boxes that some scenario probes."""
    batch = Batch(problem)
    _finish(batch, order, skip_thresholds)
    return [box for box in order if batch.finished[:, box].any()]


def _finish(batch: Batch, order: Sequence[int], skip_thresholds: Floats) -> Floats:
    rows, fixed = np.arange(len(batch.best)), tuple(skip_thresholds.tolist())
    dearest = np.inf
    for box in order:
        if skip_thresholds[box] < dearest:  # Else it is barred in every scenario.
            batch.probe(rows, (box, None), fixed)
            dearest = batch.choices.dearest().max()
    return np.asarray(batch.scores() + batch.paid)
