"""Prices that are given beside a log."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ..arrays import Floats
from ..cells.names import read_names
from ..cells.roles import wanted_by
from ..formats.limits import checked_price
from ..formats.sheet import Sheet, shown
from ..formats.sources import keys_of
from ..keyed import Keyed, read_prices
from ..loading import load
from ..options import ReadOptions
from ..side_tables.context import as_index
from .layout import Layout, find_layout
from .pivot import Grid
from .tally import box_means

_WORDS_FOR_PRICE = ("probe_cost", "price", "cost")


@dataclass(frozen=True, eq=False)
class GivenPrices:
    """One price for all, a price for each box, or a table by scenario with its boxes' means."""

    label: str
    flat: float | None = None
    by_box: Mapping[str, float] = field(default_factory=dict)
    by_scenario: Keyed | None = None
    notes: tuple[str, ...] = ()

    def of(self, boxes: Sequence[str]) -> Floats:
        """Return each box's price or its mean, and NaN where there is none."""
        if self.flat is not None:
            return np.full(len(boxes), self.flat)
        return np.array([self.by_box.get(box, np.nan) for box in boxes], np.float64)


def given_prices(options: ReadOptions) -> GivenPrices | None:
    """Read ``probe_cost`` or ``probe_costs``."""
    given = options.probe_cost if options.probe_costs is None else options.probe_costs
    if given is None:
        return None
    if isinstance(given, numbers.Number):
        return GivenPrices("--probe-cost", flat=checked_price(given, "--probe-cost"))
    if isinstance(given, pd.Series) or (
        isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
    ):
        by_box = {
            str(box): checked_price(price, f"The price of box {shown(str(box))}")
            for box, price in given.items()
        }
        return GivenPrices("probe_cost", by_box=by_box)
    if isinstance(given, list | tuple | np.ndarray) and all(map(np.isscalar, given)):
        raise InputError("A list of prices does not say whose they are. Give {box: price}.")
    wanted = wanted_by(options) | keys_of(_WORDS_FOR_PRICE)
    sheet = load(given, wanted, options.for_side_table(keep_header=True))
    return replace(_read(sheet, options), notes=sheet.notes)


def _read(sheet: Sheet, options: ReadOptions) -> GivenPrices:
    box = sheet.find(options.box_column, "box")
    price = sheet.find(options.probe_cost_column, *_WORDS_FOR_PRICE)
    scenario = sheet.find(options.scenario_column, "scenario")
    syntax = replace(options.for_side_table(), repeats=options.repeats)
    if box is None and price is None:
        ignored = [name for name in options.ignore_columns if sheet.find(name)]
        shape = replace(syntax, layout="wide", scenario_column=scenario, ignore_columns=ignored)
        return _by_scenario(sheet, find_layout(sheet, shape), syntax)
    box = box or sheet.index
    if box is None or price is None:
        missing = "box" if box is None else "probe_cost"
        raise sheet.absent(missing, "A list of prices has the columns box and probe_cost.")
    if scenario is not None:
        roles = {"scenario": scenario, "box": box, "probe_cost": price}
        return _by_scenario(sheet, Layout(roles), syntax)
    prices = read_prices(sheet, [price], options)[:, 0]
    names = read_names(sheet, box).by_row()
    rows = pd.DataFrame({"box": names, "price": prices})
    sheet.refuse(
        (rows.duplicated("box") & ~rows.duplicated()).to_numpy(),
        box,
        "the box {} has another price in an earlier row. Keep one.",
    )
    listed = {name: float(p) for name, p in zip(names, prices, strict=True) if not np.isnan(p)}
    return GivenPrices(sheet.label, by_box=listed)


def _by_scenario(sheet: Sheet, layout: Layout, options: ReadOptions) -> GivenPrices:
    roles = {r: h for r, h in layout.roles.items() if r in ("scenario", "box", "probe_cost")}
    grid = Grid(sheet, replace(layout, roles=roles), options, holds="probe_cost")
    prices = grid.cells["probe_cost"]
    means = box_means(grid.boxes, prices, np.ones(len(prices)))
    by_box = {box: float(mean) for box, mean in means.items()}
    if layout.anonymous and len(prices) == 1:
        return GivenPrices(sheet.label, by_box=by_box)
    rows = pd.DataFrame(prices, as_index(grid.scenarios.labels), list(grid.boxes), copy=False)
    keyed = Keyed(sheet.label, rows, not layout.anonymous, sheet.numbered)
    return GivenPrices(sheet.label, by_box=by_box, by_scenario=keyed)
