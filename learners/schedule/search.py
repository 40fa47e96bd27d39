"""Searches that work on a table and on a log alike: exhaustive, and local."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from .model import Model, Queries, TableOrLog, best_of, losses

_MOST_SCHEDULES = 450_000  # Enough for seven sources, or for the subsets of eighteen.
_MOST_REPLAYS = 200_000_000  # Schedules times scenarios.
_MOST_CELLS = 20_000_000  # Schedules times sources.
# Work is counted in replays of one schedule on one scenario, so that results do not depend on
# the machine. The first descent may take more than the search for other local optima.
_FIRST_DESCENT, _EXPLORATION = 600e6, 100e6
_OVERHEAD = 40_000  # What one step costs besides its replays.
_MOST_PARTNERS = 40
_UNANSWERED = np.concatenate([np.linspace(0.95, 0.2, 11), 0.15 * 0.6 ** np.arange(14), [0.0]])
_STRIDES = np.outer([-1, 1], 3 ** np.arange(5)).ravel()


def exact(world: TableOrLog, goal: Model, usable: Ints) -> Floats | None:
    """Return an optimal schedule of the usable sources, or None if there are too many to list.

    Moving a start earlier costs nothing until it passes a moment when an answer may arrive, and
    makes nobody wait longer. So some best schedule starts each source at 0 or at such a moment,
    and there are finitely many of those: (n + 1)^(n - 1) for n sources with one latency each.
    """
    most = min(_MOST_SCHEDULES, _MOST_CELLS // len(world))
    if isinstance(world, Queries):
        most = min(most, _MOST_REPLAYS // len(world.weights))
    if len(usable) > math.log2(max(most, 1)):
        return None
    delays = {i: np.empty(0) if goal.budgeted else world.answer_delays(i) for i in usable.tolist()}
    # Cayley's count of forests, with a choice of delay on each edge, estimates the schedules.
    count = len(delays)
    choices = sum(map(len, delays.values())) / max(len(delays), 1)
    if sum(math.comb(count, k) * (1 + k * choices) ** (k - 1) for k in range(count + 1)) > most:
        return None
    level, newest = np.full((1, len(world)), np.inf), np.array([-1])
    levels = [level]
    for _ in usable:
        level, newest = _one_more(level, newest, delays)
        levels.append(level)
    return best_of(world, goal, np.vstack(levels) if goal.optional else level)


def _one_more(schedules: Floats, newest: Ints, delays: dict[int, Floats]) -> tuple[Floats, Ints]:
    """Extend each schedule by a source that starts last. Equal starts go in the sources' order."""
    latest = np.where(np.isfinite(schedules), schedules, 0.0).max(axis=1, keepdims=True)
    moments = np.hstack([latest, *(schedules[:, [i]] + times for i, times in delays.items())])
    moments.sort(axis=1)
    possible = np.isfinite(moments) & (moments >= latest)
    possible[:, 1:] &= moments[:, 1:] != moments[:, :-1]
    grown = []
    for i in delays:
        in_order = (moments > latest) | (newest < i)[:, None]
        rows, columns = np.nonzero(possible & in_order & np.isinf(schedules[:, [i]]))
        grown.append(schedules[rows])
        grown[-1][:, i] = moments[rows, columns]
    return np.vstack(grown), np.repeat(list(delays), [len(part) for part in grown])


def descend(
    world: TableOrLog, goal: Model, seeds: Sequence[Floats], rng: np.random.Generator
) -> Floats:
    """Improve each seed by local search, the best first, and return the best schedule found."""
    distinct = np.unique(seeds, axis=0)
    seed_losses = losses(world, goal, distinct)
    first, *others = (distinct[i] for i in np.argsort(seed_losses) if np.isfinite(seed_losses[i]))
    replays = len(world.weights) if isinstance(world, Queries) else 10 * len(world)

    def improved(schedules: list[Floats], work: float) -> Iterator[Floats]:
        """Take the best move of each source in turn, until none helps or the work is used up."""
        for starts in schedules:
            before, least = math.inf, float(losses(world, goal, starts[None])[0])
            while least < before:
                before = least
                for source in np.argsort(starts, kind="stable").tolist():
                    if work <= 0:
                        break
                    moves = _moves(starts, source, _times(world, goal, starts, source), rng)
                    loss = losses(world, goal, moves)
                    work -= _OVERHEAD + np.isfinite(loss).sum() * replays
                    if loss.min() + 1e-10 * abs(loss.min()) < least:
                        least, starts = float(loss.min()), moves[loss.argmin()]
            yield starts

    found = [*improved([first], _FIRST_DESCENT), *improved(others, _EXPLORATION)]
    # The winner's descent may have been cut short.
    return next(improved([best_of(world, goal, found)], _EXPLORATION))


def _moves(starts: Floats, source: int, times: Floats, rng: np.random.Generator) -> Floats:
    """Return the schedules in which ``source`` starts at another time, swaps, or is left out."""
    now = starts[source]
    moved = np.tile(starts, (len(times) + 2, 1))
    moved[:, source] = [now, np.inf, *times]
    partners = rng.permutation(np.flatnonzero(starts != now))[:_MOST_PARTNERS]
    swapped = np.tile(starts, (len(partners), 1))
    swapped[:, source] = starts[partners]
    swapped[np.arange(len(partners)), partners] = now
    moves = [moved, swapped]
    if np.isfinite(now) and (starts[np.isfinite(starts)] > 0).any():
        # All that start with it or after it move along, and keep their spacing.
        moves.append(np.where(starts >= now, starts - now + times[:, None], starts))
    stacked = np.vstack(moves)
    first = stacked.min(axis=1, keepdims=True)
    return stacked - np.where(np.isfinite(first), first, 0.0)


def _times(world: TableOrLog, goal: Model, starts: Floats, source: int) -> Floats:
    """Return starts worth trying: a spread of the others' answer times, finer near its own."""
    if goal.budgeted or not isinstance(world, Queries):
        return np.zeros(1)
    others = np.where(np.arange(len(starts)) == source, np.inf, starts)
    served, _, waits = world.outcomes(others, goal).T
    answers = np.sort(np.append(waits[served > 0], 0.0))
    spread = answers[((1 - _UNANSWERED) * (len(answers) - 1)).astype(int)]
    distinct = np.unique(answers)
    near = distinct.take(np.searchsorted(distinct, starts[source]) + _STRIDES, mode="clip")
    return np.unique(np.concatenate([[0.0], spread, near]))
