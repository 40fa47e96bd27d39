"""Parquet, whole or a range of rows at a time, with what its metadata says."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...policies.common.errors import InputError
from ..declared import FORMAT, FORMAT_VERSION, METADATA_KEY, Declared, LogMetadata
from .columns import is_text
from .limits import check_cells, check_memory, check_width
from .sheet import Sheet, header_key, make_sheet

MAGIC = b"PAR1"

_BATCH_ROWS = 1 << 16
_BYTES_OF_A_CODE = 4
_BYTES_OF_A_LONG_ROW = 60  # At the peak of reading. A wide log is there twice, as floats.
_TRIAL_ROWS = 8192


@contextmanager
def _opened(
    label: str,
    source: Path | pa.Buffer,
    metadata: pq.FileMetaData = None,
    coded: Sequence[str] = (),
) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(
            source, metadata=metadata, read_dictionary=coded, pre_buffer=False, buffer_size=1 << 20
        ) as file:
            yield file
    except (InputError, MemoryError, PermissionError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{label} is not a readable Parquet file ({str(error).strip()[:200]}). "
            "It may be cut short or still being written; copy or save it again."
        ) from error


def codecs(first: pa.Table) -> dict[str, str]:
    """Say how to compress each column of a file that begins so: not at all if it is like noise."""

    def shrinks(column: pa.ChunkedArray) -> bool:
        if column.type != pa.float64() or len(column) < _TRIAL_ROWS:
            return True
        trial = column[:_TRIAL_ROWS].drop_null().to_numpy().tobytes()
        return len(pa.compress(trial, "snappy")) < 0.97 * len(trial) or not trial

    columns = zip(first.column_names, first.columns, strict=True)
    return {name: "snappy" if shrinks(column) else "none" for name, column in columns}


def shape(label: str, source: Path | pa.Buffer) -> tuple[list[range], int]:
    """Return the rows of each row group, and the number of columns."""
    with _opened(label, source) as file:
        return _row_groups(file), file.metadata.num_columns


def _row_groups(file: pq.ParquetFile) -> list[range]:
    heights = (file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
    return [range(*ends) for ends in pairwise(accumulate(heights, initial=0))]


def read_parquet(
    label: str,
    source: Path | pa.Buffer,
    wanted: Collection[str],
    rows: range | None = None,
    only: Collection[str] | None = None,
) -> Sheet:
    """Read a file, or some of its rows. With ``only``, the other columns are left blank."""
    with _opened(label, source) as file:
        metadata, schema, repetitive = file.metadata, file.schema_arrow, _repetitive(file)
    rows = range(metadata.num_rows) if rows is None else rows
    check_width(label, 0 if METADATA_KEY in (metadata.metadata or {}) else len(schema))
    is_long = any(header_key(name) == "box" for name in schema.names)
    check_cells(label, len(rows) * (1 if is_long else len(schema) - 1))
    if only is None:
        check_memory(label, len(rows) * (_BYTES_OF_A_LONG_ROW if is_long else 16 * len(schema)))
    names = None if only is None else [name for name in schema.names if _is_needed(name, only)]
    with _opened(label, source, metadata, repetitive) as file:
        table = _read_rows(file, rows, names)
        table.validate(full=True)
    if names is not None:
        blank = pa.nulls(len(rows))
        columns = [table[name] if names.count(name) == 1 else blank for name in schema.names]
        table = pa.table(columns, schema.names)
    return read_arrow(label, table.replace_schema_metadata(metadata.metadata), wanted, rows.start)


def _is_needed(header: str, only: Collection[str]) -> bool:
    """Whether a column is asked for, or a name such as a.b or a/b may be derived from it."""
    key = header_key(header)
    return key in only or any(key in name for name in only if "." in name or "/" in name)


def _repetitive(file: pq.ParquetFile) -> list[str]:
    """Name the text columns that are stored as short codes, and so are fastest read as codes."""
    if not file.num_row_groups:
        return []
    texts = {field.name for field in file.schema_arrow if is_text(field.type)}
    group = file.metadata.row_group(0)
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.path_in_schema in texts
        and column.total_uncompressed_size < _BYTES_OF_A_CODE * column.num_values
    ]


def _read_rows(file: pq.ParquetFile, rows: range, names: list[str] | None) -> pa.Table:
    spans = _row_groups(file)
    groups = [i for i, own in enumerate(spans) if own.start < rows.stop and rows.start < own.stop]
    if sum(len(spans[group]) for group in groups) == len(rows):
        return file.read_row_groups(groups, names)
    batches, position = [], spans[groups[0]].start
    for batch in file.iter_batches(_BATCH_ROWS, groups, names):
        if position + len(batch) > rows.start:
            batches.append(batch[max(rows.start - position, 0) : rows.stop - position])
        position += len(batch)
        if position >= rows.stop:
            break
    return pa.Table.from_batches(batches)


def read_arrow(label: str, table: pa.Table, wanted: Collection[str], start: int = 0) -> Sheet:
    """Read a table from the row ``start`` of its file, with what probewise or pandas noted."""
    columns = zip(table.column_names, table.columns, strict=True)
    sheet = make_sheet(
        label, columns, lambda r: f"{label}, row {start + r + 1}", wanted, exact=True
    )
    metadata = table.schema.metadata or {}
    try:
        if METADATA_KEY in metadata:
            return _as_stored(sheet, json.loads(metadata[METADATA_KEY]))
        if b"pandas" in metadata:
            return _with_index(sheet, json.loads(metadata[b"pandas"]), start, wanted)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{label} has damaged metadata ({error}). Save it again.") from error
    return sheet


def _with_index(sheet: Sheet, about: dict[str, Any], start: int, wanted: Collection[str]) -> Sheet:
    levels = about.get("index_columns", [])
    if len(levels) != 1:
        return replace(sheet, levels=tuple(levels))
    (index,) = levels
    if isinstance(index, dict):  # A range, which pandas describes and does not store.
        if index["name"] is None or str(index["name"]) in sheet.cells:
            return sheet
        values = index["start"] + index["step"] * np.arange(start, start + len(sheet))
        return replace(sheet.adding(str(index["name"]), values), index=str(index["name"]))
    if index not in sheet.cells:
        return sheet
    kinds = {column["field_name"]: column["pandas_type"] for column in about["columns"]}
    is_leftover = index.startswith("__") and "int" in kinds[index]  # Of filtering or shuffling.
    if is_leftover and header_key(index) not in wanted:
        return replace(sheet, cells={h: cells for h, cells in sheet.cells.items() if h != index})
    return replace(sheet, index=index)


def _as_stored(sheet: Sheet, about: dict[str, Any]) -> Sheet:
    if about["format"] != FORMAT:
        return sheet
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{sheet.label} has format version {about['format_version']}, and this probewise reads "
            f"up to {FORMAT_VERSION}. Upgrade probewise."
        )
    metadata = LogMetadata(True, about["maximize"], about["unobserved"], Declared.from_data(about))
    return replace(sheet, metadata=metadata, notes=tuple(map(str, about["warnings"])))
