"""Merging logs that were read apart, each with its own boxes, columns and meaning of a blank."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..arrays import constant_rows
from ..cells.context import of_one_kind
from ..cells.names import made_distinct, name_key, read_masked
from ..declared import STEP_PRICE_PREFIX
from ..formats.columns import is_text
from ..formats.limits import check_cells
from ..formats.sheet import Sheet, listed
from ..keyed import read_prices
from ..options import DEFAULTS, ReadOptions
from .assembly import Reading
from .conclusion import NO_TIME_WARNING
from .context import with_steps
from .finishing import with_absent
from .prices import given_prices, with_prices
from .scenarios import ScenarioTable, joined
from .summary import LogSummary
from .verdicts import first_alike


def merged(
    label: str, parts: Sequence[Reading], later: Sequence[Sheet], options: ReadOptions
) -> Reading:
    """Return a first log and the logs of searches, read from the sheets ``later``, as one."""
    first, tables = parts[0], [part.table for part in parts]
    boxes = tuple(sorted({box for table in tables for box in table.boxes}))
    check_cells(label, sum(map(len, tables)) * len(boxes))
    said = Counter(note for table in tables for note in table.warnings)
    # A box that was to be left out need not be in every part.
    notes = [n for n in said if not n.startswith("--ignore-box") or said[n] == len(tables)]
    if any(table.chances is not None for table in tables):
        tables = list(map(_with_chances, tables))
    tables = _on_one_clock(tables, notes)
    if first.table.context_prices is not None:
        pairs = zip(tables[1:], later, strict=True)
        tables[1:] = [_with_paid_steps(own, sheet, first.table) for own, sheet in pairs]
    table = joined(tables, boxes)
    names = made_distinct(table.scenarios.tolist(), table.times)
    table = replace(table, scenarios=pd.Index(names, dtype="str"), unnamed=False)
    table = _at_given_prices(table, len(first.table), options, notes)
    table = _completed(label, _with_one_context(table, notes), tables, notes)
    table = _with_step_means(table, first.table, notes)
    table, more = with_steps(table, label)
    notes += more
    in_order = None if table.places is None else table.in_input_order().scenarios
    table = table.take(np.array(sorted(range(len(table)), key=lambda row: name_key(names[row]))))
    context = None if table.context is None else table.context.reset_index(drop=True)
    dated = any(own.dated for own in tables)
    table = replace(table, context=context, dated=dated, warnings=tuple(notes))
    summary = LogSummary.of(part.summary for part in parts)
    summary.ambiguities = first.summary.ambiguities  # The flags that settle them reach no other.
    summary.missing = "unobserved" if table.has_gaps else first.missing
    first = replace(first, layout=replace(first.layout, anonymous=False))
    return replace(first, table=table, summary=summary, names=in_order)


def _at_given_prices(
    table: ScenarioTable, start: int, options: ReadOptions, notes: list[str]
) -> ScenarioTable:
    """Charge the searches, from row ``start`` on, the prices that were given for the first log.

    One price for all boxes may only stand in for those that the first log lacks, so it replaces
    no prices that differ by box. A tariff leaves a blank where the units were not logged.
    """
    if (given := given_prices(options)) is None or given.by_scenario or table.prices is None:
        return table
    later = table.take(slice(start, None))
    own, paid = table.prices[start:], np.isfinite(later.costs)
    is_flat = (np.where(paid, own, 0).max(axis=1) <= np.where(paid, own, np.inf).min(axis=1)).all()
    named = np.isin(table.boxes, [*given.means]) | (is_flat and given.flat >= 0)
    new = with_prices(replace(later, prices=None), given, DEFAULTS, []).prices
    assert new is not None
    new = new * (1 if options.probe_cost_scale is None else options.probe_cost_scale)
    if (paid & named & ~np.isclose(own, new, rtol=1e-9, atol=0)).any():
        notes.append(f"{given.label} takes the place of the prices that the searches logged.")
    np.copyto(own, new, where=named)
    if table.blank_prices is not None:
        table.blank_prices[start:] &= ~named
    return table


def _completed(
    label: str, table: ScenarioTable, tables: Sequence[ScenarioTable], notes: list[str]
) -> ScenarioTable:
    """Settle what the stacked fields mean, now that they have all the boxes and scenarios."""
    if table.groups is not None:  # A scenario that has no group is a group of its own.
        alone = pd.isna(table.groups)
        table.groups[alone] = "scenario " + table.scenarios[alone]
    if table.places is not None:
        sources = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        table = replace(table, places=np.argsort(np.lexsort((table.places, sources))))
    if table.answers is not None:
        answers = first_alike(np.where(table.answers < 0, np.nan, table.answers))
        table = replace(table, answers=answers)
    if table.prices is not None and table.absent is not None:
        table.prices[table.absent] = np.nan  # The 0 there is no part of a box's mean.
    if table.prices is not None and (blank := np.isnan(table.prices)).any():
        if unknown := [table.boxes[column] for column in np.flatnonzero(blank.all(axis=0))]:
            raise InputError(
                f"{label} has no price for the box {listed(unknown)}. Give the first log's prices "
                "with --probe-cost or --probe-costs FILE."
            )
        marks = blank if table.blank_prices is None else blank | table.blank_prices
        table = replace(table, blank_prices=marks)
    if table.latencies is not None and np.isnan(table.latencies).all(axis=0).any():
        table = replace(table, latencies=None)
    for name, what in (("prices", "price"), ("latencies", "latency")):
        if (values := getattr(table, name)) is not None:
            np.copyto(values, np.nanmean(values, axis=0), where=np.isnan(values))
            if count := sum(len(own) for own in tables if getattr(own, name) is None):
                notes.append(
                    f"There is no {what} for {counted(count, 'scenario')}, so each box's mean in "
                    "the others stands in."
                )
    return table if table.absent is None else with_absent(table)


def _with_chances(table: ScenarioTable) -> ScenarioTable:
    """Give a log that has none the chance 1 for each probe, and say whether it was explored.

    A complete log probed every box by design. In a partial one, a whole row may be luck.
    """
    if table.explored is None:
        is_complete = table.hidden is not None or not table.has_gaps  # But for labels.
        rate = float(table.chances is None and is_complete)
        table = replace(table, explored=np.full(len(table), rate))
    if table.chances is not None:
        return table
    probed = ~np.isnan(table.costs) | (table.cut_at is not None and table.cut_at >= 0)
    return replace(table, chances=np.where(probed, 1.0, np.nan))


def _on_one_clock(tables: list[ScenarioTable], notes: list[str]) -> list[ScenarioTable]:
    """Leave out the times that are plain numbers, if they would come after all the dates."""
    dates = [t.times.max() for t in tables if t.dated and t.times is not None]
    for place, table in enumerate(tables if dates else ()):
        if table.times is not None and not table.dated:
            is_past = table.times.max() <= max(dates)
            tables[place] = table if is_past else replace(table, times=None)
            fate = "count as seconds since 1970" if is_past else "were left out"
            notes.append(f"Some times are plain numbers, and {fate}. Write them as dates.")
    if 0 < (count := sum(len(t) for t in tables if t.times is None)) < sum(map(len, tables)):
        notes.append(NO_TIME_WARNING.format(counted(count, "scenario")))
    return tables


def _with_one_context(table: ScenarioTable, notes: list[str]) -> ScenarioTable:
    """Give each column of a joined context one type, whatever its sources wrote."""
    if table.context is None:
        return table
    columns = {name: table.context[name].astype("str") for name in table.text_columns}
    for name in sorted(set(map(str, table.context)) - columns.keys()):
        cells, warnings = of_one_kind(name, table.context[name].tolist())
        columns[name] = cells.to_pandas().astype("str" if is_text(cells.type) else "float64")
        notes += warnings
    spellings = None if table.spellings is None else table.spellings.astype("str")
    return replace(table, context=pd.DataFrame(columns).sort_index(axis=1), spellings=spellings)


def _with_paid_steps(table: ScenarioTable, sheet: Sheet, first: ScenarioTable) -> ScenarioTable:
    """Give searches what their sheet says that they paid for each step of the first log, or NaN."""
    headers = [STEP_PRICE_PREFIX + step.name for step in first.context_steps]
    logged = [header for header in headers if header in sheet.cells]
    names = read_masked(sheet, sheet.require("scenario", "Add it.")).by_row()
    paid = pd.DataFrame(read_prices(sheet, logged, DEFAULTS) if logged else None, names, logged)
    paid = paid.groupby(level=0).max().reindex(table.scenarios, columns=headers)
    return replace(table, context_prices=paid.to_numpy(np.float64), presolved=None)


def _with_step_means(table: ScenarioTable, first: ScenarioTable, notes: list[str]) -> ScenarioTable:
    """Where a search did not record what a step took, put its mean in the first log."""
    if first.context_prices is None or table.context_prices is None:
        return replace(table, context_prices=None, presolved=None)
    is_fixed = constant_rows(first.context_prices)  # Then a mean might be off in its last digit.
    means = first.context_prices[0] if is_fixed else first.context_prices.mean(axis=0)
    if (blank := np.isnan(table.context_prices)).any() and not is_fixed:
        said = counted(int(blank.any(axis=1).sum()), "scenario")
        notes.append(f"The context lacks a price for {said}, so the first log's mean stands in.")
    return replace(table, context_prices=np.where(blank, means, table.context_prices))
