"""From a draft to a finished table: blanks filled by the rules, prices scaled, rows in order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, compact, row_blocks
from ..cells.context import SPELT
from ..cells.names import as_index
from ..formats.limits import check_price
from .assembly import Reader, Reading
from .prices import mean_prices
from .scenarios import ScenarioTable, blank_costs, ungraded
from .summary import LogSummary


def finish(reader: Reader, draft: Reading, whole: LogSummary, first_row: int = 0) -> ScenarioTable:
    """Complete a draft that has all the boxes. ``first_row`` is its place in the whole log."""
    table = _with_filled_prices(reader, draft.table, whole)
    if reader.options.probe_cost_scale is not None:
        table = _with_scale(table, reader.options.probe_cost_scale)
    if whole.counts["seeds"] and table.seeds is None:
        table = replace(table, seeds=np.full(len(table), np.nan))
    means = whole.mean("latencies") if whole.means.get("latencies") else None
    latencies = _filled(table.latencies, means, table.costs.shape)
    table = replace(table, latencies=latencies, warnings=tuple(whole.notes))
    if whole.missing == "absent" and whole.blanks:
        was_blank = np.isnan(table.costs)
        _fail_blanks(table)
        table = with_absent(table, was_blank & np.isinf(table.costs))
    elif whole.counts["absent"]:
        table = with_absent(table)
    has_blanks = draft.summary.counts["costs"] < table.costs.size
    if has_blanks and whole.missing == "drop":
        complete = [~blank.any(axis=1) for _, blank in blank_costs(table)]
        table = table.take(np.flatnonzero(np.concatenate(complete)))
    elif has_blanks and whole.missing == "unavailable":
        _fail_blanks(table)
    table, side = _with_spellings(table, sorted(whole.spelt)), reader.sides.get("context")
    if draft.layout.anonymous and not (side and side.named):
        # They are named #0, #1 and so on, which match no key.
        numbers = pa.array(np.arange(first_row, first_row + len(table))).cast(pa.large_string())
        names = as_index(pc.utf8_replace_slice(numbers, 0, 0, "#"))
        table = replace(table.take(_order_by_content(table)), scenarios=names, unnamed=True)
    if table.context is not None:
        table = replace(table, context=table.context.reset_index(drop=True))
    return table


def _with_filled_prices(reader: Reader, table: ScenarioTable, whole: LogSummary) -> ScenarioTable:
    """Fill each blank price with the probe's limit if it was cut off, or else the box's mean."""
    counts, shape, given = whole.counts, table.costs.shape, reader.sides.get("prices")
    prices = np.broadcast_to(np.nan, shape) if table.prices is None else table.prices
    limits = marks = None
    if counts["cuts"]:  # Then every part of the log has limits.
        limits = np.full(shape, np.nan) if table.cut_at is None else table.cut_at
        prices = np.where(np.isnan(prices) & np.isnan(table.costs), limits, prices)
    is_own = np.isnan(given.prices(table.boxes)) if given else True
    has_mean = ~np.isnan(whole.mean("prices"))
    # A mean over scenarios is marked, so that a split can take it from its training part alone.
    by_mean = has_mean & (is_own | bool(given and given.by_scenario))
    if by_mean.any() and (counts["known prices"] < whole.cells or counts["filled before"]):
        marks = by_mean & np.isnan(prices)
        if table.blank_prices is not None:
            marks |= has_mean & is_own & table.blank_prices
    complete = compact(_filled(prices, mean_prices(reader.label, whole, given), shape))
    return replace(table, prices=complete, cut_at=limits, blank_prices=marks)


def _with_scale(table: ScenarioTable, scale: float) -> ScenarioTable:
    """Multiply all that is in the unit of the prices. A broadcast row stays one."""

    def scaled(prices: Floats | None) -> Floats | None:
        if prices is None:
            return None
        rows = prices[:1] if prices.strides[0] == 0 else prices
        dearest = float(rows.max(initial=0)) * float(scale)
        check_price(dearest, "The highest price times --probe-cost-scale")
        return prices * scale if rows is prices else np.broadcast_to(rows * scale, prices.shape)

    table = replace(table, prices=scaled(table.prices), context_prices=scaled(table.context_prices))
    return table if table.cut_at is None else replace(table, cut_at=table.cut_at * scale)


def _filled(values: Floats | None, means: Floats | None, shape: tuple[int, ...]) -> Floats | None:
    """Put each box's mean in its blanks, in place where the rows differ."""
    if means is None:
        return None
    if values is None:
        values = np.broadcast_to(np.nan, shape)
    if values.strides[0] == 0 and len(values):
        return np.broadcast_to(np.where(np.isnan(values[0]), means, values[0]), shape)
    for block in row_blocks(values):
        np.copyto(block, means, where=np.isnan(block))
    return values


def _fail_blanks(table: ScenarioTable) -> None:
    """Make each blank a failed probe, in place. An answer that awaits its verdict is no blank."""
    waiting = ungraded(table)
    for block, blank in blank_costs(table):
        block[blank] = np.inf
    if waiting is not None:
        table.costs[waiting] = np.nan
    if table.signals is not None:
        table.signals[np.isinf(table.costs)] = np.nan


def with_absent(table: ScenarioTable, more: Bools | bool = False) -> ScenarioTable:
    """Charge nothing for the boxes that were not on offer: those marked so, and ``more``."""
    absent = np.zeros(table.costs.shape, np.bool_) if table.absent is None else table.absent
    absent = absent | more
    prices = None if table.prices is None else np.where(absent, 0.0, table.prices)
    blank = None if table.blank_prices is None else table.blank_prices & ~absent
    return replace(table, absent=absent, prices=prices, blank_prices=blank)


def _with_spellings(table: ScenarioTable, spelt: list[str]) -> ScenarioTable:
    """Move the text of the numbers in the columns ``spelt`` from the context to ``spellings``."""
    if (context := table.context) is None:
        return table
    texts = context.reindex(columns=[SPELT + name for name in spelt]).set_axis(spelt, axis=1)
    proper = context[[name for name in context if not str(name).startswith(SPELT)]]
    return replace(table, context=proper, spellings=texts.astype("str") if spelt else None)


def _order_by_content(table: ScenarioTable) -> Ints:
    """Sort by each column in turn, looking only at the rows that are still tied."""
    order, tied, runs = np.arange(len(table)), np.arange(len(table)), np.zeros(len(table), np.int64)
    for key in _sort_keys(table):
        if not len(tied):
            break
        values = key[order[tied]]
        within = np.lexsort((values, runs)) if runs[-1] > runs[0] else np.argsort(values)
        order[tied], values = order[tied][within], values[within]
        differs = (values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))
        runs = np.cumsum(np.append(False, differs | (runs[1:] != runs[:-1])))
        still = np.bincount(runs)[runs] > 1
        tied, runs = tied[still], runs[still]
    return order


def _sort_keys(table: ScenarioTable) -> Iterator[NDArray[Any]]:
    yield from (*table.costs.T, table.weights)
    if table.prices is not None and table.prices.strides[0]:
        yield from table.prices.T
    context = [] if table.context is None else [cells for _, cells in table.context.items()]
    for values in (table.times, table.groups, *context):
        if values is not None:
            yield pd.factorize(np.asarray(values), sort=True)[0]
    for grid in (table.context_prices, table.absent):
        yield from () if grid is None else grid.T
