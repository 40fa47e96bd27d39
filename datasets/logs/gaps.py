"""The blanks among costs, prices and latencies, and the probes that were cut off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, constant_rows, row_blocks
from ..formats.limits import check_price
from .hiding import ungraded
from .scenarios import ScenarioTable


def blanks(table: ScenarioTable) -> Iterator[tuple[Floats, Bools]]:
    """Yield the costs a few rows at a time, and those that are blank but were not cut off."""
    start = 0
    for block in row_blocks(table.costs):
        blank = np.isnan(block)
        if table.cut_at is not None:
            blank &= np.isnan(table.cut_at[start : start + len(block)])
        start += len(block)
        yield block, blank


def fail_blanks(table: ScenarioTable) -> None:
    """Make each blank a failed probe, in place. An answer that awaits its verdict is no blank."""
    waiting = ungraded(table)
    for block, blank in blanks(table):
        block[blank] = np.inf
    if waiting is not None:
        table.costs[waiting] = np.nan
    if table.signals is not None:
        table.signals[np.isinf(table.costs)] = np.nan


def with_absent(table: ScenarioTable, of_blanks: bool) -> ScenarioTable:
    """Mark the boxes that were not on offer, as all blanks may be, and charge nothing for them."""
    absent = np.zeros(table.costs.shape, np.bool_) if table.absent is None else table.absent
    if of_blanks:
        was_blank = np.isnan(table.costs)
        fail_blanks(table)
        absent = absent | (was_blank & np.isinf(table.costs))
    prices = None if table.prices is None else np.where(absent, 0.0, table.prices)
    blank = None if table.blank_prices is None else table.blank_prices & ~absent
    return replace(table, absent=absent, prices=prices, blank_prices=blank)


def with_blank_prices(table: ScenarioTable, boxes: Bools | None) -> ScenarioTable:
    """Mark the blank prices of these boxes before they are filled, and keep earlier marks."""
    if boxes is None:
        return replace(table, blank_prices=None)
    blank = np.ones(table.costs.shape, np.bool_) if table.prices is None else np.isnan(table.prices)
    if table.blank_prices is not None:
        blank |= table.blank_prices
    return replace(table, blank_prices=blank & boxes)


def with_cuts(table: ScenarioTable, has_cuts: bool, scale: float | None) -> ScenarioTable:
    """Give all parts limits or none, and charge its limit for a probe that never finished."""
    if not has_cuts:
        return replace(table, cut_at=None)
    limits = np.full(table.costs.shape, np.nan) if table.cut_at is None else table.cut_at
    prices = np.nan if table.prices is None else table.prices
    charged = np.where(np.isnan(prices) & np.isnan(table.costs), limits, prices)
    return replace(table, prices=charged, cut_at=limits if scale is None else limits * scale)


def with_failure_price(table: ScenarioTable, price: float | str | None) -> ScenarioTable:
    """Price the failures that have no price above 0. For "mean" they get a blank, to be filled."""
    if price is None or table.prices is None:
        return table
    unpriced = np.isinf(table.costs) & ~(table.prices > 0)
    prices = np.where(unpriced, np.nan if price == "mean" else float(price), table.prices)
    return replace(table, prices=compact(prices))


def compact(values: Floats | None) -> Floats | None:
    """Keep rows that are all equal as one."""
    if values is None or not constant_rows(values):
        return values
    return np.broadcast_to(values[0].copy(), values.shape)


def scaled(prices: Floats | None, scale: float) -> Floats | None:
    """Multiply prices, and leave one row that is broadcast to all as cheap as it was."""
    if prices is None:
        return None
    rows = prices[:1] if prices.strides[0] == 0 else prices
    dearest = float(rows.max(initial=0)) * float(scale)
    check_price(dearest, "The highest price times --probe-cost-scale")
    return prices * scale if rows is prices else np.broadcast_to(rows * scale, prices.shape)


def filled(values: Floats | None, means: Floats | None, shape: tuple[int, ...]) -> Floats | None:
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
