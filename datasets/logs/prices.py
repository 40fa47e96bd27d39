"""The prices of probes: reading those that are given beside a log, and filling in the blanks."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Floats, compact, row_blocks
from ..cells.names import as_index, read_names
from ..cells.roles import wanted_by
from ..formats.limits import check_price, checked_price
from ..formats.sheet import UNNAMED, Sheet, keys_of, listed, shown
from ..keyed import SideTable, read_prices
from ..loading import load
from ..options import ReadOptions
from .layout import Layout, find_layout, may_hold_numbers
from .pivot import Grid
from .scenarios import ScenarioTable
from .summary import LogSummary, box_means
from .tariffs import Tariff

_WORDS_FOR_PRICE = ("probe_cost", "price", "cost")


def given_prices(options: ReadOptions) -> SideTable | None:
    """Read ``probe_cost`` or ``probe_costs``: one price, one for each box, or one for each cell."""
    given = options.probe_cost if options.probe_costs is None else options.probe_costs
    if given is None:
        return None
    if isinstance(given, numbers.Number):
        return SideTable("--probe-cost", flat=checked_price(given, "--probe-cost"))
    if isinstance(given, Mapping) and given and all(isinstance(v, Mapping) for v in given.values()):
        given = [{"box": box, **rates} for box, rates in given.items()]
    is_mapping = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
    if is_mapping or isinstance(given, pd.Series):
        pairs = ((str(box), price) for box, price in given.items())
        means = {box: checked_price(p, f"The price of box {shown(box)}") for box, p in pairs}
        return SideTable("probe_cost", means=means)
    if isinstance(given, list | tuple | np.ndarray) and all(map(np.isscalar, given)):
        raise InputError("A list of prices does not say whose they are. Give {box: price}.")
    wanted = wanted_by(options) | keys_of(_WORDS_FOR_PRICE)
    sheet = load(given, wanted, options.for_side_table(keep_header=True))
    return replace(_read(sheet, options), notes=sheet.notes)


def _read(sheet: Sheet, options: ReadOptions) -> SideTable:
    box = sheet.find(options.box_column, "box")
    price = sheet.find(options.probe_cost_column, *_WORDS_FOR_PRICE)
    scenario = sheet.find(options.scenario_column, "scenario")
    syntax = replace(options.for_side_table(), repeats=options.repeats)
    if box is None and price is None:
        ignored = [name for name in options.ignore_columns if sheet.find(name)]
        shape = replace(syntax, layout="wide", scenario_column=scenario, ignore_columns=ignored)
        return _by_scenario(sheet, find_layout(sheet, shape), syntax)
    box = box or sheet.index
    others = (h for h in sheet.headers if h not in (box, price, sheet.index, f"{UNNAMED}0"))
    units = [] if scenario else [header for header in others if _is_rate(sheet, header)]
    if box is None or not (price or units):
        missing = "box" if box is None else "probe_cost"
        raise sheet.absent(missing, "A list of prices has the columns box and probe_cost.")
    if scenario is not None:
        roles = {"scenario": scenario, "box": box, "probe_cost": str(price)}
        return _by_scenario(sheet, Layout(roles), syntax)
    headers, names = [*filter(None, [price]), *units], read_names(sheet, box).by_row()
    rows = pd.DataFrame(read_prices(sheet, headers, options), names, headers)
    differs = rows.index.duplicated() & ~rows.reset_index(names=[UNNAMED]).duplicated().to_numpy()
    sheet.refuse(differs, box, "the box {} has another price in an earlier row. Keep one.")
    rows = rows[~rows.index.duplicated()].dropna(how="all")
    fees, rates = (
        rows.get(price, pd.Series(np.nan, rows.index)),
        rows[units].dropna(axis=1, how="all"),
    )
    if rates.empty:
        return SideTable(sheet.label, means=dict(zip(rows.index, fees, strict=True)))
    return Tariff(sheet.label, means=dict.fromkeys(rows.index, np.nan), fees=fees, rates=rates)


def _is_rate(sheet: Sheet, header: str) -> bool:
    """Whether a column is meant as prices, even if they are written so that they are refused."""
    return "token" in header.lower() or may_hold_numbers(sheet, header)


def _by_scenario(sheet: Sheet, layout: Layout, options: ReadOptions) -> SideTable:
    roles = {r: h for r, h in layout.roles.items() if r in ("scenario", "box", "probe_cost")}
    grid = Grid(sheet, replace(layout, roles=roles), options, holds="probe_cost")
    prices = grid.cells["probe_cost"]
    means = {
        box: float(m) for box, m in box_means(grid.boxes, prices, np.ones(len(prices))).items()
    }
    if layout.anonymous and len(prices) == 1:
        return SideTable(sheet.label, means=means)
    rows = pd.DataFrame(prices, as_index(grid.scenarios.labels), list(grid.boxes), copy=False)
    return SideTable(sheet.label, rows, not layout.anonymous, sheet.numbered, means=means)


def with_prices(
    table: ScenarioTable, given: SideTable | None, options: ReadOptions, notes: list[str]
) -> ScenarioTable:
    """Put the given prices in place of the log's own, which stay for boxes that have none.

    ``failure_price`` then applies. For "mean" a failure gets a blank, to be filled later.
    """
    prices = own = table.prices
    if given is not None:
        row = given.prices(table.boxes)
        prices, is_given = np.broadcast_to(row, table.costs.shape), ~np.isnan(row)
        if isinstance(given, Tariff):
            prices, is_given = given.charged(table, notes), np.isin(table.boxes, [*given.means])
        elif given.by_scenario:
            rows = given.rows.reindex(table.scenarios, columns=list(table.boxes))
            prices = np.array(rows.to_numpy(np.float64), order="C")
        if own is not None:
            if (~np.isnan(own) & ~np.isclose(own, prices, rtol=1e-9, atol=0) & is_given).any():
                notes.append(f"{given.label} takes the place of the log's own prices.")
            prices = np.where(is_given, prices, own)
    if prices is not None and (price := options.failure_price) is not None:
        unpriced = np.isinf(table.costs) & ~(prices > 0)
        prices = np.where(unpriced, np.nan if price == "mean" else float(price), prices)
    return replace(table, prices=compact(prices))


def mean_prices(label: str, whole: LogSummary, given: SideTable | None) -> Floats | None:
    """Return what stands in for each box's blank prices, or None if the log has no prices."""
    if given is None and not whole.means.get("probe_cost"):
        return None
    boxes = sorted(whole.boxes)
    prices = np.full(len(boxes), np.nan) if given is None else given.prices(boxes)
    for role in ("probe_cost", "cut_at"):  # A box that never finished took its limits.
        prices = np.where(np.isnan(prices), whole.mean(role), prices)
    if unpriced := list(compress(boxes, np.isnan(prices))):
        hint = suggestion(unpriced[0], given.means.keys() - whole.boxes) if given else ""
        raise InputError(
            f"{given.label if given else label} has no price for the box {listed(unpriced)}.{hint} "
            "A blank is not free: enter a price, or list it in --probe-costs FILE."
        )
    return prices


def with_filled_prices(
    label: str, table: ScenarioTable, whole: LogSummary, given: SideTable | None
) -> ScenarioTable:
    """Fill each blank price with the probe's limit if it was cut off, or else the box's mean."""
    counts, shape = whole.counts, table.costs.shape
    prices = np.broadcast_to(np.nan, shape) if table.prices is None else table.prices
    limits = marks = None
    if counts["cuts"]:  # Then every part of the log has limits.
        limits = np.full(shape, np.nan) if table.cut_at is None else table.cut_at
        prices = np.where(np.isnan(prices) & np.isnan(table.costs), limits, prices)
    by_mean = ~np.isnan(whole.mean("probe_cost"))
    if given:
        by_mean &= np.isnan(given.prices(table.boxes))
    if by_mean.any() and (counts["known probe_cost"] < whole.cells or counts["filled before"]):
        marks = by_mean & np.isnan(prices)
        marks |= False if table.blank_prices is None else by_mean & table.blank_prices
    complete = compact(filled(prices, mean_prices(label, whole, given), shape))
    return replace(table, prices=complete, cut_at=limits, blank_prices=marks)


def with_scale(table: ScenarioTable, scale: float) -> ScenarioTable:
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
