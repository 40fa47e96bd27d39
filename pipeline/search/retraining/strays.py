"""Outliers in a log that are slips: a time from a wrong clock, or a price in a wrong unit."""

from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ....features.imputation import own_prices
from ....policies.common.errors import warn
from ....policies.common.words import counted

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


def _without_stray_times(table: ScenarioTable) -> ScenarioTable:
    """Move a few times that are far ahead back to the latest of the others."""
    if table.times is None or not (late := table.times > (end := latest(table.times))).any():
        return table
    if table.times.max() - end > end - table.times.min():  # Less may be a pause in the traffic.
        _warn(table, late, "a time far later than the rest, which counts as the latest of theirs")
    return replace(table, times=np.minimum(table.times, end))


def absurdly_priced(table: ScenarioTable, give_up: float | None) -> Bools:
    """Find one scenario with 100 times the price of any other, or a few with 10,000 times.

    A long tail or a rare time-out falls short of that, and must stay in the log. So must a price
    that is less than giving up.
    """
    if table.prices is None:
        return np.zeros(len(table), dtype=bool)
    # A blank holds its box's mean, to which an absurd price has spread.
    given = True if table.blank_prices is None else ~table.blank_prices
    dearest = table.prices.max(axis=1, where=given, initial=0)
    if table.context_prices is not None:
        dearest = np.maximum(dearest, table.context_prices.max(axis=1, initial=0))
    top = np.sort(dearest)[::-1][: _few(len(table)) + 1]
    factors = _ABSURD ** np.minimum(np.arange(1, len(top)), 2)
    apart = (top[:-1] > np.maximum(factors * top[1:], abs(give_up or 0))) & (top[1:] > 0)
    return np.asarray(dearest >= top[:-1][apart].min(initial=np.inf))


def without_strays(table: ScenarioTable, give_up: float | None) -> tuple[ScenarioTable, Ints]:
    """Return the log with neither kind of stray, and the rows that are left of it."""
    table, absurd = _without_stray_times(table), absurdly_priced(table, give_up)
    rows = np.flatnonzero(~absurd)
    if absurd.any():
        _warn(table, absurd, "a price far above all others, which retraining leaves out as a slip")
        table = own_prices(table.take(rows))
    return table, rows


def _few(count: int) -> int:
    return min(_MOST, count // 10)


def _warn(table: ScenarioTable, rows: Bools, trouble: str) -> None:
    many = counted(int(rows.sum()), "scenario has", "scenarios have")
    warn(f"{many} {trouble}. Check {table.scenarios[rows][0]!r} in the log.")
