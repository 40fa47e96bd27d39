"""The column by which results are broken down."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....datasets.cells.context import CODE, MOST_LABELS, MOST_NUMBERS
from ....datasets.logs.scenarios import Ints, ScenarioTable
from ....features.spread import Spread
from ....policies.common.errors import InputError
from ....policies.common.options import suggestion
from ....policies.common.words import figure
from ....policies.search.context import category_name

BLANK = "(blank)"
_RANGES = 5
_DAY = 86_400


def column_of(table: ScenarioTable, name: str) -> tuple[NDArray[Any], pd.Series | None]:
    """Return a column with one value a scenario, and the text of its numbers if that was kept."""
    context = pd.DataFrame() if table.context is None else table.context
    own = {"group": table.groups, "time": table.times, "weight": table.weights}
    columns: dict[str, Any] = {role: values for role, values in own.items() if values is not None}
    columns = (
        {str(key): context[key] for key in context} | columns | {"scenario": table.shown_names()}
    )
    for key in name, *(key for key in columns if key.lower() == name.strip().lower()):
        if key in columns:
            is_own = key == "scenario" or own.get(key) is not None
            spellings = None if is_own or table.spellings is None else table.spellings.get(key)
            return np.asarray(columns[key]), spellings
    raise InputError(
        f"--by {name!r}: neither the log nor its context has such a column."
        f"{suggestion(name, columns)} Name a column that has one value for each scenario."
    )


def numbers_in(table: ScenarioTable, name: str) -> Spread:
    """Return the spread of a column's numbers, which is empty if it holds text or codes."""
    values, spellings = column_of(table, name)
    if values.dtype.kind not in "iuf" or (
        spellings is not None and spellings.str.match(CODE).any()
    ):
        return Spread()
    numbers = values[np.isfinite(values)].astype(float)
    return Spread.of(numbers, np.ones(len(numbers)))


@dataclass(frozen=True)
class Labels:
    """Sorts scenarios by the value of a column, or by its range if ``edges`` are given."""

    column: str
    edges: tuple[float, ...] = ()
    dated: bool = False

    @classmethod
    def of(cls, column: str, numbers: Spread, dated: bool) -> "Labels":
        """Cut the column into ranges of about equal counts if it has many distinct numbers."""
        dated = dated and column == "time"
        if len(numbers.values) <= MOST_NUMBERS:
            return cls(column, (), dated)
        edges = {numbers.quantile(part / _RANGES) for part in range(1, _RANGES)}
        return cls(column, tuple(sorted(edges)), dated)

    def split(self, table: ScenarioTable) -> Iterator[tuple[str, Ints]]:
        """Yield each label with the positions of its scenarios."""
        values, spellings = column_of(table, self.column)
        if self.edges:
            names = [*self._ranges(), BLANK]
            codes = np.where(np.isnan(values), len(names) - 1, np.searchsorted(self.edges, values))
        else:
            if spellings is not None:
                values = np.where(spellings.isna(), values, spellings.to_numpy(dtype=object))
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            check_count(self.column, len(distinct))
            names = [self._name(value) for value in distinct.tolist()]
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield names[codes[rows[0]]], rows

    def rank(self, label: str) -> tuple[bool, float, str]:
        """Order labels as a person would: ranges and numbers by size, and blanks last."""
        if self.edges and label != BLANK:
            return False, self._ranges().index(label), label
        try:
            return False, float(np.nan_to_num(float(label))), label
        except ValueError:
            return label == BLANK, np.inf, label

    def _ranges(self) -> list[str]:
        for digits in 4, 8, 17:
            ends = [self._date(edge) or figure(edge, digits) for edge in self.edges]
            if len(set(ends)) == len(ends):
                break
        inner = [f"over {low} to {high}" for low, high in pairwise(ends)]
        return [f"up to {ends[0]}", *inner, f"over {ends[-1]}"]

    def _name(self, value: Any) -> str:
        return self._date(value) or category_name(value) or BLANK

    def _date(self, value: Any) -> str | None:
        if not self.dated:
            return None
        moment = pd.Timestamp(round(value * 1e6), unit="us")
        return str(moment) if value % _DAY else str(moment.date())


def check_count(column: str, count: int) -> None:
    """Refuse a column with too many values to list."""
    if count > MOST_LABELS:
        raise InputError(
            f"--by {column!r} has more than {MOST_LABELS:,} values, so it is probably an ID. "
            "Name a coarser column, or write each search to a file with --out."
        )
