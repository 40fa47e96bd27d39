"""From a sheet to a draft of a ScenarioTable.

A log is read in three steps, so that it may come in parts. ``Reader.draft`` does what needs only
the scenarios at hand. ``conclude`` checks the summary that all drafts add up to. ``finish`` fills
a draft's blanks from that summary.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ..declared import LogMetadata
from ..formats.sheet import Sheet, keys_of
from ..keyed import SideTable, check_joinable
from ..loading import load
from ..options import ReadOptions
from .ambiguities import in_cells, in_columns
from .context import given_step_prices, read_context, with_context, with_step_prices, with_steps
from .layout import Layout, find_layout
from .pivot import Pivot
from .prices import Tariff, given_prices, with_prices
from .scenarios import ScenarioTable
from .summary import LogSummary
from .tabulating import tabulate
from .values import ValueReader


@dataclass(frozen=True, eq=False)
class Reading:
    """Some scenarios, with how they were understood.

    In a draft the blanks are still NaN, and the arrays are the reader's own to change.

    Attributes:
        names: If the reader keeps places, every scenario of a whole log, in the input's order.
        tool: The name of the program that wrote the log, if that was recognised.
        origins: For each role, what it was taken from in that program's files.
    """

    label: str
    table: ScenarioTable
    summary: LogSummary
    layout: Layout
    names: pd.Index | None
    tool: str | None = None
    origins: Mapping[str, str] = field(default_factory=dict)

    @property
    def missing(self) -> str:
        """What a blank cost means."""
        return self.summary.missing


@dataclass(frozen=True, eq=False)
class Reader:
    """The user's options, what the log's first sheet says of it, and the tables beside it.

    Attributes:
        sides: By the words of a message: the "context", "prices" and "context's prices".
        points: As for ``ValueReader``.
        placed: Whether tables get their ``places``.
    """

    label: str
    options: ReadOptions
    metadata: LogMetadata
    layout: Layout
    sides: Mapping[str, SideTable]
    points: Sequence[str] | None = None
    placed: bool = False

    @classmethod
    def of(cls, sheet: Sheet, options: ReadOptions, context: Sheet | None = None) -> Self:
        """Find a sheet's layout and read the side tables. ``context`` is one that a tool wrote."""
        layout, maximize = find_layout(sheet, options), options.maximize or sheet.metadata.maximize
        ignored = (*options.ignore_columns, *layout.remarks)
        options = replace(options, maximize=maximize, ignore_columns=ignored)
        # The side tables may call the scenario what the log does.
        beside = replace(options, scenario_column=layout.roles.get("scenario"))
        if options.context is not None:
            wanted = keys_of(["scenario", beside.scenario_column])
            context = load(options.context, wanted, options.for_side_table())
        sides = {
            "prices": given_prices(beside),
            "context": None if context is None else read_context(context, beside),
            "context's prices": given_step_prices(beside),
        }
        if isinstance(tariff := sides["prices"], Tariff) and not layout.is_wide:
            units = (*options.usage_columns, *filter(sheet.find, tariff.rates.columns))
            options = replace(options, usage_columns=units)
            layout = find_layout(sheet, options)
        given = {what: side for what, side in sides.items() if side}
        return cls(sheet.label, options.without_side_tables(), sheet.metadata, layout, given)

    @property
    def keyed(self) -> dict[str, SideTable]:
        """The side tables that have a row for each scenario."""
        return {what: side for what, side in sorted(self.sides.items()) if side.by_scenario}

    def draft(
        self, sheet: Sheet, boxes: tuple[str, ...] | None = None, is_alone: bool = False
    ) -> Reading:
        """Arrange a sheet, which may be alone the whole log.

        ``boxes`` are those of the whole log. They are known once its rows have all been tested.
        """
        layout = self.layout if is_alone else find_layout(sheet, self.options)
        pivot = Pivot(sheet, layout, self.options)
        summary, values = pivot.summary, ValueReader(pivot, self.points)
        summary.ignored = set(self.options.ignore_boxes).intersection(pivot.boxes)
        summary.boxes = set(pivot.boxes) - summary.ignored
        if boxes is not None and not summary.boxes.issubset(boxes):
            raise InputError(f"{self.label} changed while it was read. Run the command again.")
        is_tested = boxes is None and not layout.ours
        cells = values.of_probes()
        if is_tested:
            summary.ambiguities += in_columns(pivot, cells)
        cells = pivot.matrices(cells)
        table = tabulate(pivot, values, cells, boxes or tuple(sorted(summary.boxes)))
        table = replace(table, places=pivot.places() if self.placed else None)
        names = table.in_input_order().scenarios if self.placed and is_alone else None
        summary.counts["zero weights"] = int((table.weights == 0).sum())
        if summary.counts["zero weights"]:
            table = table.take(np.flatnonzero(table.weights))
        table = self._with_side_tables(table, pivot)
        if is_tested and table.costs.size:
            summary.ambiguities += in_cells(pivot, table)
        summary.count(table, is_alone)
        return Reading(self.label, table, summary, layout, names)

    def _with_side_tables(self, table: ScenarioTable, pivot: Pivot) -> ScenarioTable:
        summary, layout = pivot.summary, pivot.layout
        for what, side in self.keyed.items():
            check_joinable(side, pivot.sheet, layout.anonymous, table.scenarios)
            summary.counts[f"no {what}"] = int(
                (side.rows.index.get_indexer(table.scenarios) < 0).sum()
            )
            if not side.named and not layout.anonymous:
                summary.notes.append(
                    f"{side.label} has no column 'scenario', so its index names the scenarios."
                )
        table = with_prices(table, self.sides.get("prices"), self.options, summary.notes)
        table = with_context(table, self.sides.get("context"), pivot)
        if prices := self.sides.get("context's prices"):
            table = with_step_prices(table, prices, summary.counts)
        table, notes = with_steps(table, (prices or self).label)
        summary.notes += notes
        return table
