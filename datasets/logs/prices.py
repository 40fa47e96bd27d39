"""The prices that are given beside a log: one for all, by box, by cell, or as a tariff."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Floats, compact
from ..cells.names import as_index, read_names
from ..cells.numbers import may_hold_numbers
from ..cells.roles import wanted_by
from ..formats.limits import checked_price
from ..formats.sheet import ROW_NAMES, UNNAMED, Sheet, header_key, keys_of, listed, shown
from ..keyed import SideTable, read_prices
from ..loading import load
from ..options import ReadOptions
from .layout import Layout, find_layout
from .pivot import Pivot
from .scenarios import ScenarioTable
from .summary import LogSummary, box_means

_WORDS_FOR_PRICE = ("probe_cost", "price", "cost")


@dataclass(frozen=True, eq=False)
class Tariff(SideTable):
    """A price for each call of a box, and one for each unit that the call uses.

    Attributes:
        fees: For each box that is listed, the price of a call; NaN if the table gives none.
        rates: For the same boxes, a column of prices for each kind of unit.
    """

    fees: pd.Series = field(default_factory=pd.Series)
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def charged(self, table: ScenarioTable, notes: list[str]) -> Floats:
        """Return the price of each probe; NaN if its box is not listed, or its units are blank."""
        signals = table.hidden.signal_columns if table.hidden else ()
        known = {} if table.signals is None else dict(zip(signals, table.signals.T, strict=True))
        known = {header_key(n): u.T for n, u in known.items()}
        known |= {header_key(name): units for name, units in table.usage.items()}
        if table.latencies is not None:
            known.setdefault("latency", table.latencies)
        prices = np.tile(self.fees.fillna(0).reindex(table.boxes), (len(table), 1))
        for name, rates in self.rates.reindex(table.boxes).fillna(0).items():
            if (units := known.get(header_key(str(name)))) is not None:
                prices += rates.to_numpy() * np.where(rates > 0, units, 0)
                continue
            fault = f"{self.label} has a column {shown(str(name))}, which the log lacks."
            if self.fees.isna().any() or "token" in str(name).lower():
                raise InputError(
                    f"{fault}{suggestion(str(name), table.usage)} Each further column prices a "
                    "unit of the log's column of that name. Rename or remove it; or ingest the "
                    "log again with --usage-column; or, in searches, pass it with the signals."
                )
            notes.append(f"{fault} It has no part in the prices.")
        if (prices < 0).any() or np.isinf(prices).any():
            raise InputError(f"{self.label} prices units that are negative or infinite in the log.")
        return prices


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
    others = (h for h in sheet.headers if h not in (box, price, sheet.index, ROW_NAMES))
    # A column of tokens is meant as prices, even if they are written so that they are refused.
    rated = (
        header for header in others if "token" in header.lower() or may_hold_numbers(sheet, header)
    )
    units = [] if scenario else list(rated)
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
    fees = rows.get(price, pd.Series(np.nan, rows.index))
    rates = rows[units].dropna(axis=1, how="all")
    if rates.empty:
        return SideTable(sheet.label, means=dict(zip(rows.index, fees, strict=True)))
    return Tariff(sheet.label, means=dict.fromkeys(rows.index, np.nan), fees=fees, rates=rates)


def _by_scenario(sheet: Sheet, layout: Layout, options: ReadOptions) -> SideTable:
    grid = Pivot(sheet, layout, options)
    by_row = read_prices(sheet, layout.boxes or [layout.roles["probe_cost"]], options)
    prices = grid.matrices({"probe_cost": by_row})["probe_cost"]
    sums = box_means(grid.boxes, prices, np.ones(len(prices)))
    means = {box: float(mean) for box, mean in sums.items()}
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
    if given is None and not whole.means.get("prices"):
        return None
    boxes = sorted(whole.boxes)
    prices = np.full(len(boxes), np.nan) if given is None else given.prices(boxes)
    for name in ("prices", "cut_at"):  # A box that never finished took its limits.
        prices = np.where(np.isnan(prices), whole.mean(name), prices)
    if unpriced := list(compress(boxes, np.isnan(prices))):
        hint = suggestion(unpriced[0], given.means.keys() - whole.boxes) if given else ""
        raise InputError(
            f"{given.label if given else label} has no price for the box {listed(unpriced)}.{hint} "
            "A blank is not free: enter a price, or list it in --probe-costs FILE."
        )
    return prices
