"""Comparing schedules, in the paper's world and on a log alike."""

from collections.abc import Sequence

import numpy as np

from ...datasets.logs.scenarios import Floats
from .goal import LEEWAY, Goal
from .sources import Sources
from .trials import Trials

World = Sources | Trials
_CELLS_AT_ONCE = 1 << 16


def losses(world: World, goal: Goal, schedules: Floats) -> Floats:
    """Return the loss of each row of start times, or inf where it breaks the model's rules."""
    used = np.isfinite(schedules)
    allowed = np.where(used, world.on_time(schedules, goal), goal.optional).all(axis=1)
    rows = np.flatnonzero(allowed & (used @ world.ceilings <= goal.budget * LEEWAY))
    result = np.full(len(schedules), np.inf)
    step = max(1, _CELLS_AT_ONCE // len(world))
    for first in range(0, len(rows), step):
        chunk = rows[first : first + step]
        result[chunk] = goal.loss(world.figures(schedules[chunk], goal))
    return result


def best_of(world: World, goal: Goal, candidates: Floats | Sequence[Floats]) -> Floats:
    """Return the best schedule. Ties go to fewer sources, then a lower price, then less waiting."""
    schedules = np.asarray(candidates)
    loss = losses(world, goal, schedules)
    tied = schedules[loss <= loss.min() + 1e-15 * abs(loss.min())]
    sizes = np.isfinite(tied).sum(axis=1)
    tied = tied[sizes == sizes.min()]
    _, price, wait = world.figures(tied, goal).T
    best: Floats = tied[np.lexsort((wait, price))[0]]
    return best
