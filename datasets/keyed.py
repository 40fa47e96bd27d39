"""The context and prices that come beside a log, from a user or from a tool's own files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..policies.common.errors import InputError
from .arrays import Floats
from .cells.names import as_index, read_masked
from .cells.numbers import NumberReader
from .cells.roles import check_values
from .declared import ContextStep
from .formats.sheet import Sheet, shown
from .options import ReadOptions


@dataclass(frozen=True, eq=False)
class SideTable:
    """Values that are joined to a log's scenarios.

    Attributes:
        rows: Indexed by scenario name, or by row number if the table has no names. It is empty
            if the values are the same in every scenario.
        named: Whether it has names.
        numbered: Whether row numbers may stand for names, as a DataFrame's index does.
        means: The price of each box or step, wherever ``rows`` has none.
        flat: The price of those that ``means`` lacks, or NaN.
        steps: The steps of a context whose prices these are. Their columns may be a placeholder.
        presolved: Like ``rows``: whether the step did the job itself.
    """

    label: str
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    named: bool = True
    numbered: bool = False
    notes: tuple[str, ...] = ()
    means: Mapping[str, float] = field(default_factory=dict)
    flat: float = np.nan
    steps: tuple[ContextStep, ...] = ()
    presolved: pd.DataFrame | None = None

    @property
    def by_scenario(self) -> bool:
        """Whether the values differ by scenario, and so are in ``rows``."""
        return len(self.rows.columns) > 0

    def prices(self, names: Sequence[str]) -> Floats:
        """Return the price or the mean price of each box or step, and NaN where there is none."""
        return np.array([self.means.get(name, self.flat) for name in names], np.float64)

    def pricing(self, steps: Sequence[ContextStep]) -> Self:
        """Return the table as the prices of steps, for each of which it has a column."""
        prices, names = self.rows.to_numpy(np.float64), [step.name for step in steps]
        known = (~np.isnan(prices)).sum(axis=0)
        if not known.all():
            raise InputError(
                f"{self.label} has no price for {shown(names[int(known.argmin())])}. A blank is "
                "not free: enter a price, or 0."
            )
        means = np.nansum(np.sort(prices, axis=0), axis=0) / known  # In an order of their own.
        return replace(self, steps=tuple(steps), means=dict(zip(names, means, strict=True)))


def keyed(sheet: Sheet, key: str | None, rows: pd.DataFrame, compared: Sequence[Any]) -> SideTable:
    """Index a sheet's values by its column ``key``. Repeats must agree in ``compared``."""
    named = key is not None and not (sheet.numbered and key == sheet.index)
    if key is None:
        rows = rows.set_axis(rows.index.astype(str))
    else:
        names = read_masked(sheet, key)
        rows = rows.set_axis(as_index(names.labels.take(names.codes)))
        if rows.index.has_duplicates:
            copies = rows[list(compared)].assign(**{"": names.codes}).duplicated().to_numpy()
            fault = "the scenario {} has an earlier row with other values. Keep one row for it."
            sheet.refuse(rows.index.duplicated() & ~copies, key, fault)
            rows = rows[~copies]
    return SideTable(sheet.label, rows, named, sheet.numbered, sheet.notes)


def read_prices(sheet: Sheet, headers: Sequence[str], options: ReadOptions) -> Floats:
    """Return columns of prices side by side, with NaN for a blank."""
    prices = NumberReader(sheet, headers, options).read_grid(headers)
    check_values(sheet, headers, prices, "probe_cost")
    return prices


def check_joinable(side: SideTable, log: Sheet, anonymous: bool, scenarios: pd.Index) -> None:
    """Refuse a side table that can be matched to the log neither by name nor row by row."""
    if not side.named and not anonymous:
        if not side.numbered or (side.rows.index.get_indexer(scenarios) < 0).any():
            raise InputError(
                f"{side.label} has no column 'scenario', so its rows cannot be matched to the "
                "log's. Add one, with the same names."
            )
    elif anonymous and side.named and not log.numbered:
        raise InputError(
            f"{log.label} has no column 'scenario', so the rows of {side.label} cannot be matched "
            "to it. Add one, or name it with --scenario-column."
        )
    elif anonymous and not side.named and len(side.rows) != len(log):
        raise InputError(
            f"{side.label} has {len(side.rows):,} rows and the log has {len(log):,}. Without a "
            "column 'scenario' they are matched row by row, so add one to both."
        )
