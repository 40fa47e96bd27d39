"""Storing a checked log as long Parquet."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...policies.common.errors import unstaged
from ...policies.common.files import PathLike, replacing, uncache
from ...policies.search.recording import CONTEXT_PREFIX
from .. import declared
from ..formats.columns import as_texts
from ..formats.parquet import codecs
from .parts import CHUNK_ROWS
from .scenarios import CELL_FIELDS, ScenarioTable


def write_log(
    log: ScenarioTable | Iterable[ScenarioTable], path: PathLike, weighted: bool | None = None
) -> None:
    """Store a log, or its parts, so that ``read_log`` gives it back with no options.

    Costs are in the user's sign, and a probe that was not tried has a null one. Each row group
    holds whole scenarios. ``weighted=False`` promises that all weights of all parts are 1.
    """
    never_null = {"scenario", "box", "probe_cost"}  # Arrow writes these twice as fast if told so.
    if isinstance(log, ScenarioTable):
        if not log.has_gaps:
            never_null.add("cost")
        weighted, log = bool((log.weights != 1).any()), [log]
    about = {"format": declared.FORMAT, "format_version": declared.FORMAT_VERSION}
    unobserved, warnings = False, dict[str, None]()
    with replacing(path) as scratch, ExitStack() as stack:
        writer = None
        for table in log:
            about |= {"maximize": table.maximize, **table.declared.to_data()}
            warnings |= dict.fromkeys(map(unstaged, table.warnings))
            for rows in _row_groups(table, weighted is not False, never_null):
                writer = writer or stack.enter_context(_writer(scratch, rows))
                writer.write_table(rows, row_group_size=len(rows))
                uncache(scratch)
                unobserved = unobserved or rows["cost"].null_count > 0
            del table  # Before the next part is read.
        if writer is None:
            raise ValueError("A log needs at least one scenario.")
        about |= {"unobserved": unobserved, "warnings": list(warnings)}
        writer.add_key_value_metadata({declared.METADATA_KEY: json.dumps(about)})


def _writer(path: PathLike, first: pa.Table) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path,
        first.schema,
        compression=codecs(first),
        # Prices that repeat compress well, and much sooner than a dictionary is made of them.
        use_dictionary=[name for name in first.column_names if name not in ("cost", "probe_cost")],
        write_batch_size=1 << 14,
        max_rows_per_page=1 << 17,
        write_statistics=False,
        store_schema=False,  # So that other programs read the names as text, not as categories.
    )


def _row_groups(table: ScenarioTable, weighted: bool, never_null: set[str]) -> Iterator[pa.Table]:
    width = len(table.boxes)
    step = max(min(CHUNK_ROWS // width, len(table)), 1)
    scenarios, boxes = np.indices((step, width), np.int32).reshape(2, -1)
    fixed = None
    if table.prices is not None and table.prices.strides[0] == 0:  # They are spelt out only once.
        fixed = np.array(table.prices[:step], order="C")
    for start in range(0, len(table), step):
        part = table.take(slice(start, start + step))
        part = part if fixed is None else replace(part, prices=fixed[: len(part)])
        owners, places = scenarios[: part.costs.size], boxes[: part.costs.size]
        coded = partial(pa.DictionaryArray.from_arrays, safe=False)
        columns = {
            "scenario": coded(owners, as_texts(part.scenarios)),
            "box": coded(places, as_texts(part.boxes)),
            **_by_probe(part, never_null),
        }
        for name, cells in _by_scenario(part, weighted).items():
            columns[name] = cells.take(owners)
        for name, cells in _context(part):  # Once for each scenario, on its first row.
            columns[name] = cells.take(pa.array(owners, mask=places > 0))
        fields = [pa.field(name, own.type, name not in never_null) for name, own in columns.items()]
        yield pa.table(columns, schema=pa.schema(fields))


def _by_probe(part: ScenarioTable, never_null: set[str]) -> dict[str, pa.Array]:
    cells = {role: getattr(part, name) for role, name in CELL_FIELDS.items()}
    cells["cost"] = 0.0 - part.costs if part.maximize else part.costs
    if part.hidden and part.signals is not None:
        names = (declared.SIGNAL_PREFIX + name for name in part.hidden.signal_columns)
        cells.update(zip(names, np.moveaxis(part.signals, 2, 0), strict=True))
    cells |= {declared.USAGE_PREFIX + name: units for name, units in part.usage.items()}
    columns = {
        name: pa.array(values.ravel(), from_pandas=name not in never_null)
        for name, values in cells.items()
        if values is not None
    }
    if part.answers is not None:
        codes = part.answers.ravel()
        columns[declared.ANSWER_CODE] = pa.array(codes, mask=codes < 0)
    if part.replies is not None:
        columns[declared.REPLY] = pa.array(part.replies.ravel(), pa.large_string())
    return columns


def _by_scenario(part: ScenarioTable, weighted: bool) -> dict[str, pa.Array]:
    columns = {}
    if weighted:
        columns["weight"] = pa.array(part.weights)
    if part.times is not None and part.dated:
        microseconds = np.rint(part.times * 1e6).astype(np.int64)
        columns["time"] = pa.array(microseconds, pa.timestamp("us", "UTC"))
    elif part.times is not None:
        columns["time"] = pa.array(part.times)
    if part.groups is not None:
        columns["group"] = as_texts(part.groups)
    if part.seeds is not None:
        columns["search_seed"] = pa.array(part.seeds, from_pandas=True)
    if part.explored is not None:
        columns["explored"] = pa.array(part.explored > 0)
        columns["explore_rate"] = pa.array(part.explored)
    by_step = {
        declared.STEP_PRICE_PREFIX: part.context_prices,
        declared.PRESOLVED_PREFIX: part.presolved,
    }
    for prefix, values in by_step.items():
        if values is not None:
            for step, column in zip(part.context_steps, values.T, strict=True):
                columns[prefix + step.name] = pa.array(np.ascontiguousarray(column))
    return columns


def _context(part: ScenarioTable) -> Iterator[tuple[str, pa.Array]]:
    frames = {CONTEXT_PREFIX: part.context, declared.SPELLING_PREFIX: part.spellings}
    for prefix, frame in frames.items():
        for name, values in () if frame is None else frame.items():
            is_number = pd.api.types.is_numeric_dtype(values)
            yield (
                f"{prefix}{name}",
                pa.array(values.astype(float)) if is_number else as_texts(values),
            )
