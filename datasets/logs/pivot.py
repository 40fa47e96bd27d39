"""From rows to a grid of scenarios and boxes, with blanks still blank."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats, Ints
from ..cells.names import Names, read_names
from ..cells.roles import BY_CELL
from ..cells.spellings import SPELT
from ..cells.times import read_times
from ..formats.limits import check_boxes, check_grid
from ..formats.parquet import PRESOLVED_PREFIX, SPELLING_PREFIX
from ..formats.sheet import Sheet, mask, shown
from ..keyed import read_prices
from ..options import ReadOptions
from ..side_tables.context import features_of
from .layout import LONG_ADVICE, Layout
from .repeats import settle
from .scenarios import NO_TIME
from .values import Values


class Grid:
    """A sheet in rows and columns. Its values are the role ``holds``; ``points`` is as for Values.

    Attributes:
        cells: A matrix for each role of ``BY_CELL`` that the log has, and for its answers and
            signals, with NaN for a blank.
        traits: One value a scenario, for weight, time, group, seed and explored.
        counts: How often each assumption was made, by name.
        answered: If no verdicts were read, each row's box and its cost or running time, which is
            not finite unless the row counts as an answer.
        time_spans: How far apart the times of each scenario's rows lie.
    """

    def __init__(
        self,
        sheet: Sheet,
        layout: Layout,
        options: ReadOptions,
        points: Sequence[str] | None = None,
        holds: str = "cost",
    ) -> None:
        self.sheet, self.layout, self.roles, self.options = sheet, layout, layout.roles, options
        self.values = Values(sheet, layout, options, points)
        self.counts: Counter[str] = Counter(rows=len(sheet))
        if "scenario" in self.roles:
            self.scenarios = read_names(sheet, self.roles["scenario"])
        else:
            numbers = np.arange(len(sheet), dtype=np.int32)
            self.scenarios = Names(pa.array(numbers).cast(pa.large_string()), numbers)
        self.height = len(self.scenarios.labels)
        self.answered: tuple[Ints, Floats] | None = None
        self.time_spans = np.zeros(1)
        self.boxes, self.cells = self._wide(holds) if layout.is_wide else self._long(holds)
        self.traits: dict[str, NDArray[Any]] = {}
        self.dated = False
        if "weight" in self.roles:
            self.traits["weight"] = self._required("weight", self._trait("weight"))
        if "time" in self.roles:
            self.traits["time"], self.dated = self._times()
        if "group" in self.roles:
            self.traits["group"] = self._groups()
        if "search_seed" in self.roles:
            self.traits["seed"] = self._trait("search_seed")
        if "explored" in self.roles:
            rates = self._trait("explored") * self._trait("explore_rate")
            self.traits["explored"] = np.nan_to_num(rates)
        self.context, doubts = self._context()
        self.context_prices, self.presolved = self._steps()
        self.notes = (*doubts, *self.values.notes)

    def places(self) -> Ints:
        """Return how many scenarios come before each one in the sheet."""
        places = np.empty(self.height, np.int64)
        places[pd.unique(self.scenarios.codes)] = np.arange(self.height)
        return places

    def _long(self, holds: str) -> tuple[tuple[str, ...], dict[str, Floats]]:
        sheet = self.sheet
        names = read_names(sheet, self.roles["box"])
        check_boxes(sheet.label, len(names.labels), self.roles["box"], len(sheet))
        check_grid(sheet.label, self.height, len(names.labels), len(sheet))
        labels = names.labels.to_pylist()
        boxes = tuple(sorted(labels))
        column_of = {box: column for column, box in enumerate(boxes)}
        cells = self.scenarios.codes * np.int32(len(boxes))  # The limit on cells fits 32 bits.
        cells += np.array([column_of[box] for box in labels], np.int32)[names.codes]
        values = self.values.long_outcomes() if holds == "cost" else {}
        values |= {role: self.values.of(role) for role in BY_CELL[1:] if role in self.roles}
        for role in {"absent", "blank_price"}.intersection(self.roles):
            values[role] = mask(sheet.column(role)).astype(np.float64)
        if holds == "cost" and self.layout.timed:
            values |= self.values.raced([self.roles["cost"]], values["cost"])
        if "latency" in values:  # A failure of unknown length does not last as long as an answer.
            untimed = np.isinf(values["cost"]) & np.isnan(values["latency"])
            values["latency"] = np.where(untimed, np.inf, values["latency"])
        if self.layout.doubtful and "success" not in self.roles:
            taken = values["probe_cost"] if self.layout.timed else 0.0
            self.answered = cells % np.int64(len(boxes)), values["cost"] + taken
        if "chance" in values and not sheet.facts.stored:
            sheet.refuse(
                ~np.isnan(values["cost"]) & ~(values["chance"] > 0),
                self.roles["chance"],
                "this probe was made, so its chance must be above 0, got {}. Correct it.",
            )
        shape = self.height, len(boxes)
        is_full = len(cells) == math.prod(shape)
        if is_full and (cells[:-1] < cells[1:]).all():  # As ingest stores it.
            return boxes, {
                r: np.require(v, None, ["C", "W"]).reshape(shape) for r, v in values.items()
            }
        grids = {role: np.full(shape, np.nan) for role in values}
        for role, grid in grids.items():
            grid.reshape(-1)[cells] = values[role]
        seen = np.zeros(self.height * len(boxes), np.bool_)
        seen[cells] = True
        if np.count_nonzero(seen) < len(cells):
            rows = np.flatnonzero(np.bincount(cells)[cells] > 1)
            repeated = {role: column[rows] for role, column in values.items()}
            self._settle(grids, boxes, cells[rows].astype(np.int64), rows, repeated)
        return boxes, grids

    def _wide(self, holds: str) -> tuple[tuple[str, ...], dict[str, Floats]]:
        boxes, codes = self.layout.boxes, self.scenarios.codes
        by_row = {holds: self.values.grid(holds)}
        if holds == "cost" and self.layout.timed:
            by_row = self.values.raced(boxes, by_row["cost"])
        elif "probe_cost" in self.roles and holds == "cost":
            prices = self.values.of("probe_cost")
            by_row["probe_cost"] = np.repeat(prices[:, None], len(boxes), axis=1)
        if (codes[:-1] < codes[1:]).all():
            return boxes, by_row
        row_of = np.empty(self.height, np.int64)
        row_of[codes] = np.arange(len(codes))
        grids = {role: values[row_of] for role, values in by_row.items()}
        if self.height < len(codes):
            repeated = np.flatnonzero(np.bincount(codes)[codes] > 1)
            # A file that lacks a box says nothing about it.
            partial = np.array([box in self.sheet.lacking for box in boxes])
            positions, columns = np.nonzero(~(np.isnan(by_row[holds][repeated]) & partial))
            rows = repeated[positions]
            values = {role: grid[rows, columns] for role, grid in by_row.items()}
            self._settle(grids, boxes, codes[rows] * len(boxes) + columns, rows, values)
        return boxes, grids

    def _settle(
        self,
        grids: Mapping[str, Floats],
        boxes: Sequence[str],
        cells: Ints,
        rows: Ints,
        values: dict[str, Floats],
    ) -> None:
        rules = "first or last" if self.layout.hidden else "mean, min, first or last"

        def conflict(first: int, second: int) -> InputError:
            scenario, box = divmod(int(cells[first]), len(boxes))
            name = shown(self.scenarios.labels[scenario].as_py())
            return InputError(
                f"{self.sheet.line(int(rows[second]))} disagrees with "
                f"{self.sheet.line(int(rows[first]))} on scenario {name} and box "
                f"{shown(boxes[box])}. Remove one, or give --repeats {rules}."
                + (f" {LONG_ADVICE}" if self.layout.is_wide else self._apart(rows[[first, second]]))
            )

        if self.options.maximize and "cost" in values:  # A failure is the least of all rewards.
            values["cost"] = np.where(np.isinf(values["cost"]), -np.inf, values["cost"])
        self.counts.update(settle(grids, cells, values, self.options.repeats, conflict))

    def _apart(self, rows: Ints) -> str:
        """Point to an unused column that tells two rows apart, as the turn of a dialogue would."""
        pair = self.sheet.take(rows)
        for header in (h for h in self.layout.unused if h not in pair.repeated):
            if len(set(map(str, pair.column(header).to_pylist()))) > 1:
                return (
                    f" They also differ in {shown(header)}. If such a column is part of a name, "
                    "give --scenario-column or --box-column once for each part."
                )
        return ""

    def _sources(self, header: str, values: NDArray[Any], known: Bools) -> Ints:
        """Return a row for each scenario that has its value if any has; refuse rows that differ."""
        codes = self.scenarios.codes
        sources = np.empty(self.height, np.int64)
        for rows in (np.flatnonzero(~known), np.flatnonzero(known)[::-1]):
            sources[codes[rows]] = rows
        self.sheet.refuse(
            known & (values != values[sources][codes]),
            header,
            "{} differs from an earlier row of the same scenario. This column has one value for "
            "each scenario: correct it, or give --ignore-column.",
        )
        return sources

    def _trait(self, role: str) -> Floats:
        values = self.values.of(role)
        return values[self._sources(self.roles[role], values, ~np.isnan(values))]

    def _required(self, role: str, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            self.sheet.refuse(
                ~np.isfinite(values)[self.scenarios.codes],
                self.roles[role],
                f"{{}} leaves the scenario without a {role}. Fill it in, or give --ignore-column.",
            )
        return values

    def _times(self) -> tuple[Floats, bool]:
        times, dated = read_times(self.sheet, self.roles["time"], self.options)
        codes = self.scenarios.codes
        earliest = np.full(self.height, np.inf)
        np.minimum.at(earliest, codes, np.where(np.isnan(times), np.inf, times))
        if not dated:  # Dates differ from probe to probe; plain numbers that do may be durations.
            self.time_spans = np.zeros(self.height)
            np.fmax.at(self.time_spans, codes, times - earliest[codes])
        if "explored" in self.roles:  # The records of earlier releases have no time.
            self.counts["no time"] = int(np.isinf(earliest).sum())
            earliest[np.isinf(earliest)] = NO_TIME
        return self._required("time", earliest), dated

    def _groups(self) -> NDArray[Any]:
        names = read_names(self.sheet, self.roles["group"], required=False)
        codes = names.codes[self._sources(self.roles["group"], names.codes, names.codes >= 0)]
        groups = Names(names.labels, codes).by_row()
        alone = np.flatnonzero(codes < 0)
        self.counts["blank groups"] = len(alone)
        groups[alone] = [
            f"scenario {name}" for name in self.scenarios.labels.take(alone).to_pylist()
        ]
        return groups

    def _steps(self) -> tuple[Floats | None, Bools | None]:
        """Return the prices of the context that the log itself has, and where a step presolved."""
        prices, solved = [], []
        for step, header in self.layout.steps.items():
            values = read_prices(self.sheet, [header], self.options)[:, 0]
            rows = self._sources(header, values, ~np.isnan(values))
            fault = "{} leaves the scenario's context without a price. Fill it in."
            self.sheet.refuse(np.isnan(values[rows])[self.scenarios.codes], header, fault)
            prices.append(values[rows])
            if self.sheet.facts.stored and PRESOLVED_PREFIX + step.name in self.sheet.headers:
                solved.append(mask(self.sheet.column(PRESOLVED_PREFIX + step.name))[rows])
        return (
            np.column_stack(prices) if prices else None,
            np.column_stack(solved) if solved else None,
        )

    def _context(self) -> tuple[pd.DataFrame | None, tuple[str, ...]]:
        columns, notes = {}, list[str]()
        for name, header in self.layout.context.items():
            if self.sheet.facts.stored and name not in self.options.context_columns:
                known = mask(self.sheet.column(header).is_valid())
                sources = self._sources(header, known, known)
            else:
                codes = read_names(self.sheet, header, required=False).codes
                sources = self._sources(header, codes, codes >= 0)
            some = self.sheet.only(header).take(sources)
            texts = [header] if name in self.layout.texts else []
            frame, doubts = features_of(some, [header], self.options, texts)
            columns[name] = frame[header]
            if SPELT + header in frame:
                columns[SPELT + name] = frame[SPELT + header]
            if self.sheet.facts.stored and (stored := SPELLING_PREFIX + name) in self.sheet.headers:
                spelt = read_names(self.sheet.only(stored).take(sources), stored, required=False)
                columns[SPELT + name] = pd.Series(spelt.by_row(), dtype="str")
            notes += doubts
        return pd.DataFrame(columns) if columns else None, tuple(notes)
