"""Orders for choosing several boxes: the baselines, greedy orders and local search.

Each box has a bar, as in ``Order``: it is skipped if the cost to beat is at most that.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice, product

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
# Steps, each over the whole sample, that may be replayed to move boxes and to refit their bars.
_MOST_PROBES, _MOST_TO_REFIT = 2500, 600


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
            if not len(short := np.flatnonzero(batch.best == np.inf)):
                break
            batch.probe(short, (box, None), (math.inf,) * problem.width)
        return float(coarse(sample.shares @ (batch.scores() + batch.paid)))

    order, skip_thresholds = fixed_order(problem)
    best = {box for box in order if skip_thresholds[box] < 0}
    least, left = total(best), min(_MOST_SETS, _MOST_PROBES // (len(best) + 1))
    while left:
        others = [box for box in order if box not in best]
        for move in islice(chain(zip(best), zip(others), product(others, best)), left):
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
    orders = [list(order) for order in [*own, *starts]]
    order = orders[first_least([sample.shares @ _first_bars(sample, each)[1] for each in orders])]
    bars, batch, rows = fitted_bars(sample, order), Batch(sample), np.arange(len(sample))
    current, active = _finish(batch, order, bars), max(int(batch.finished.any(axis=0).sum()), 1)
    count = min(2 * _MOST_PROBES // (10 if _is_slow(sample) else 1) // active, 4 * len(order) ** 2)
    moves = rng.integers((len(order), active, 2), size=(count, 3)).tolist()
    # Moves go from the front to the back, so that the steps before them are replayed only once.
    batch, done = Batch(sample), 0
    for source, place, swap in sorted(moves, key=lambda move: min(move[:2])):
        if not in_time():
            break
        _finish(batch, order[done : min(source, place)], bars)
        done = min(source, place)
        trial, trial_bars, pair = list(order), bars.copy(), [order[place], order[source]]
        if swap:  # The bars stay with the places.
            (trial[source], trial[place]), trial_bars[pair] = pair, bars[pair[::-1]]
        else:
            trial.insert(place, trial.pop(source))
            trial_bars[order[source]] = bars[pair].min()
        totals = _finish(batch.fork(rows), trial[done:], trial_bars)
        gains = coarse(current) - coarse(totals)
        if (
            sample.shares @ gains > 0
            and mean_interval(gains, sample.weights, sample.clusters, ONE_STANDARD_ERROR).low > 0
        ):
            order, bars, current = trial, trial_bars, totals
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
    (bars, current, active), batch = _first_bars(sample, order), Batch(sample)
    rows = np.arange(len(sample))
    for turn, box in enumerate(active[: _MOST_TO_REFIT // (len(active) + 1) * 2]):
        # Each search is replayed with the other decision about this box.
        to_beat, fork = batch.choices.to_beat(rows, box), batch.fork(rows)
        probed = to_beat > bars[box]
        fork.probe(rows[~probed], (box, None))
        other = _finish(fork, active[turn + 1 :], bars)
        bars[box] = best_bar(sample, to_beat, np.where(probed, 1, -1) * (other - current))[0]
        current = np.where(probed == (to_beat > bars[box]), current, other)
        batch.probe(rows[to_beat > bars[box]], (box, None))
    return np.asarray(np.maximum(bars, floors(problem)))


def _first_bars(sample: Problem, order: Sequence[int]) -> tuple[Floats, Floats, list[int]]:
    """Return the bars as if each probe were the last; then the totals, and the boxes probed."""
    batch, rows, bars = Batch(sample), np.arange(len(sample)), np.full(sample.width, np.inf)
    for box in order:
        to_beat, savings = batch.savings(rows, box)
        bars[box] = best_bar(sample, to_beat, savings)[0]
        batch.probe(rows[to_beat > bars[box]], (box, None))
    return bars, batch.scores() + batch.paid, [box for box in order if batch.finished[:, box].any()]


def _finish(batch: Batch, order: Sequence[int], skip_thresholds: Floats) -> Floats:
    dearest = batch.choices.dearest().max()
    for box in order:
        if skip_thresholds[box] < dearest:  # Else it is barred in every scenario.
            rows = np.flatnonzero(batch.choices.dearest() > skip_thresholds[box])
            batch.probe(rows[batch.choices.to_beat(rows, box) > skip_thresholds[box]], (box, None))
            dearest = batch.choices.dearest().max()
    return np.asarray(batch.scores() + batch.paid)
