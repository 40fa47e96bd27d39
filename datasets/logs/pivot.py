"""Pivoting a sheet's rows into matrices of scenarios by boxes. Blanks are left as NaN."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats, Ints
from ..cells.names import Names, read_masked, read_names
from ..formats.limits import check_boxes, check_grid
from ..formats.sheet import Sheet, shown
from ..options import ReadOptions
from .layout import Layout
from .summary import LogSummary
from .wide import LONG_ADVICE

ByRole = dict[str, Floats]


class Pivot:
    """The scenario that each row of a sheet belongs to, and in a long log its box.

    Attributes:
        boxes: Their names, sorted.
        columns: In a long log, each row's place among them.
        summary: It collects what is assumed while the sheet is read.
    """

    def __init__(self, sheet: Sheet, layout: Layout, options: ReadOptions) -> None:
        self.sheet, self.layout, self.options = sheet, layout, options
        self.summary = LogSummary(notes=[*sheet.notes, *layout.notes])
        self.summary.counts["rows"] = len(sheet)
        if "scenario" in layout.roles:
            self.scenarios = read_masked(sheet, layout.roles["scenario"])
        else:
            numbers = np.arange(len(sheet), dtype=np.int32)
            self.scenarios = Names(pa.array(numbers).cast(pa.large_string()), numbers)
        self.height, self.boxes = len(self.scenarios.labels), layout.boxes
        if not layout.is_wide:
            names = read_names(sheet, layout.roles["box"])
            check_boxes(sheet.label, len(names.words), layout.roles["box"], len(sheet))
            check_grid(sheet.label, self.height, len(names.words), len(sheet))
            self.boxes = tuple(sorted(names.words))
            ranks = np.argsort(np.argsort(np.array(names.words, object)))
            self.columns: NDArray[Any] = ranks.astype(np.int32)[names.codes]

    def places(self) -> Ints:
        """Return how many scenarios come before each one in the sheet."""
        return np.argsort(pd.unique(self.scenarios.codes))

    def row_of_each(self, header: str, values: NDArray[Any], known: Bools) -> Ints:
        """Return a row for each scenario that has its value if any has; refuse rows that differ."""
        codes, found = self.scenarios.codes, np.empty(self.height, np.int64)
        for rows in (np.flatnonzero(~known), np.flatnonzero(known)[::-1]):
            found[codes[rows]] = rows
        self.sheet.refuse(
            known & (values != values[found][codes]),
            header,
            "{} differs from an earlier row of the same scenario. This column has one value for "
            "each scenario: correct it, or give --ignore-column.",
        )
        return found

    def matrices(self, values: ByRole) -> ByRole:
        """Arrange the values of the rows. The first role decides among rows that repeat a probe."""
        codes, width = self.scenarios.codes, len(self.boxes)
        # A row fills one cell or, in a wide log, a whole row. The limit on cells fits 32 bits.
        places = codes if self.layout.is_wide else codes * np.int32(width) + self.columns
        size = self.height if self.layout.is_wide else self.height * width
        if len(places) == size and (places[:-1] < places[1:]).all():  # As it is stored.
            own = {role: np.require(v, requirements=["C", "W"]) for role, v in values.items()}
            return {role: cells.reshape(-1, width) for role, cells in own.items()}
        grids = {role: np.full((self.height, width), np.nan) for role in values}
        for role, grid in grids.items():
            grid.reshape(size, -1)[places] = values[role]
        seen = np.zeros(size, np.bool_)
        seen[places] = True
        if np.count_nonzero(seen) < len(places):
            rows = np.flatnonzero(np.bincount(places)[places] > 1)
            chosen = self._settled(rows, places[rows], {r: v[rows] for r, v in values.items()})
            for role, grid in grids.items():
                grid.flat[chosen["cell"]] = chosen[role]
        return grids

    def _settled(self, rows: Ints, places: NDArray[Any], values: ByRole) -> pd.DataFrame:
        """Reduce the rows that repeat a scenario and a box to one, and count what differed.

        Rows with equal values are copies, except in a mean: two runs may well have one result.
        """
        first = next(iter(values.values()))
        # A wide file that lacks a box says nothing about it.
        lacking = [box in self.sheet.lacking for box in self.layout.boxes] or [False]
        positions, columns = np.nonzero(~(np.isnan(first) & lacking))
        cells, rule = places[positions] * first.shape[1] + columns, self.options.repeats
        by_role = {role: own[positions, columns] for role, own in values.items()}
        repeats = pd.DataFrame({"cell": cells, **by_role})
        if self.options.maximize:  # A failure is the least of all rewards.
            repeats["cost"] = repeats["cost"].replace(np.inf, -np.inf)
        distinct = repeats.drop_duplicates()
        differing = distinct["cell"][distinct["cell"].duplicated()]
        if len(differing) and rule is None:
            second = differing.index[0]
            pair = positions[[(cells == cells[second]).argmax(), second]]
            raise self._conflict(rows[pair], self.boxes[cells[second] % len(self.boxes)])
        copies = 0 if rule == "mean" else len(repeats) - len(distinct)
        self.summary.counts.update(copies=copies, conflicts=differing.nunique())
        return _one_row_a_cell(repeats, list(values), rule)

    def _conflict(self, rows: Ints, box: str) -> InputError:
        """Return the error for two rows that disagree, with any unused column that differs too."""
        pair, advice = self.sheet.take(rows), f" {LONG_ADVICE}" if self.layout.is_wide else ""
        for header in self.layout.unused:
            if not advice and len(set(map(str, pair.column(header).to_pylist()))) > 1:
                advice = (
                    f" They also differ in {shown(header)}. If such a column is part of a name, "
                    "give --scenario-column or --box-column once for each part."
                )
        name = shown(self.scenarios.labels[self.scenarios.codes[rows[0]]].as_py())
        rules = "first or last" if self.layout.hidden else "mean, min, first or last"
        return InputError(
            f"{pair.line(1)} disagrees with {pair.line(0)} on scenario {name} and box "
            f"{shown(box)}. Remove one, or give --repeats {rules}.{advice}"
        )


def _one_row_a_cell(rows: pd.DataFrame, roles: list[str], rule: str | None) -> pd.DataFrame:
    """Apply ``--repeats`` to rows in the file's order. A row with a value beats one without."""
    if rule == "mean":
        rows = rows.sort_values(["cell", *roles])  # So that the order of the file does not show.
        cells, codes = np.unique(rows["cell"], return_inverse=True)
        sums = pd.DataFrame({role: np.bincount(codes, rows[role].fillna(0)) for role in roles})
        known = pd.DataFrame({role: np.bincount(codes, rows[role].notna()) for role in roles})
        return (sums / known).assign(cell=cells)
    if rule in ("min", "max"):
        rows = rows.sort_values(roles, ascending=[rule == "min" or r != roles[0] for r in roles])
    elif rule == "last":
        rows = rows[::-1]
    return rows.sort_values(roles[0], key=pd.isna, kind="stable").drop_duplicates("cell")
