"""One log from files of several shapes: a first log, records of searches, and live logs.

Each shape is read by itself, with its own meaning of a blank, and the tables are joined.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

from ...policies.common.errors import InputError
from ...policies.search.recording import CONTEXT_PREFIX
from ..cells.roles import wanted_by
from ..formats.content import head_of
from ..formats.files import File, files_of, label_of
from ..formats.sheet import Sheet
from ..formats.stacking import stack
from ..loading import load_file, peek
from ..options import Data, ReadOptions
from ..tools import live
from ..tools.registry import recognise
from .assembly import Reading
from .merging import merged
from .scenarios import ScenarioTable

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
    whole = parts[0] if len(parts) == 1 else merged(label, parts, sources[1:], options)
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
