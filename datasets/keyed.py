"""Tables by scenario that come beside a log, from a user or from a tool's own files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..policies.common.errors import InputError
from .arrays import Floats
from .cells.numbers import NumberReader
from .cells.roles import check_range, check_size
from .declared import ContextStep
from .formats.sheet import Sheet, shown
from .options import ReadOptions


@dataclass(frozen=True, eq=False)
class Keyed:
    """A side table with one row for each scenario.

    Attributes:
        rows: Indexed by scenario name, or by row number if the table has no names.
        named: Whether it has names.
        numbered: Whether row numbers may stand for names, as a DataFrame's index does.
    """

    label: str
    rows: pd.DataFrame
    named: bool
    numbered: bool
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class StepPrices:
    """Prices that are given beside a log.

    Attributes:
        steps: Their columns may be a placeholder, until the context is known.
        means: Each step's price wherever ``by_scenario`` has none.
        by_scenario: A column for each step.
        presolved: Like the rows of ``by_scenario``: whether the step did the job itself.
    """

    label: str
    steps: tuple[ContextStep, ...]
    means: Floats
    by_scenario: Keyed | None = None
    presolved: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, steps: Sequence[ContextStep], side: Keyed) -> Self:
        """Take the prices from a table that has a column for each step."""
        prices = side.rows.to_numpy(np.float64)
        known = (~np.isnan(prices)).sum(axis=0)
        if not known.all():
            raise InputError(
                f"{side.label} has no price for {shown(steps[int(known.argmin())].name)}. A blank "
                "is not free: enter a price, or 0."
            )
        means = np.nansum(np.sort(prices, axis=0), axis=0) / known  # In an order of their own.
        return cls(side.label, tuple(steps), means, side, notes=side.notes)


def read_prices(sheet: Sheet, headers: Sequence[str], options: ReadOptions) -> Floats:
    """Return columns of prices side by side, with NaN for a blank."""
    prices = NumberReader(sheet, headers, options).read_grid()
    check_range(sheet, headers, prices, "probe_cost")
    check_size(sheet, headers, prices, "probe_cost")
    return prices
