"""Learning how much a note says about what its box will show next.

The log knows every box, but a note knows only what was probed. So the log is played, and the
models learn from the notes as they then were (as in Ross, Gordon and Bagnell 2011).
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....policies.search.plans.rankings import (
    BAD,
    GOOD,
    INPUTS,
    NEW,
    FadingRate,
    Forecast,
    MoveToFront,
    level_inputs,
    note_inputs,
)
from ....policies.search.state import State
from ..cascade.logistic import fit_logistic, rounded
from .stream import Stream

_SHARES = 0.15, 0.4, 0.6, 0.8, 0.95  # Of the scenarios' best few costs, for the levels.
_PERIODS = 4
_THRIFTS = 1.0, 0.5, 0.25
_PATIENCES, _CLEARLY = (0.0, 2.0, 4.0, 12.0), 0.15
_RIDGE = 3.0
_UNLIKE = 0.2  # The weight of notes that were made under the other kind of feedback.


def forecast(stream: Stream) -> Forecast:
    """Fit the models to the notes of a simple rule, and then to those of the forecast itself."""
    levels, values = _levels(stream)
    priors = _priors(stream, levels)
    cases, enough = _Cases(stream), float(levels[len(levels) // 2])
    stream.total(FadingRate(enough, 0), cases.watch, sees_all=True)
    # Until the end of the log, the forecast has only the priors that were known at the start.
    found = Forecast(tuple(levels.tolist()), tuple(values.tolist()), _rows(priors[0]), ())
    if not stream.sees_all:
        cases.weights = [_UNLIKE * weight for weight in cases.weights]
        stream.total(MoveToFront(enough, ()), cases.watch)
        found = replace(found, weights=cases.fit(levels, priors))
        stream.total(found, cases.watch)
    found = replace(found, weights=cases.fit(levels, priors))
    if len(levels) > 1:
        found = min((replace(found, thrift=thrift) for thrift in _THRIFTS), key=stream.total)
    problem, rivals = stream.problem, [replace(found, patience=each) for each in _PATIENCES]
    found = rivals[0]  # With no total outage in the log, nothing speaks for giving up unprobed.
    if np.inf > problem.give_up == problem.capped.min(axis=1).max():
        # Few outages end within one log, so a long wait must gain clearly.
        totals = [stream.total(rival) for rival in rivals[:2]]
        totals += [stream.total(rival) for rival in rivals[2:] if totals[1] <= totals[0]]
        found = rivals[int(np.argmax(totals <= min(totals) + _CLEARLY * np.ptp(totals)))]
    # Such logs, as of tests, have few answers to learn from. A mean of two forecasts errs less.
    pooling = 0.5 * (stream.sees_all or math.isinf(problem.give_up))
    return replace(found, priors=_rows(priors[-1]), pooling=pooling)


def _rows(priors: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(map(rounded, row)) for row in priors.tolist())


def _levels(stream: Stream) -> tuple[Floats, Floats]:
    """Return levels among the costs that win or nearly do, and the mean cost up to each."""
    problem = stream.problem
    best = np.sort(problem.costs, axis=1)[:, :3]
    best, answers = best[best < problem.give_up], problem.costs[problem.costs < problem.give_up]
    levels = np.unique(np.quantile(best, _SHARES, method="lower")) if len(best) else best
    levels = np.append(levels[levels < problem.cost_range[1]], problem.any_answer)
    places = np.searchsorted(levels, answers)
    sums, counts = (np.bincount(places, each, len(levels)) for each in (answers, None))
    return levels, sums / np.maximum(counts, 1)


def _ends(stream: Stream) -> Floats:
    return np.linspace(stream.start, len(stream.problem), _PERIODS + 1).round()


def _priors(stream: Stream, levels: Floats) -> Floats:
    """Return the log-odds by period, box and level, from before each period; last from all.

    No scenario has a part in the prior from which it is forecast.
    """
    found = []
    for end in _ends(stream).astype(int):
        hits = (stream.problem.costs[:end, :, None] <= levels).sum(axis=0)
        counts = stream.offered[:end].sum(axis=0)[:, None]
        usual = (hits.sum(axis=0) + 0.5) / (counts.sum() + 1)
        chances = np.vstack([(hits + 4 * usual) / (counts + 4), usual])
        found.append(np.log(chances / (1 - chances)))
    return np.array(found)


@dataclass
class _Cases:
    """For boxes on offer in scenarios that were played: the place, the note's costs, its inputs."""

    stream: Stream
    rows: list[tuple[float, ...]] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)

    def watch(self, row: int, state: State) -> None:
        stream, memory_view = self.stream, state.memory_view
        if memory_view is None or not stream.served[row]:
            return
        boxes = np.flatnonzero(stream.offered[row]).tolist()
        for box in boxes:
            note, age = memory_view.recall(box, stream.tick)
            last = math.inf if note.cost is None else note.cost
            mean = math.inf if note.mean is None else note.mean
            self.rows.append((row, box, note.streak, last, mean, *note_inputs(note, age)))
        # A scenario with hundreds of boxes is still one scenario.
        damping = min(1, (30 / max(len(boxes), 1)) ** 0.5)
        self.weights += [stream.problem.shares[row] * len(stream.problem) * damping] * len(boxes)

    def fit(self, levels: Floats, priors: Floats) -> tuple[tuple[tuple[float, ...], ...], ...]:
        columns = np.array(self.rows).reshape(-1, INPUTS + 1).T
        (rows, boxes), (streak, last, mean) = columns[:2].astype(int), columns[2:5]
        periods = np.searchsorted(_ends(self.stream), rows, "right") - 1
        costs, weights, models = self.stream.problem.costs[rows, boxes], np.array(self.weights), []
        ridge, start = np.array([0.1, *[_RIDGE] * (INPUTS - 1)]), np.eye(INPUTS)[1]
        for place, level in enumerate(levels):
            own = level_inputs(list(columns[5:]), priors[periods, boxes, place], mean <= level)
            inputs, right = np.array(np.broadcast_arrays(*own)), (costs <= level).astype(float)
            kinds = np.where(streak == 0, NEW, np.where((streak > 0) & (last <= level), GOOD, BAD))
            fits = (
                fit_logistic(inputs[:, some], right[some], weights[some], ridge, start)[0]
                for some in (kinds == kind for kind in (NEW, GOOD, BAD))
            )
            models.append(tuple(tuple(map(rounded, fit)) for fit in fits))
        return tuple(models)
