"""The best of all schedules, for small inputs.

Moving a start earlier costs nothing until it passes a moment when an answer may arrive, and makes
nobody wait longer. So some best schedule starts each source at 0 or at such a moment, and there
are finitely many of those: (n + 1)^(n - 1) for n sources with one latency each.
"""

import math

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from .goal import Goal
from .scoring import World, best_of
from .trials import Trials

_MOST_SCHEDULES = 450_000  # Enough for seven sources, or for the subsets of eighteen.
_MOST_REPLAYS = 200_000_000  # Schedules times scenarios.
_MOST_CELLS = 20_000_000  # Schedules times sources.


def exact(world: World, goal: Goal, usable: Ints) -> Floats | None:
    """Return an optimal schedule of the usable sources, or None if there are too many to list."""
    most = min(_MOST_SCHEDULES, _MOST_CELLS // len(world))
    if isinstance(world, Trials):
        most = min(most, _MOST_REPLAYS // len(world.weights))
    if len(usable) > math.log2(max(most, 1)):
        return None
    delays = {i: np.empty(0) if goal.budgeted else world.answer_delays(i) for i in usable.tolist()}
    if _count([len(times) for times in delays.values()]) > most:
        return None
    level, newest = np.full((1, len(world)), np.inf), np.array([-1])
    levels = [level]
    for _ in usable:
        level, newest = _one_more(level, newest, delays)
        levels.append(level)
    return best_of(world, goal, np.vstack(levels) if goal.optional else level)


def _count(delays: list[int]) -> float:
    """Estimate the schedules by Cayley's count of forests, with a choice of delay on each edge."""
    count, choices = len(delays), sum(delays) / max(len(delays), 1)
    return sum(math.comb(count, k) * (1 + k * choices) ** (k - 1) for k in range(count + 1))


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
