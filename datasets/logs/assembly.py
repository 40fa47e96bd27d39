"""From a sheet to a ScenarioTable, in steps, so that a log may come in parts.

``Reader.draft`` does what needs only the scenarios at hand. ``Reader.conclude`` checks the summary
that all drafts add up to. ``Reader.finish`` fills a draft's blanks from that summary.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...policies.common.credentials import redacted
from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ...policies.search.recording import check_box_names
from ..arrays import Ints
from ..cells.names import as_index
from ..cells.roles import resembled
from ..declared import LogMetadata
from ..formats.sheet import Sheet, header_key, keys_of, listed, shown
from ..keyed import SideTable, check_joinable
from ..loading import load
from ..options import ReadOptions
from .ambiguities import ambiguities
from .context import (
    given_step_prices,
    read_context,
    with_context,
    with_spellings,
    with_step_prices,
    with_steps,
)
from .layout import Layout, find_layout
from .pivot import Grid
from .prices import filled, given_prices, mean_prices, with_filled_prices, with_prices, with_scale
from .scenarios import ScenarioTable, blank_costs, fail_blanks, with_absent
from .summary import LogSummary
from .tariffs import Tariff
from .verdicts import unseen

_STRIPE_CELLS, _FEWEST_BOXES = 1 << 19, 64


@dataclass(frozen=True, eq=False)
class Reading:
    """Some scenarios, with how they were understood.

    In a draft the blanks are still NaN, and the arrays are the reader's own to change.

    Attributes:
        missing: What a blank cost means.
        names: If the reader keeps places, every scenario of a whole log, in the input's order.
        tool: The name of the program that wrote the log, if that was recognised.
        origins: For each role, what it was taken from in that program's files.
    """

    label: str
    table: ScenarioTable
    summary: LogSummary
    layout: Layout
    missing: str
    names: pd.Index | None
    tool: str | None = None
    origins: Mapping[str, str] = field(default_factory=dict)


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
            layout = replace(find_layout(sheet, options), notes=layout.notes)
        given = {what: side for what, side in sides.items() if side}
        return cls(sheet.label, options.without_side_tables(), sheet.metadata, layout, given)

    @property
    def keyed(self) -> dict[str, SideTable]:
        """The side tables that have a row for each scenario."""
        return {what: side for what, side in sorted(self.sides.items()) if side.by_scenario}

    def missing(self, summary: LogSummary) -> str:
        """Return what a blank means. A log whose probes were cut off is a partial one."""
        is_partial = self.metadata.unobserved or "chance" in self.layout.roles
        usual = "unobserved" if is_partial or summary.counts["unfinished"] else "unavailable"
        return self.options.missing or usual

    def draft(
        self, sheet: Sheet, boxes: tuple[str, ...] | None = None, is_alone: bool = False
    ) -> Reading:
        """Arrange a sheet, over ``boxes`` if those are known. It may be alone the whole log."""
        layout = self.layout if is_alone else find_layout(sheet, self.options)
        grid = Grid(sheet, layout, self.options, self.points)
        ignored = set(self.options.ignore_boxes).intersection(grid.boxes)
        own = tuple(box for box in grid.boxes if box not in ignored)
        if boxes is not None and not set(own).issubset(boxes):
            raise InputError(f"{self.label} changed while it was read. Run the command again.")
        table = replace(grid.table(boxes or own), places=grid.places() if self.placed else None)
        notes = [*sheet.notes, *layout.notes, *grid.notes, *grid.values.notes]
        if table.hidden and table.hidden.comparison and table.hidden != layout.hidden:
            notes.append(
                f"There are no verdicts to check this by: {table.hidden.comparison.words()}"
            )
        summary = LogSummary(set(own), ignored, grid.counts, grid.values.verdicts, notes)
        names = table.in_input_order().scenarios if self.placed and is_alone else None
        if (table.weights == 0).any():
            summary.counts["zero weights"] = int((table.weights == 0).sum())
            table = table.take(np.flatnonzero(table.weights))
        for what, side in self.keyed.items():
            check_joinable(side, sheet, layout.anonymous, table.scenarios)
            rows = side.rows.index.get_indexer(table.scenarios)
            summary.counts[f"no {what}"] = int((rows < 0).sum())
            if not side.named and not layout.anonymous:
                notes.append(
                    f"{side.label} has no column 'scenario', so its index names the scenarios."
                )
        prices = self.sides.get("prices")
        table = with_prices(table, prices, self.options, notes)
        if boxes is None:  # Otherwise these rows were drafted and tested before.
            summary.ambiguities += ambiguities(grid, table)
        table = self._with_context(table, layout, summary)
        summary.count(table)
        if prices is None or np.isnan(prices.flat):  # With one price for all, no mean is needed.
            summary.count_values(table, "probe_cost", is_alone)
        summary.count_values(table, "latency", is_alone=False)
        return Reading(self.label, table, summary, layout, self.missing(summary), names)

    def _with_context(
        self, table: ScenarioTable, layout: Layout, summary: LogSummary
    ) -> ScenarioTable:
        table = with_context(table, self.sides.get("context"))
        columns = [] if table.context is None else list(map(str, table.context))
        asked = {header_key(name): name for name in self.options.text_columns}
        texts = tuple(c for c in columns if c in layout.texts or header_key(c) in asked)
        for key in sorted(asked.keys() - set(map(header_key, texts))):
            hint = suggestion(asked[key], [*columns, *layout.unused])
            raise InputError(
                f"Neither {self.label} nor its context has a column {shown(asked[key])}.{hint} "
                "Correct --text-column."
            )
        if prices := self.sides.get("context's prices"):
            table = with_step_prices(table, prices, summary.counts)
        table, notes = with_steps(replace(table, text_columns=texts), (prices or self).label)
        summary.notes += notes
        return table

    def conclude(self, whole: LogSummary) -> None:
        """Refuse a log that cannot be used, or complete its summary's notes with all warnings."""
        options, notes, prices = self.options, whole.notes, self.sides.get("prices")
        if not self.metadata.stored:
            check_box_names(whole.boxes)
        for fault in self._faults(whole):
            raise InputError(f"{self.label}: {fault}.")
        for box in sorted(set(options.ignore_boxes) - whole.ignored):
            hint = suggestion(box, whole.boxes)
            notes.append(f"--ignore-box {shown(box)} left out nothing: there is no such box.{hint}")
        if mean_prices(self.label, whole, prices) is None:
            del whole.counts["blank prices"]
        if not whole.means.get("latency"):
            del whole.counts["blank latencies"]
        if prices and np.isnan(prices.flat) and (rest := sorted(whole.boxes - prices.means.keys())):
            notes.append(f"{prices.label} has no price for {listed(rest)}, so the log's is used.")
        notes += [*self.layout.notes, *(n for side in self.sides.values() for n in side.notes)]
        notes += whole.warnings(options.repeats, self.layout.is_wide)
        is_known = self.metadata.unobserved and options.missing in (None, "unobserved")
        if whole.blanks and not is_known:
            notes += whole.blank_warnings(self.missing(whole))
        for value in unseen(whole.verdicts, options) if whole.verdicts else ():
            notes.append(f"No row has the success value {shown(value)}. Check its spelling.")
            if meant := resembled(value, list(whole.verdicts.difference(options.successes))):
                fault = f"No row has the --success-value {shown(value)}, but some have {meant!r}."
                whole.ambiguities.append(f"{fault} Correct it, or leave it out.")
        whole.notes = list(dict.fromkeys(map(redacted, notes)))

    def _faults(self, whole: LogSummary) -> Iterator[str]:
        counts = whole.counts
        if not whole.boxes:
            yield "--ignore-box leaves no box. Keep at least one"
        if not counts["scenarios"]:
            yield "every weight is 0. Give some scenario a weight"
        if not counts["costs"] and not counts["ungraded"]:  # Another part may have verdicts.
            yield "every cost is blank. Check --cost-column and --blank-value"
        if self.options.successes and whole.verdicts and not counts["successes"]:
            yield self._no_success(whole)
        if not whole.kept(self.missing(whole), len(whole.boxes)):
            yield (
                "every scenario lacks a cost for some box, so --missing drop leaves none. Give "
                "--missing unavailable or --missing unobserved"
            )
        for what, side in self.keyed.items():
            if counts[f"no {what}"] == counts["scenarios"]:
                yield (
                    f"none of its scenarios is among those of the {what} in {side.label} "
                    f"({listed(side.rows.index[:3])}). Spell the names alike in both"
                )

    def _no_success(self, whole: LogSummary) -> str:
        if len(unseen(whole.verdicts, self.options)) == len(self.options.successes):
            return (
                f"no row has the success value {listed(self.options.successes)}. Give "
                f"--success-value one of {listed(sorted(whole.verdicts))}"
            )
        if whole.counts["conflicts"]:
            return (
                f"--repeats {self.options.repeats} leaves no success, for each has a repeat that "
                "failed. Give --repeats min to keep the best, or make each repeat a scenario by "
                "giving --scenario-column for both the name and the repeat"
            )
        return "every row with the success value has no finite cost, or was left out. Check them"

    def finish(self, draft: Reading, whole: LogSummary, first_row: int = 0) -> ScenarioTable:
        """Apply the rules for blanks to a draft that has all the boxes."""
        missing, side = self.missing(whole), self.sides.get("context")
        table = with_filled_prices(self.label, draft.table, whole, self.sides.get("prices"))
        if self.options.probe_cost_scale is not None:
            table = with_scale(table, self.options.probe_cost_scale)
        if whole.counts["seeds"] and table.seeds is None:
            table = replace(table, seeds=np.full(len(table), np.nan))
        means = whole.mean("latency") if whole.means.get("latency") else None
        latencies = filled(table.latencies, means, table.costs.shape)
        table = replace(table, latencies=latencies, warnings=tuple(whole.notes))
        if whole.counts["absent"] or (missing == "absent" and whole.blanks > 0):
            table = with_absent(table, of_blanks=missing == "absent")
        has_blanks = draft.summary.counts["costs"] < table.costs.size
        if has_blanks and missing == "drop":
            complete = [~blank.any(axis=1) for _, blank in blank_costs(table)]
            table = table.take(np.flatnonzero(np.concatenate(complete)))
        elif has_blanks and missing == "unavailable":
            fail_blanks(table)
        table = with_spellings(table, sorted(whole.spelt))
        if draft.layout.anonymous and not (side and side.named):
            table = _sorted_by_content(table, first_row)
        if table.context is not None:
            table = replace(table, context=table.context.reset_index(drop=True))
        return table


def _sorted_by_content(table: ScenarioTable, first_row: int) -> ScenarioTable:
    """Sort scenarios that have no names, and name them #0, #1 and so on: these match no key.

    The costs are sorted in place, a few boxes at a time, which saves a copy of a wide log.
    """
    order, costs = _lexical_order(table), table.costs
    width = max(_STRIPE_CELLS // max(len(costs), 1), _FEWEST_BOXES)
    for start in range(0, costs.shape[1], width):
        stripe = costs[:, start : start + width]
        stripe[:] = stripe[order]
    table = replace(replace(table, costs=costs[:, :0]).take(order), costs=costs)
    numbers = pa.array(np.arange(first_row, first_row + len(table))).cast(pa.large_string())
    names = as_index(pc.utf8_replace_slice(numbers, 0, 0, "#"))
    return replace(table, scenarios=names, unnamed=True)


def _lexical_order(table: ScenarioTable) -> Ints:
    """Sort by each column in turn, looking only at the rows that are still tied."""
    keys: list[NDArray[Any]] = [table.weights]
    if table.prices is not None and table.prices.strides[0]:
        keys += list(table.prices.T)
    others: Mapping[object, object] = {} if table.context is None else dict(table.context.items())
    for values in (table.times, table.groups, *others.values()):
        if values is not None:
            keys.append(pd.factorize(np.asarray(values), sort=True)[0])
    for grid in (table.context_prices, table.absent):
        keys += [] if grid is None else list(grid.T)
    order, tied, runs = np.arange(len(table)), np.arange(len(table)), np.zeros(len(table), np.int64)
    for key in chain(table.costs.T, keys):
        if not len(tied):
            break
        values = key[order[tied]]
        within = np.lexsort((values, runs)) if runs[-1] > runs[0] else np.argsort(values)
        order[tied], values = order[tied][within], values[within]
        differs = (values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))
        runs = np.cumsum(np.append(False, differs | (runs[1:] != runs[:-1])))
        still = np.bincount(runs)[runs] > 1
        tied, runs = tied[still], runs[still]
    return order
