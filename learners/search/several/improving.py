"""Local search for choosing several boxes: refit the bars, and move boxes in the order."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.choices import structure
from ....features.intervals import ONE_STANDARD_ERROR, mean_interval
from ....features.problem import Problem
from ..replay.states import Batch
from ..ties import coarse, first_least
from .greedy import best_bar, fixed_order, floors, greedy_order, weitzman_order, working_sample

_MOST_PROBES = 5000  # Steps, each over the whole sample, that the moves may replay.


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
    order, bars = barred[first_least([sample.shares @ _finish(Batch(sample), *b) for b in barred])]
    current, active = _finish(Batch(sample), order, bars), len(_active(sample, order, bars))
    slow = sample.basis is not None and structure(sample.basis)[0] == "oracle"
    for _ in range(min(_MOST_PROBES // (10 if slow else 1) // (active + 1), 4 * len(order) ** 2)):
        if not in_time():
            break
        source, place = int(rng.integers(len(order))), int(rng.integers(max(active, 1)))
        trial, trial_bars = list(order), bars.copy()
        if rng.random() < 0.5:
            trial.insert(place, trial.pop(source))
            trial_bars[order[source]] = min(bars[order[source]], bars[order[place]])
        else:  # The two boxes trade places, and the bars stay with the places.
            pair = [order[place], order[source]]
            trial[source], trial[place] = pair
            trial_bars[pair] = bars[pair[::-1]]
        totals = _finish(Batch(sample), trial, trial_bars)
        gains = coarse(current) - coarse(totals)
        if (
            sample.shares @ gains > 0
            and mean_interval(gains, sample.weights, sample.clusters, ONE_STANDARD_ERROR).low > 0
        ):
            order, bars, current = trial, trial_bars, totals
    return order


def fitted_bars(problem: Problem, order: Sequence[int]) -> Floats:
    """Fit each box's bar in turn to what its probe adds to the whole search, given the others."""
    sample = working_sample(problem, np.random.default_rng(0))
    rows, bars = np.arange(len(sample)), np.full(sample.width, np.inf)
    batch = Batch(sample)
    for box in order:  # To start with, as if each probe were the last.
        bars[box] = best_bar(sample, *batch.savings(rows, box))[0]
        batch.probe(rows, (box, None), tuple(bars))
    active, batch = _active(sample, order, bars), Batch(sample)
    for turn, box in enumerate(active[: 30 + 2 * sample.k]):
        without, with_it = batch.fork(rows), batch.fork(rows)
        with_it.probe(rows, (box, None))
        rest = active[turn + 1 :]
        savings = _finish(without, rest, bars) - _finish(with_it, rest, bars)
        bars[box] = best_bar(sample, batch.choices.to_beat(rows, box), savings)[0]
        batch.probe(rows, (box, None), tuple(bars))
    return np.asarray(np.maximum(bars, floors(problem)))


def _active(problem: Problem, order: Sequence[int], bars: Floats) -> list[int]:
    """Return the boxes that some scenario probes."""
    batch = Batch(problem)
    _finish(batch, order, bars)
    return [box for box in order if batch.finished[:, box].any()]


def _finish(batch: Batch, order: Sequence[int], bars: Floats) -> Floats:
    rows, fixed = np.arange(len(batch.best)), tuple(bars.tolist())
    dearest = np.inf
    for box in order:
        if bars[box] < dearest:  # Else it is barred in every scenario.
            batch.probe(rows, (box, None), fixed)
            dearest = batch.choices.dearest().max()
    return np.asarray(batch.scores() + batch.paid)
