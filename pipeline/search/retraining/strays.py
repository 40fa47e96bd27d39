"""Outliers in a log that are slips: a time from a wrong clock, or a price in a wrong unit."""

import warnings
from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ....policies.common.errors import DataWarning
from ....policies.common.words import counted, figure

_MOST = 19  # Any more would be enough for a test of their own.
_USUAL_GAPS, _LONG_GAP = 100, 10
_ABSURD = 100.0


def latest(times: Floats) -> float:
    """Return the last time, short of a few that follow an unusually long gap."""
    ranked = np.sort(times)
    edge = len(ranked) - 1 - _few(len(ranked))
    usual = np.diff(np.unique(ranked[: edge + 1])[-_USUAL_GAPS:])
    longest = _LONG_GAP * np.quantile(usual, 0.95, method="lower") if len(usual) else 0
    return float(ranked[edge + np.append(np.diff(ranked[edge:]) > longest, True).argmax()])


def without_strays(
    table: ScenarioTable, give_up: float | None, warn: bool = True
) -> tuple[ScenarioTable, Ints]:
    """Move stray times back, and leave out absurd prices. Also return the rows that are left."""
    notes, rows = [], np.arange(len(table))
    if table.times is not None and (late := table.times > (end := latest(table.times))).any():
        if table.times.max() - end > end - table.times.min():  # Less may be a pause in the traffic.
            notes.append(
                f"The log has {_named(table, late)} far later than all the rest, which is taken "
                "for a wrong clock. It counts as the latest of the other times."
            )
        table = replace(table, times=np.minimum(table.times, end))
    if table.prices is not None and table.prices.strides[0]:
        # The reader has put each box's mean in its blanks, and so spread an absurd price.
        blank = np.isclose(table.prices, table.prices.mean(axis=0), rtol=1e-9, atol=0)
        blank &= np.ptp(table.prices, axis=0) > 0
        dearest = table.prices.max(axis=1, where=~blank, initial=0)
        if table.context_prices is not None:
            dearest = np.maximum(dearest, table.context_prices.max(axis=1, initial=0))
        if (absurd := _absurd(dearest, abs(give_up or 0))).any():
            notes.append(
                f"The log has {_named(table, absurd)} with a price of up to "
                f"{figure(dearest.max())}, which retraining leaves out as a slip: no other price "
                f"exceeds {figure(dearest[~absurd].max())}."
            )
            known = ~blank & ~absurd[:, None]
            means = table.prices.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
            table = replace(table, prices=np.where(blank, means, table.prices))
            table = table.take(rows := rows[~absurd])
    for note in notes if warn else ():
        warnings.warn(note, DataWarning, stacklevel=2)
    return table, rows


def _absurd(prices: Floats, give_up: float) -> Bools:
    """Find one price 100 times any other, or a few at 10,000 times, that is dearer than giving up.

    A long tail or a rare time-out falls short of that, and must stay in the log.
    """
    top = np.sort(prices)[::-1][: _few(len(prices)) + 1]
    factors = _ABSURD ** np.minimum(np.arange(1, len(top)), 2)
    apart = (top[:-1] > np.maximum(factors * top[1:], give_up)) & (top[1:] > 0)
    return prices >= top[:-1][apart].min(initial=np.inf)


def _few(count: int) -> int:
    return min(_MOST, count // 10)


def _named(table: ScenarioTable, rows: Bools) -> str:
    return f"{counted(int(rows.sum()), 'scenario')} ({table.scenarios[rows][0]!r})"
