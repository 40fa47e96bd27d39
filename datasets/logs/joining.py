"""One log from files of several shapes: a first log, records of searches, and live logs.

Each shape is read by itself, with its own meaning of a blank, and the tables are joined.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.recording import CONTEXT_PREFIX
from ..arrays import Floats, constant_rows
from ..cells.context import of_one_kind
from ..cells.names import as_index, made_distinct, name_key, read_masked
from ..cells.roles import wanted_by
from ..declared import STEP_PRICE_PREFIX
from ..formats.files import File, files_of, head_of, label_of
from ..formats.limits import check_cells
from ..formats.sheet import Sheet, is_text, listed, stack
from ..keyed import read_prices
from ..loading import load_file, peek
from ..options import DEFAULTS, Data, ReadOptions
from ..tools import live
from ..tools.registry import recognise
from .assembly import Reading
from .context import with_steps
from .prices import given_prices, with_prices
from .scenarios import ScenarioTable, joined, with_absent
from .summary import NO_TIME_WARNING, LogSummary
from .verdicts import first_alike

# Reads a sheet, or a tool's output.
Examine = Callable[[Any, ReadOptions], Reading]

# The other options describe the first log.
_FOR_ALL = "maximize", "no_context", "ignore_boxes", "failure_values"


def files_to_join(data: Data, options: ReadOptions) -> list[File]:
    """Return a log's files if they are of several shapes or live, and none if one sheet will do."""
    with suppress(InputError):  # Reading it in the usual way will say what is wrong.
        files = files_of(data, options)
        heads = (_head(file, options, alone=len(files) == 1) for file in files)
        kinds = {b"explore_rate" in h and (b"cut_at" in h, b"context." in h) for h in heads}
        if len(kinds) > 1 or any(map(live.is_live, files)):
            return files
    return []


def _head(file: File, options: ReadOptions, alone: bool) -> bytes:
    with suppress(OSError, InputError):
        if file.is_parquet() and not alone:
            return ",".join(peek(file, wanted_by(options), options).headers).encode()
        if file.path.is_file():  # A pipe can be read only once.
            return head_of(file.path)
    return b""


def read_joined(data: Data, files: list[File], options: ReadOptions, examine: Examine) -> Reading:
    """Read each shape through ``examine``, and join the tables."""
    label, is_live = label_of(data), list(map(live.is_live, files))
    logged = live.read_live(label, list(compress(files, is_live)), options, all(is_live))
    others = [file for file, is_ours in zip(files, is_live, strict=True) if not is_ours]
    ours = logged.searched or logged.collected
    options = replace(options, maximize=options.maximize or bool(ours and ours.metadata.maximize))
    common = ReadOptions(**{name: getattr(options, name) for name in _FOR_ALL})
    first, records = (data, None) if recognise(data) else _sheets(label, others, options, common)
    sources = [each for each in (first, logged.collected, records, logged.searched) if each]
    if not sources:
        raise InputError(f"{label} holds no search yet. Run some, or put a first log there.")
    options = options.like(logged.declared.hidden) if first or records else options
    parts = [examine(sources[0], options)]
    parts += [examine(source, _like(parts[0].table, source, common)) for source in sources[1:]]
    if ours and any(part.table.maximize != ours.metadata.maximize for part in parts):
        raise InputError(
            f"{ours.line(0)} holds costs, not rewards. Leave out --maximize, or give each task a "
            "folder of its own."
        )
    whole = parts[0] if len(parts) == 1 else _joined(label, parts, sources[1:], options)
    cutoff = max(whole.table.cutoff or 0, logged.cutoff or 0) or None
    table = replace(whole.table, warnings=(*whole.table.warnings, *logged.notes), cutoff=cutoff)
    return replace(whole, table=table, tool=whole.tool if first or records else live.NAME)


def _like(first: ScenarioTable, sheet: Sheet, common: ReadOptions) -> ReadOptions:
    """Return the options that read the records of searches in the terms of the first log."""
    texts = [name for name in first.text_columns if sheet.find(CONTEXT_PREFIX + name, name)]
    return replace(common, maximize=first.maximize, text_columns=texts).like(first.hidden)


def _sheets(
    label: str, files: list[File], options: ReadOptions, common: ReadOptions
) -> list[Sheet | None]:
    """Return the first log, and the records of searches."""
    wanted, first, records = wanted_by(options), list[Sheet](), list[Sheet]()
    marked = [b"explore_rate" in _head(file, options, alone=False) for file in files]
    for file, is_records in zip(files, marked, strict=True):
        sheet = load_file(file, wanted, common if is_records and not all(marked) else options)
        # Whoever gave a first log chances has made it one with the records.
        (records if sheet.find("chance") and sheet.find("box") else first).append(sheet)
    return [stack(label, own, wanted) if own else None for own in (first, records)]


def _joined(
    label: str, parts: Sequence[Reading], later: Sequence[Sheet], options: ReadOptions
) -> Reading:
    first, tables = parts[0], [part.table for part in parts]
    boxes = tuple(sorted({box for table in tables for box in table.boxes}))
    check_cells(label, sum(map(len, tables)) * len(boxes))
    said = Counter(note for table in tables for note in table.warnings)
    # A box that was to be left out need not be in every part.
    notes = [n for n in said if not n.startswith("--ignore-box") or said[n] == len(tables)]
    if any(table.chances is not None for table in tables):
        tables = list(map(_with_chances, tables))
    tables = _on_one_clock(tables, notes)
    table = joined([replace(own, context_prices=None, presolved=None) for own in tables], boxes)
    names = made_distinct(table.scenarios.tolist(), table.times)
    table = replace(table, scenarios=pd.Index(names, dtype="str"), unnamed=False)
    table = _at_given_prices(table, len(first.table), options, notes)
    table = _completed(label, _with_one_context(table, notes), tables, notes)
    if first.table.context_prices is not None:
        table = _with_paid_steps(label, table, tables, later, notes)
    in_order = None if table.places is None else table.in_input_order().scenarios
    table = table.take(np.array(sorted(range(len(table)), key=lambda row: name_key(names[row]))))
    context = None if table.context is None else table.context.reset_index(drop=True)
    dated = any(own.dated for own in tables)
    table = replace(table, context=context, dated=dated, warnings=tuple(notes))
    summary = LogSummary.of(part.summary for part in parts)
    summary.ambiguities = first.summary.ambiguities  # The flags that settle them reach no other.
    missing = "unobserved" if table.has_gaps else first.missing
    first = replace(first, layout=replace(first.layout, anonymous=False))
    return replace(first, table=table, summary=summary, missing=missing, names=in_order)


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
    return table if table.absent is None else with_absent(table, of_blanks=False)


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


def _with_paid_steps(
    label: str,
    table: ScenarioTable,
    tables: Sequence[ScenarioTable],
    later: Sequence[Sheet],
    notes: list[str],
) -> ScenarioTable:
    """Price the context of joined tables. All but the first were read from the sheets ``later``.

    Where a search did not record what a step took, its mean in the first log stands in.
    """
    first = tables[0]
    assert first.context_prices is not None
    paid = [_paid(sheet, own, first) for sheet, own in zip(later, tables[1:], strict=True)]
    prices = np.vstack([first.context_prices, *paid])
    is_fixed = constant_rows(first.context_prices)  # Then a mean might be off in its last digit.
    means = first.context_prices[0] if is_fixed else first.context_prices.mean(axis=0)
    if (blank := np.isnan(prices)).any() and not is_fixed:
        said = counted(int(blank.any(axis=1).sum()), "scenario")
        notes.append(f"The context lacks a price for {said}, so the first log's mean stands in.")
    rest = (0, len(table) - len(first)), (0, 0)
    presolved = None if first.presolved is None else np.pad(first.presolved, rest)
    table = replace(table, context_prices=np.where(blank, means, prices), presolved=presolved)
    table, more = with_steps(table, label)
    notes += more
    return table


def _paid(sheet: Sheet, table: ScenarioTable, first: ScenarioTable) -> Floats:
    names = read_masked(sheet, sheet.require("scenario", "Add it."))
    rows = as_index(names.labels).get_indexer(table.scenarios)
    paid = np.full((len(first.context_steps), len(names.labels)), np.nan)
    for step, own in zip(first.context_steps, paid, strict=True):
        if (header := STEP_PRICE_PREFIX + step.name) in sheet.headers:
            np.fmax.at(own, names.codes, read_prices(sheet, [header], DEFAULTS)[:, 0])
    return paid.T[rows]
