"""Reading a log of scenarios, whole or in parts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from ...policies.common.errors import InputError
from ..arrays import Floats
from ..cells.derived import with_derived
from ..cells.roles import wanted_by
from ..formats.files import files_of, label_of
from ..formats.sheet import Sheet
from ..loading import issue, load
from ..options import DEFAULTS, Data, ReadOptions
from ..progress import Mapper, task
from ..tools.registry import RecognisedTool, recognise
from .assembly import Reader, Reading
from .conclusion import conclude
from .finishing import finish
from .joining import files_to_join, read_joined
from .parts import LogPart as LogPart
from .parts import chunks_of, split_log
from .scenarios import ScenarioTable


def read_log(
    data: Data, options: ReadOptions = DEFAULTS, labels: Sequence[str] | None = None
) -> ScenarioTable:
    """Read and check a DataFrame, an Arrow table, a file, a folder or a pattern of files.

    Each assumption is issued as a DataWarning, and kept in the table. With ``labels``, a cost cell
    holds one of these names, and is read as its position among them.
    """
    if isinstance(data, ScenarioTable):
        return data
    table = examine_log(data, options, labels).table
    issue(table.warnings)
    return table


def read_placed(data: Data, options: ReadOptions) -> tuple[ScenarioTable, pd.Index]:
    """Read a log with its ``places``, and list its names in the input's order, kept or not.

    A log without names has row numbers instead.
    """
    if isinstance(data, ScenarioTable):
        return replace(data, places=np.arange(len(data))), data.scenarios
    found = examine_log(data, options, placed=True)
    issue(found.table.warnings)
    assert found.names is not None
    return found.table, pd.RangeIndex(len(found.names)) if found.layout.anonymous else found.names


def examine_log(
    data: Data,
    options: ReadOptions,
    labels: Sequence[str] | None = None,
    placed: bool = False,
    strict: bool = True,
) -> Reading:
    """Read a log as ``read_log`` does, with no warning. ``strict`` refuses an ambiguous one."""
    examine = partial(_examine, labels=labels, placed=placed)
    files = files_to_join(data, options)
    found = read_joined(data, files, options, examine) if files else examine(data, options)
    if strict:
        found.summary.refuse_ambiguities(found.label)
    return found


def _examine(
    data: Data | Sheet, options: ReadOptions, labels: Sequence[str] | None, placed: bool
) -> Reading:
    known = None if isinstance(data, Sheet) else recognise(data)
    if known and known.may_be_plain(data, options):
        with suppress(InputError):
            sheet = load(data, wanted_by(options), options)
            note = (
                f"The columns of {sheet.label} make a plain table, so it was not read as the "
                f"output of {known.tool.NAME}. For that, give the tool's files alone, without "
                "--scenario-column."
            )
            return _examine(sheet.noting(note), options, labels, placed)
    with task("Reading the log", 3) as advance:
        if known:
            sheet, reader, origins = _open_tool(known, options)
        else:
            sheet = data if isinstance(data, Sheet) else load(data, wanted_by(options), options)
            reader = Reader.of(sheet, options)
        advance()
        draft = replace(reader, points=labels, placed=placed).draft(sheet, is_alone=True)
        advance()
        if known:
            draft = replace(draft, tool=known.tool.NAME, origins=origins)
            draft.summary.ambiguities.clear()  # The reader of a tool knows what its columns mean.
        del sheet
        pa.default_memory_pool().release_unused()  # The cells as read are as large as the table.
        conclude(reader, draft.summary)
        return replace(draft, table=finish(reader, draft, draft.summary))


def _open_tool(known: RecognisedTool, options: ReadOptions) -> tuple[Sheet, Reader, dict[str, str]]:
    """Return a tool's output as a sheet, with its reader and the origin of each role."""
    output = known.read(options)
    named = {role: f"{column!r}, as asked" for role, column in options.named_columns().items()}
    steps = output.step_prices() if options.context_cost_is_logged else None
    options = output.completed(replace(options, context_cost=None) if steps else options)
    sheet = with_derived(output.sheet, wanted_by(options))
    reader = Reader.of(sheet, options, None if options.replaces_context else output.context())
    if steps:
        reader = replace(reader, sides={**reader.sides, "context's prices": steps})
    return sheet, reader, {**output.origins, **named}


def log_parts(
    data: Data, options: ReadOptions = DEFAULTS, mapper: Mapper = map, placed: bool = False
) -> Sequence[LogPart]:
    """Check a log, issue its warnings, and return parts that can be read one at a time.

    Each scenario is whole in one part, and the parts follow in the order of ``read_log``'s rows.
    Memory is bounded for Parquet and for folders. ``mapper`` runs the passes over the files as the
    builtin ``map`` would. Keep the parts alive while others read copies of them. With
    ``placed``, each part has its ``places``.
    """
    # What must agree with a reference is learned once, for all scenarios.
    is_read_whole = files_to_join(data, options) or recognise(data) or options.reference_box
    chunks = chunks_of([] if is_read_whole else files_of(data, options), options)
    if len(chunks) > 1:
        reader = replace(Reader.of(chunks[0].read(), options), label=label_of(data), placed=placed)
        if not (reader.layout.anonymous and reader.keyed):  # Parts cannot be matched row by row.
            return split_log(chunks, reader, mapper)
    table = read_placed(data, options)[0] if placed else read_log(data, options)
    return [LogPart(partial(replace, table), weighted=bool((table.weights != 1).any()))]


def require_prices(table: ScenarioTable) -> Floats:
    """Return the prices, or refuse a log that has none."""
    if table.prices is None:
        raise InputError(
            "The log gives no price for a probe. Add a probe_cost column, or give --probe-cost "
            "(one number, in the unit of the costs) or --probe-costs FILE."
        )
    return table.prices


def require_seen(table: ScenarioTable, verb: str) -> ScenarioTable:
    """Return a log, or refuse one that only a search can use."""
    if table.hidden or table.context_steps:
        hiding = "--error-cost, --answer-column or --signal-column"
        raise InputError(
            f"{verb} takes no log with {hiding if table.hidden else '--context-cost'}, which only "
            "a search can use. Read the log, or ingest it, without."
        )
    return table
