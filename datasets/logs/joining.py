"""One log from files of several shapes: a first log, records of searches, and live logs.

Each shape is read by itself, with its own meaning of a blank, and the tables are joined.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.recording import CONTEXT_PREFIX
from ..arrays import Floats
from ..cells.mixed import of_one_kind
from ..cells.names import made_distinct, name_key
from ..cells.roles import wanted_by
from ..formats.decoding import head_of
from ..formats.limits import check_cells
from ..formats.sheet import Sheet, listed, stack
from ..formats.sources import File, files_of, label_of
from ..loading import load_file, peek
from ..options import Data, ReadOptions
from ..tools import live
from ..tools.registry import recognise
from .assembly import Reading
from .context_prices import with_later_steps
from .gaps import with_absent, with_blank_prices
from .hiding import first_alike
from .scenarios import NO_TIME, ScenarioTable
from .tally import NO_TIME_WARNING, Tally

# Reads a sheet, or a tool's output.
Examine = Callable[[Any, ReadOptions], Reading]

# The other options describe the first log.
_FOR_ALL = "maximize", "no_context", "ignore_boxes", "failure_values"
_BLANKS = {  # For each array of a table, what stands in where a part of the log lacks it.
    **dict.fromkeys(("costs", "prices", "latencies", "chances", "cut_at", "signals"), np.nan),
    **{"weights": 1, "times": NO_TIME, "groups": None, "explored": 0, "seeds": np.nan},
    **{"places": 0, "answers": -1, "absent": False, "blank_prices": False},
}


@dataclass(frozen=True)
class Shapes:
    """The files of a log, as those that ``Live`` wrote and the others."""

    live: list[File]
    others: list[File]


def shapes_of(data: Data, options: ReadOptions) -> Shapes | None:
    """Return the files if they need joining, and None if they can be read as one sheet."""
    files: list[File] = []
    with suppress(InputError):  # Reading it in the usual way will say what is wrong.
        files = files_of(data, options)
    found, kinds = Shapes([], []), set()
    for file in files:
        head = _head(file, options, alone=len(files) == 1)
        (found.live if live.is_live(file) else found.others).append(file)
        kinds.add(b"explore_rate" in head and (b"cut_at" in head, b"context." in head))
    return found if found.live or len(kinds) > 1 else None


def _head(file: File, options: ReadOptions, alone: bool) -> bytes:
    with suppress(OSError, InputError):
        if file.is_parquet() and not alone:
            return ",".join(peek(file, wanted_by(options), options).headers).encode()
        if file.path.is_file():  # A pipe can be read only once.
            return head_of(file.path)
    return b""


def read_shapes(data: Data, shapes: Shapes, options: ReadOptions, examine: Examine) -> Reading:
    """Read each shape through ``examine``, and join the tables."""
    label = label_of(data)
    logged = live.read_live(label, shapes.live)
    ours = logged.searched or logged.collected
    options = replace(options, maximize=options.maximize or bool(ours and ours.facts.maximize))
    common = ReadOptions(**{name: getattr(options, name) for name in _FOR_ALL})
    first, records = (data, None) if recognise(data) else _sheets(label, shapes, options, common)
    sources = [each for each in (first, logged.collected, records, logged.searched) if each]
    if not sources:
        what = "labelled search" if logged.declared.hidden else "search"
        raise InputError(f"{label} holds no {what} yet. Run some, or put a first log there.")
    options = options.like(logged.declared.hidden) if first or records else options
    parts = [examine(sources[0], options)]
    parts += [examine(source, _like(parts[0].table, source, common)) for source in sources[1:]]
    if ours and any(part.table.maximize != ours.facts.maximize for part in parts):
        raise InputError(
            f"{ours.line(0)} holds costs, not rewards. Leave out --maximize, or give each task a "
            "folder of its own."
        )
    joined = parts[0] if len(parts) == 1 else _joined(label, parts, sources[1:])
    cutoff = max(joined.table.cutoff or 0, logged.cutoff or 0) or None
    table = replace(joined.table, warnings=(*joined.table.warnings, *logged.notes), cutoff=cutoff)
    return replace(joined, table=table, tool=joined.tool if first or records else live.NAME)


def _like(first: ScenarioTable, sheet: Sheet, common: ReadOptions) -> ReadOptions:
    """Return the options that read the records of searches in the terms of the first log."""
    texts = [name for name in first.text_columns if sheet.find(CONTEXT_PREFIX + name, name)]
    return replace(common, maximize=first.maximize, text_columns=texts).like(first.hidden)


def _sheets(
    label: str, shapes: Shapes, options: ReadOptions, common: ReadOptions
) -> tuple[Sheet | None, Sheet | None]:
    """Return the first log, and the records of searches."""
    wanted, first, records = wanted_by(options), list[Sheet](), list[Sheet]()
    marked = [b"explore_rate" in _head(file, options, alone=False) for file in shapes.others]
    for file, is_records in zip(shapes.others, marked, strict=True):
        sheet = load_file(file, wanted, common if is_records and not all(marked) else options)
        # Whoever gave a first log chances has made it one with the records.
        (records if sheet.find("chance") and sheet.find("box") else first).append(sheet)
    return (
        stack(label, first, wanted) if first else None,
        stack(label, records, wanted) if records else None,
    )


def _joined(label: str, parts: Sequence[Reading], later: Sequence[Sheet]) -> Reading:
    tables = [part.table for part in parts]
    boxes = tuple(sorted({box for table in tables for box in table.boxes}))
    check_cells(label, sum(map(len, tables)) * len(boxes))
    said = Counter(note for table in tables for note in table.warnings)
    # A box that was to be left out need not be in every part.
    notes = [n for n in said if not n.startswith("--ignore-box") or said[n] == len(tables)]
    if any(table.chances is not None for table in tables):
        tables = [replace(t, chances=_chances(t), explored=_explored(t)) for t in tables]
    tables = _on_one_clock(tables, notes)
    whole = {name: _stacked(tables, name, blank, boxes) for name, blank in _BLANKS.items()}
    names = made_distinct([name for table in tables for name in table.scenarios], whole["times"])
    context = _context(tables, notes)
    table = replace(
        tables[0],
        **whole,
        boxes=boxes,
        scenarios=pd.Index(names, dtype="str"),
        context=context,
        spellings=None if context is None else _spellings(tables),
        dated=any(table.dated for table in tables),
        unnamed=False,
    )
    table = _completed(label, table, tables, notes)
    table = with_later_steps(label, replace(table, warnings=tuple(notes)), tables, later)
    tally = Tally()
    for part in parts:
        tally.add(part.tally)
    tally.ambiguities = parts[0].tally.ambiguities  # The flags that settle them reach no other.
    in_order = None if table.places is None else table.in_input_order().scenarios
    table = table.take(np.array(sorted(range(len(table)), key=lambda row: name_key(names[row]))))
    if table.context is not None:
        table = replace(table, context=table.context.reset_index(drop=True))
    layout = replace(parts[0].layout, anonymous=False)
    missing = "unobserved" if table.has_gaps else parts[0].missing
    return replace(
        parts[0], table=table, tally=tally, layout=layout, missing=missing, names=in_order
    )


def _stacked(tables: Sequence[ScenarioTable], name: str, blank: Any, boxes: Sequence[str]) -> Any:
    """Put a field of each table below the last one's, blank where it lacks the field or a box."""
    own = [getattr(table, name) for table in tables]
    if (some := next((values for values in own if values is not None), None)) is None:
        return None
    across = (len(boxes), *some.shape[2:]) if some.ndim > 1 else ()
    blocks = [np.full((len(table), *across), blank, some.dtype) for table in tables]
    for table, values, block in zip(tables, own, blocks, strict=True):
        if values is not None:
            columns = pd.Index(boxes).get_indexer(pd.Index(table.boxes))
            block[(slice(None), columns)[: some.ndim]] = values
    return np.concatenate(blocks)


def _completed(
    label: str, table: ScenarioTable, tables: Sequence[ScenarioTable], notes: list[str]
) -> ScenarioTable:
    """Settle what the stacked fields mean, now that they have all the boxes and scenarios."""
    if table.explored is not None:
        table.explored[np.isnan(table.costs).any(axis=1)] = 0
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
    if table.prices is not None and np.isnan(table.prices).any():
        table = with_blank_prices(table, np.ones(len(table.boxes), np.bool_))
    table = replace(
        table,
        prices=_filled(label, "price", table.prices, table.boxes, tables, notes),
        latencies=_filled(label, "latency", table.latencies, table.boxes, tables, notes),
    )
    return table if table.absent is None else with_absent(table, of_blanks=False)


def _chances(table: ScenarioTable) -> Floats:
    if table.chances is not None:
        return table.chances
    probed = ~np.isnan(table.costs)
    return np.where(probed if table.cut_at is None else probed | (table.cut_at >= 0), 1.0, np.nan)


def _explored(table: ScenarioTable) -> Floats:
    """A complete log probed every box by design. In a partial one, a whole row may be luck."""
    if table.explored is not None:
        return table.explored
    is_complete = table.hidden is not None or not table.has_gaps  # But for labels.
    return np.full(len(table), float(table.chances is None and is_complete))


def _filled(
    label: str,
    what: str,
    values: Floats | None,
    boxes: tuple[str, ...],
    tables: Sequence[ScenarioTable],
    notes: list[str],
) -> Floats | None:
    """Put each box's mean where a part has no prices or latencies, or lacks the box."""
    if values is None or not (blank := np.isnan(values)).any():
        return values
    if unknown := [boxes[column] for column in np.flatnonzero(blank.all(axis=0))]:
        if what == "latency":
            return None
        raise InputError(
            f"{label} has no price for the box {listed(unknown)}. Give the first log's prices "
            "with --probe-cost or --probe-costs FILE."
        )
    own = [table.prices if what == "price" else table.latencies for table in tables]
    if count := sum(len(table) for table, v in zip(tables, own, strict=True) if v is None):
        notes.append(
            f"There is no {what} for {counted(count, 'scenario')}, so each box's mean in the "
            "others stands in."
        )
    return np.where(blank, np.nanmean(values, axis=0), values)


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


def _frames(tables: Sequence[ScenarioTable], name: str) -> list[pd.DataFrame]:
    own = [(getattr(table, name), pd.RangeIndex(len(table))) for table in tables]
    return [pd.DataFrame(index=rows) if f is None else f.set_axis(rows) for f, rows in own]


def _context(tables: Sequence[ScenarioTable], notes: list[str]) -> pd.DataFrame | None:
    frames, columns = _frames(tables, "context"), dict[str, Any]()
    for name in sorted({str(name) for frame in frames for name in frame}):
        values = [
            value
            for frame in frames
            for value in (frame[name].tolist() if name in frame else [None] * len(frame))
        ]
        if name in tables[0].text_columns:
            columns[name] = pd.Series(values, dtype="str")
            continue
        cells, doubts = of_one_kind(name, values)
        column = cells.to_pandas()
        columns[name] = column if column.dtype == np.float64 else column.astype("str")
        notes += doubts
    return pd.DataFrame(columns) if columns else None


def _spellings(tables: Sequence[ScenarioTable]) -> pd.DataFrame | None:
    if all(table.spellings is None for table in tables):
        return None
    return pd.concat(_frames(tables, "spellings"), ignore_index=True).astype("str")
