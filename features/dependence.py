"""Scenarios that depend on those before them: whether they do, and what an interval may assume."""

import numpy as np

from ..datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ..policies.common.errors import InputError
from .problem import Problem

_BLOCKS = 20
_CLEAR = 3.0  # Standard errors.
_MOST_ROWS = 5000


def require_times(table: ScenarioTable) -> Floats:
    """Return the times of a log on which searches with a memory can be replayed, or refuse it."""
    if table.times is None:
        raise InputError(
            "A memory needs the scenarios in time order, and the log has no time. Add a time "
            "column, or name it with --time-column."
        )
    if table.has_gaps:
        raise InputError(
            "A memory needs to know what every box would have shown, and this log has boxes that "
            "were not tried. Use the log of a monitor that probes them all, search with explore=1, "
            "or give --missing absent if those boxes were not on offer."
        )
    return table.times


def time_blocks(times: Floats) -> Ints:
    """Number about twenty stretches of time, which are far nearer to independent than scenarios."""
    return np.asarray(np.searchsorted(np.sort(times), times) * _BLOCKS // len(times))


def persists(problem: Problem) -> bool:
    """Whether what a box shows is clearly like what it showed the last time that it was on offer.

    This is the serial correlation of ranks. Boxes may be alike, so each scenario counts once.
    """
    assert problem.times is not None
    rows = np.argsort(problem.times, kind="stable")[-_MOST_ROWS:]
    products = np.zeros(len(rows))
    for box, costs in enumerate(problem.costs[rows].T):
        offered = (
            np.arange(len(rows))
            if problem.absent is None
            else np.flatnonzero(~problem.absent[rows, box])
        )
        if len(offered) > 2:
            own, ranked = costs[offered], np.sort(costs[offered])
            ranks = (np.searchsorted(ranked, own) + np.searchsorted(ranked, own, "right")) / len(
                own
            ) - 1
            # Centring alone makes neighbours unlike, by as much as is added here.
            products[offered[1:]] += ranks[1:] * ranks[:-1] + ranks.var() / (len(own) - 1)
    return bool(products.sum() > _CLEAR * np.sqrt(len(rows)) * products.std() + 1e-9)
