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
from ..formats.sheet import Facts, Sheet
from ..formats.sources import files_of, keys_of, label_of
from ..loading import issue, load
from ..options import DEFAULTS, Data, ReadOptions
from ..progress import Mapper
from ..side_tables.context import read_context
from ..tools.registry import recognise
from .assembly import Reader, Reading
from .context_prices import given_step_prices
from .file_chunks import pieces_of
from .given_prices import given_prices
from .joining import read_shapes, shapes_of
from .layout import Layout, find_layout
from .parts import LogPart, WholeLog, split_log
from .scenarios import ScenarioTable

__all__ = [
    "LogPart",
    "examine_log",
    "log_parts",
    "read_log",
    "read_placed",
    "require_prices",
    "require_seen",
]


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
    """Read a log with its ``places``, and name every place, also of a scenario that is left out.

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
    shapes = shapes_of(data, options)
    found = read_shapes(data, shapes, options, examine) if shapes else examine(data, options)
    if found.tally.counts["ungraded"] and not found.tally.counts["costs"]:
        raise InputError(
            "No answer in the log has a verdict yet. Add some, or check --success-column."
        )
    if strict:
        found.tally.refuse_ambiguities(found.label)
    return found


def _examine(
    data: Data | Sheet, options: ReadOptions, labels: Sequence[str] | None, placed: bool
) -> Reading:
    features, steps, name, origins = None, None, None, dict[str, str]()
    if isinstance(data, Sheet):
        sheet = data
    elif known := recognise(data):
        if known.may_be_plain(data, options):
            with suppress(InputError):
                sheet = load(data, wanted_by(options), options)
                note = (
                    f"The columns of {sheet.label} make a plain table, so it was not read as the "
                    f"output of {known.tool.NAME}. For that, give the tool's files alone, without "
                    "--scenario-column."
                )
                return _examine(replace(sheet, notes=(*sheet.notes, note)), options, labels, placed)
        output = known.read(options)
        named = {role: f"{column!r}, as asked" for role, column in options.named_columns().items()}
        name, origins = known.tool.NAME, {**output.origins, **named}
        if options.context_cost_is_logged and (steps := output.step_prices()):
            options = replace(options, context_cost=None)
        options = output.completed(options)
        sheet = with_derived(output.sheet, wanted_by(options))
        if options.context is None and not options.no_context:
            features = output.context()
        del output
    else:
        sheet = load(data, wanted_by(options), options)
    layout = find_layout(sheet, options)
    reader = _reader(sheet.label, sheet.facts, layout, options, features)
    reader = replace(reader, points=labels, placed=placed, step_prices=steps or reader.step_prices)
    draft = reader.draft(sheet, whole=layout)
    if name:  # The reader of a tool knows what its columns mean.
        draft.tally.ambiguities.clear()
    del sheet
    pa.default_memory_pool().release_unused()  # The cells as read are as large as the table.
    terms = reader.terms(draft.tally, draft.layout.is_wide)
    return replace(draft, table=reader.finish(draft, terms), tool=name, origins=origins)


def log_parts(
    data: Data, options: ReadOptions = DEFAULTS, mapper: Mapper = map, placed: bool = False
) -> Sequence[LogPart]:
    """Check a log, issue its warnings, and return parts that can be read one at a time.

    Each scenario is whole in one part, and the parts follow in the order of ``read_log``'s rows.
    Memory is bounded for Parquet and for folders. ``mapper`` runs the passes over the files as the
    builtin ``map`` would. Keep the parts alive while others read copies of them. With
    ``placed``, each part has its ``places``.
    """
    is_read_whole = shapes_of(data, options) or recognise(data)
    pieces = pieces_of([] if is_read_whole else files_of(data, options), options)
    if len(pieces) > 1:
        first = pieces[0].read()
        layout = find_layout(first, options)
        reader = replace(_reader(label_of(data), first.facts, layout, options), placed=placed)
        del first
        if not (layout.anonymous and reader.keyed):  # Rows cannot be matched by place in parts.
            parts, terms = split_log(pieces, reader, layout, mapper)
            issue(terms.warnings)
            return parts
    return [WholeLog(read_placed(data, options)[0] if placed else read_log(data, options))]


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
        what = (
            "--error-cost, --answer-column or --signal-column" if table.hidden else "--context-cost"
        )
        raise InputError(
            f"{verb} takes no log with {what}, which only a search can use. Read the log, or "
            "ingest it, without."
        )
    return table


def _reader(
    label: str, facts: Facts, layout: Layout, options: ReadOptions, context: Sheet | None = None
) -> Reader:
    options = replace(
        options,
        maximize=options.maximize or facts.maximize,
        ignore_columns=(*options.ignore_columns, *layout.remarks),
    )
    # The side tables may call the scenario what the log does.
    beside = replace(options, scenario_column=layout.roles.get("scenario"))
    if options.context is not None:
        wanted = keys_of(["scenario", beside.scenario_column])
        context = load(options.context, wanted, options.for_side_table())
    is_partial = facts.unobserved or "chance" in layout.roles
    return Reader(
        label,
        options.without_side_tables(),
        missing=options.missing or ("unobserved" if is_partial else "unavailable"),
        reports_blanks=not (facts.unobserved and options.missing in (None, "unobserved")),
        prices=given_prices(beside),
        context=None if context is None else read_context(context, beside),
        notes=layout.notes,
        step_prices=given_step_prices(beside),
    )
