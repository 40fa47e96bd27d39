"""Pivoting a sheet's rows into matrices of scenarios by boxes. Blanks are left as NaN."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Bools, Floats, Ints, row_blocks
from ..cells.agreement import by_reference, refitted_comparison
from ..cells.context import SPELT, features_of, read_texts
from ..cells.names import Names, as_index, read_masked, read_names
from ..cells.roles import BY_CELL, FLAGS
from ..cells.times import read_times
from ..declared import ANSWER_CODE, PRESOLVED_PREFIX, SIGNAL_PREFIX, SPELLING_PREFIX, USAGE_PREFIX
from ..formats.limits import check_boxes, check_grid
from ..formats.sheet import Sheet, listed, mask, shown
from ..keyed import read_prices
from ..options import ReadOptions
from .layout import LONG_ADVICE, Layout
from .scenarios import CELL_FIELDS, NO_TIME, ScenarioTable
from .values import ValueReader
from .verdicts import first_alike

_ByRole = dict[str, Floats]


class Grid:
    """A pivoted sheet. Its values have the role ``holds``; ``points`` is as for ValueReader.

    Attributes:
        cells: A matrix for each role of ``BY_CELL`` that the log has, and for its answers and
            signals, with NaN for a blank.
        counts: How often each assumption was made, by name.
        answered: If no verdicts were read, each row's box and its cost or running time, which is
            not finite unless the row counts as an answer.
        times: Each scenario's time, once ``table`` has read them.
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
        self.values = ValueReader(sheet, layout, options, points)
        self.counts: Counter[str] = Counter(rows=len(sheet))
        if "scenario" in self.roles:
            self.scenarios = read_masked(sheet, self.roles["scenario"])
        else:
            numbers = np.arange(len(sheet), dtype=np.int32)
            self.scenarios = Names(pa.array(numbers).cast(pa.large_string()), numbers)
        self.height = len(self.scenarios.labels)
        self.answered: tuple[Ints, Floats] | None = None
        self.times = self.time_spans = np.zeros(1)
        self.notes: list[str] = []
        self.boxes, self.cells = self._wide(holds) if layout.is_wide else self._long(holds)

    def table(self, boxes: tuple[str, ...]) -> ScenarioTable:
        """Return the scenarios over these boxes, with all that the sheet says of each."""
        hidden = self.layout.hidden
        if hidden and hidden.reference_box is not None:
            if hidden.reference_box not in self.boxes and not self.sheet.metadata.unobserved:
                raise InputError(
                    f"{self.sheet.label} has no box {shown(hidden.reference_box)}, only "
                    f"{listed(self.boxes)}.{suggestion(hidden.reference_box, self.boxes)} "
                    "Correct --reference-box."
                )
            replies = self._replies(self.cells["answer"])
            if hidden.comparison and not self.sheet.metadata.stored:  # It is a policy's.
                hidden = replace(hidden, comparison=refitted_comparison(hidden.comparison, replies))
            costs, hidden = by_reference(self.cells["cost"], replies, self.boxes, hidden)
            self.cells["cost"] = costs
        cells = {role: _over(values, self.boxes, boxes) for role, values in self.cells.items()}
        if self.options.maximize:
            for block in row_blocks(cells["cost"]):
                np.subtract(0.0, block, out=block)  # Negating would turn 0 into -0.
                block[np.isinf(block)] = np.inf
        own: dict[str, Any] = {name: cells.get(role) for role, name in CELL_FIELDS.items()}
        own |= {CELL_FIELDS[role]: cells[role] == 1 for role in FLAGS if role in cells}
        if "answer" in cells:
            own["answers"] = first_alike(cells["answer"])
            if not (self.sheet.metadata.stored and self.roles["answer"] == ANSWER_CODE):
                own["replies"] = self._replies(cells["answer"])
        usage = (role for role in cells if role.startswith(USAGE_PREFIX))
        own["usage"] = {role.removeprefix(USAGE_PREFIX): cells[role] for role in sorted(usage)}
        if signals := [v for role, v in cells.items() if role.startswith(SIGNAL_PREFIX)]:
            own["signals"] = np.stack(signals, axis=2)
        own |= self._by_scenario() | {"context": self._context()} | self._steps()
        return ScenarioTable(
            boxes,
            as_index(self.scenarios.labels),
            maximize=bool(self.options.maximize),
            hidden=hidden,
            cutoff=self.options.cutoff or self.sheet.metadata.declared.cutoff,
            **own,
        )

    def _replies(self, numbers: Floats) -> NDArray[Any]:
        return self.values.texts[np.nan_to_num(numbers, nan=-1).astype(np.int64)]

    def _by_scenario(self) -> dict[str, Any]:
        """Return the fields of the table that have one value for each scenario."""
        own: dict[str, Any] = {"weights": np.ones(self.height)}
        if "weight" in self.roles:
            own["weights"] = self._required("weight", self._per_scenario("weight"))
        if "time" in self.roles:
            self.times, own["dated"] = self._times()
            own["times"] = self.times
        if "group" in self.roles:
            own["groups"] = self._groups()
        if "search_seed" in self.roles:
            own["seeds"] = self._per_scenario("search_seed")
        if "explored" in self.roles:
            rates = self._per_scenario("explored") * self._per_scenario("explore_rate")
            own["explored"] = np.nan_to_num(rates)
        return own

    def places(self) -> Ints:
        """Return how many scenarios come before each one in the sheet."""
        places = np.empty(self.height, np.int64)
        places[pd.unique(self.scenarios.codes)] = np.arange(self.height)
        return places

    def _long(self, holds: str) -> tuple[tuple[str, ...], _ByRole]:
        sheet = self.sheet
        names = read_names(sheet, self.roles["box"])
        check_boxes(sheet.label, len(names.labels), self.roles["box"], len(sheet))
        check_grid(sheet.label, self.height, len(names.labels), len(sheet))
        labels = names.labels.to_pylist()
        boxes = tuple(sorted(labels))
        column_of = {box: column for column, box in enumerate(boxes)}
        cells = self.scenarios.codes * np.int32(len(boxes))  # The limit on cells fits 32 bits.
        cells += np.array([column_of[box] for box in labels], np.int32)[names.codes]
        values = self.values.long_outcomes() | self.values.usage() if holds == "cost" else {}
        values |= {role: self.values.of(role) for role in BY_CELL[1:] if role in self.roles}
        for role in sorted(self.roles.keys() & FLAGS):
            values[role] = mask(sheet.column(role)).astype(np.float64)
        if holds == "cost" and self.layout.timed:
            values |= self.values.from_runtimes([self.roles["cost"]], values["cost"])
        if "latency" in values:  # A failure of unknown length does not last as long as an answer.
            untimed = np.isinf(values["cost"]) & np.isnan(values["latency"])
            values["latency"] = np.where(untimed, np.inf, values["latency"])
        if self.layout.doubtful and "cost" in self.roles and "success" not in self.roles:
            taken = values["probe_cost"] if self.layout.timed else 0.0
            self.answered = cells % np.int64(len(boxes)), values["cost"] + taken
        if "chance" in values and not sheet.metadata.stored:
            impossible = ~np.isnan(values["cost"]) & ~(values["chance"] > 0)
            fault = "this probe was made, so its chance must be above 0, got {}. Correct it."
            sheet.refuse(impossible, self.roles["chance"], fault)
        shape = self.height, len(boxes)
        if len(cells) == math.prod(shape) and (cells[:-1] < cells[1:]).all():  # As it is stored.
            own = {role: np.require(v, requirements=["C", "W"]) for role, v in values.items()}
            return boxes, {role: column.reshape(shape) for role, column in own.items()}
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

    def _wide(self, holds: str) -> tuple[tuple[str, ...], _ByRole]:
        boxes, codes = self.layout.boxes, self.scenarios.codes
        if holds == "probe_cost":
            by_row = {holds: read_prices(self.sheet, boxes, self.options)}
        elif self.layout.timed:
            by_row = self.values.from_runtimes(boxes, self.values.wide_costs())
        else:
            by_row = {holds: self.values.wide_costs()}
            if "probe_cost" in self.roles:
                by_row["probe_cost"] = np.repeat(
                    self.values.of("probe_cost")[:, None], len(boxes), 1
                )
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
        self, grids: _ByRole, boxes: Sequence[str], cells: Ints, rows: Ints, values: _ByRole
    ) -> None:
        """Reduce the rows that repeat a scenario and a box to one, and count what differed.

        Rows with equal values are copies, except in a mean: two runs may well have one result.
        """
        if self.options.maximize and "cost" in values:  # A failure is the least of all rewards.
            values["cost"] = np.where(np.isinf(values["cost"]), -np.inf, values["cost"])
        repeats, rule = pd.DataFrame({"cell": cells, **values}), self.options.repeats
        distinct = repeats.drop_duplicates()
        differing = distinct["cell"][distinct["cell"].duplicated()]
        if len(differing) and rule is None:
            second = int(differing.index[0])
            first = int((cells == cells[second]).argmax())
            raise self._conflict(rows[[first, second]], boxes[cells[second] % len(boxes)])
        chosen = _one_row_a_cell(repeats, list(values), rule)
        for role, grid in grids.items():
            grid.reshape(-1)[chosen["cell"].to_numpy()] = chosen[role].to_numpy()
        copies = 0 if rule == "mean" else len(repeats) - len(distinct)
        self.counts.update(copies=copies, conflicts=differing.nunique())

    def _conflict(self, rows: Ints, box: str) -> InputError:
        """Return the error for two rows that disagree, with any unused column that differs too."""
        pair, advice = self.sheet.take(rows), f" {LONG_ADVICE}" if self.layout.is_wide else ""
        for header in (h for h in self.layout.unused if h not in pair.repeated):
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

    def _per_scenario(self, role: str) -> Floats:
        values = self.values.of(role)
        return values[self._sources(self.roles[role], values, ~np.isnan(values))]

    def _required(self, role: str, values: Floats) -> Floats:
        fault = f"{{}} leaves the scenario without a {role}. Fill it in, or give --ignore-column."
        self.sheet.refuse(~np.isfinite(values)[self.scenarios.codes], self.roles[role], fault)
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
        names = read_masked(self.sheet, self.roles["group"], required=False)
        codes = names.codes[self._sources(self.roles["group"], names.codes, names.codes >= 0)]
        groups = Names(names.labels, codes).by_row()
        alone = np.flatnonzero(codes < 0)
        self.counts["blank groups"] = len(alone)
        groups[alone] = "scenario " + as_index(self.scenarios.labels.take(alone))
        return groups

    def _steps(self) -> dict[str, Any]:
        """Return the prices of the context that the log itself has, and where a step presolved."""
        prices, solved = [], []
        for step, header in self.layout.steps.items():
            values = read_prices(self.sheet, [header], self.options)[:, 0]
            rows = self._sources(header, values, ~np.isnan(values))
            fault = "{} leaves the scenario's context without a price. Fill it in."
            self.sheet.refuse(np.isnan(values[rows])[self.scenarios.codes], header, fault)
            prices.append(values[rows])
            if self.sheet.metadata.stored and PRESOLVED_PREFIX + step.name in self.sheet.headers:
                solved.append(mask(self.sheet.column(PRESOLVED_PREFIX + step.name))[rows])
        found: dict[str, list[Any]] = {"context_prices": prices, "presolved": solved}
        stacked = {name: np.column_stack(columns) for name, columns in found.items() if columns}
        return {"context_steps": tuple(self.layout.steps), **stacked}

    def _context(self) -> pd.DataFrame | None:
        columns: dict[str, Any] = {}
        for name, header in self.layout.context.items():
            if self.sheet.metadata.stored and name not in self.options.context_columns:
                known = mask(self.sheet.column(header).is_valid())
                sources = self._sources(header, known, known)
            else:
                codes = read_names(self.sheet, header, required=False).codes
                sources = self._sources(header, codes, codes >= 0)
            some = self.sheet.only(header).take(sources)
            texts = [header] if name in self.layout.texts else []
            frame, warnings = features_of(some, [header], self.options, texts)
            columns[name] = frame[header]
            if SPELT + header in frame:
                columns[SPELT + name] = frame[SPELT + header]
            if (
                self.sheet.metadata.stored
                and (stored := SPELLING_PREFIX + name) in self.sheet.headers
            ):
                columns[SPELT + name] = read_texts(self.sheet.only(stored).take(sources), stored)
            self.notes += warnings
        return pd.DataFrame(columns) if columns else None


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


def _over(values: Floats, own: tuple[str, ...], boxes: tuple[str, ...]) -> Floats:
    """Return the columns of ``boxes``, blank for those that are not among the matrix's own."""
    if own == boxes:
        return values
    return np.array(pd.DataFrame(values, columns=own).reindex(columns=boxes), np.float64, order="C")
