"""Orders for choosing several boxes: the baselines, greedy orders and local search.

Each box has a skip threshold: it is passed over if the cost that it has to beat is at most that.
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

_MOST_SETS = 150  # That are replayed to improve the greedy fixed set.
# Steps, each over the whole sample, that may be replayed to move boxes and to refit thresholds.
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
    sample = replace(_working_sample(problem), give_up=problem.give_up)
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

    order, thresholds = greedy_order(problem, skipping=False)
    best = {box for box in order if thresholds[box] < 0}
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
    only_these = tuple(-math.inf if box in best else math.inf for box in range(problem.width))
    return always(completed(problem, [box for box in order if box in best]), only_these)


def weitzman(problem: Problem) -> Order:
    """Probe by rising reservation value, passing over a box that could not beat its own.

    Guarantee: optimal among all policies if the boxes are independent. Source: Singla (2018).
    """
    values = reservation_values(problem)
    return always(np.argsort(coarse(values), kind="stable").tolist(), tuple(values.tolist()))


BASELINES = {"probe-all": probe_all, "fixed-set": fixed_set, "weitzman": weitzman}


def greedy_order(problem: Problem, skipping: bool = True) -> tuple[list[int], Floats]:
    """Return an order of all boxes and their skip thresholds, taking next what saves most.

    Without ``skipping``, a box is probed always or never. Savings only shrink as the set grows,
    so a box is appraised again only when it comes out on top.
    """
    sample = _working_sample(problem) if skipping else replace(problem, give_up=problem.ceiling)
    batch, rows = Batch(sample), np.arange(len(sample))
    thresholds, worths = np.full(problem.width, np.inf), np.full(problem.width, np.inf)
    order: list[int] = []
    appraised: dict[int, float] = {}  # The thresholds found since the last box was added.
    while worths.max() > 0:
        box = int(worths.argmax())
        if box in appraised:
            order.append(box)
            thresholds[box], worths[box] = appraised[box], -np.inf
            appraised.clear()
            batch.probe(rows, (box, None), tuple(thresholds))
            continue
        to_beat, savings = batch.savings(rows, box)
        if skipping:
            appraised[box], saving = _best_threshold(sample, to_beat, savings)
            spend = (sample.shares * sample.prices[:, box])[to_beat > appraised[box]].sum()
            # Between the saving and the saving per price: cheap probes go early, but not all.
            worths[box] = coarse(saving / math.sqrt(max(spend, 1e-300)))
        else:
            appraised[box], worths[box] = -np.inf, coarse(sample.shares @ savings)
    return completed(problem, order), thresholds


def _best_threshold(problem: Problem, to_beat: Floats, savings: Floats) -> tuple[float, float]:
    """Return the cost above which probing saves most, and the mean that it then saves."""
    ranked = np.argsort(-to_beat, kind="stable")[: (to_beat > -np.inf).sum()]
    if not len(ranked):
        return math.inf, 0.0
    costs = np.append(to_beat[ranked], -np.inf)
    sums = np.cumsum((problem.shares * savings)[ranked])
    noise = ROUNDING * float(problem.shares[ranked] @ np.abs(savings[ranked]))
    sums[costs[:-1] == costs[1:]] = -np.inf  # A threshold cannot part equal costs.
    last = int((sums >= sums.max() - noise).argmax())
    if sums[last] <= noise:
        return edge(problem, float(costs[0])), 0.0
    return float(between(costs[last + 1], costs[last])), float(sums[last])


def _is_slow(problem: Problem) -> bool:
    """Whether ranks come from a matroid written in Python."""
    return problem.basis is not None and structure(problem.basis)[0] == "oracle"


def _working_sample(problem: Problem, rng: np.random.Generator | None = None) -> Problem:
    """Return as many scenarios as can be replayed often, with a finite cost for an empty place."""
    size, rng = 150 if _is_slow(problem) else 2000, rng or np.random.default_rng(0)
    sample = problem if len(problem) <= size else problem.thinned(size, rng)
    return replace(sample, give_up=sample.ceiling, context=None)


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
    sample = _working_sample(problem, rng)
    if not in_time():
        return greedy_order(sample)[0]
    orders = [greedy_order(sample)[0], greedy_order(sample, skipping=False)[0]]
    orders += [np.argsort(coarse(reservation_values(sample)), kind="stable").tolist()]
    orders += map(list, starts)
    order = orders[first_least([sample.shares @ _myopic(sample, each)[1] for each in orders])]
    thresholds = _fitted_thresholds(sample, order)
    batch = Batch(sample)
    current = _finish(batch, order, thresholds)
    active = max(int(batch.finished.any(axis=0).sum()), 1)
    count = min(2 * _MOST_PROBES // (10 if _is_slow(sample) else 1) // active, 4 * len(order) ** 2)
    moves = rng.integers((len(order), active, 2), size=(count, 3)).tolist()
    # Moves go from the front to the back, so that the steps before them are replayed only once.
    batch, done = Batch(sample), 0
    for source, place, swap in sorted(moves, key=lambda move: min(move[:2])):
        if not in_time():
            break
        _finish(batch, order[done : min(source, place)], thresholds)
        done = min(source, place)
        trial, changed, pair = list(order), thresholds.copy(), [order[place], order[source]]
        if swap:  # The thresholds stay with the places.
            trial[source], trial[place] = pair
            changed[pair] = thresholds[pair[::-1]]
        else:
            trial.insert(place, trial.pop(source))
            changed[order[source]] = thresholds[pair].min()
        totals = _finish(batch.fork(np.arange(len(sample))), trial[done:], changed)
        gains = coarse(current) - coarse(totals)
        evidence = gains, sample.weights, sample.clusters, ONE_STANDARD_ERROR
        if sample.shares @ gains > 0 and mean_interval(*evidence).low > 0:
            order, thresholds, current = trial, changed, totals
    return order


def bars_for(rule: str, problem: Problem, order: Sequence[int], uniform: bool) -> tuple[float, ...]:
    """Return the skip thresholds for a stopping rule. ``uniform`` means that any k boxes do."""
    # Fitted skip thresholds would void ski rental's guarantee. With any k boxes they would also
    # shut out most of what the regression could decide.
    loose = rule == "ski-rental" or (rule == "fitted" and uniform)
    return tuple((floors(problem) if loose else _fitted_thresholds(problem, order)).tolist())


def _fitted_thresholds(problem: Problem, order: Sequence[int]) -> Floats:
    """Fit each box's threshold in turn to what its probe adds to the search, given the others."""
    sample = _working_sample(problem)
    thresholds, current, active = _myopic(sample, order)
    batch, rows = Batch(sample), np.arange(len(sample))
    for turn, box in enumerate(active[: _MOST_TO_REFIT // (len(active) + 1) * 2]):
        # Each search is replayed with the other decision about this box.
        to_beat, fork = batch.choices.to_beat(rows, box), batch.fork(rows)
        probed = to_beat > thresholds[box]
        fork.probe(rows[~probed], (box, None))
        other = _finish(fork, active[turn + 1 :], thresholds)
        savings = np.where(probed, 1, -1) * (other - current)
        thresholds[box] = _best_threshold(sample, to_beat, savings)[0]
        current = np.where(probed == (to_beat > thresholds[box]), current, other)
        batch.probe(rows[to_beat > thresholds[box]], (box, None))
    return np.asarray(np.maximum(thresholds, floors(problem)))


def _myopic(sample: Problem, order: Sequence[int]) -> tuple[Floats, Floats, list[int]]:
    """Return thresholds as if each probe were the last; then the totals, and the boxes probed."""
    batch, rows, thresholds = Batch(sample), np.arange(len(sample)), np.full(sample.width, np.inf)
    for box in order:
        to_beat, savings = batch.savings(rows, box)
        thresholds[box] = _best_threshold(sample, to_beat, savings)[0]
        batch.probe(rows[to_beat > thresholds[box]], (box, None))
    probed = [box for box in order if batch.finished[:, box].any()]
    return thresholds, batch.scores() + batch.paid, probed


def _finish(batch: Batch, order: Sequence[int], thresholds: Floats) -> Floats:
    """Take the searches through the rest of an order, and return their totals."""
    highest = batch.choices.dearest().max()
    for box in order:
        if thresholds[box] < highest:  # Else every search passes over it.
            rows = np.flatnonzero(batch.choices.dearest() > thresholds[box])
            batch.probe(rows[batch.choices.to_beat(rows, box) > thresholds[box]], (box, None))
            highest = batch.choices.dearest().max()
    return np.asarray(batch.scores() + batch.paid)
