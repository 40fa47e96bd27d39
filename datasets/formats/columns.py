"""Columns of cells as Arrow arrays: making them from Python's values, and telling their types."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..arrays import Bools


def as_column(values: Any) -> pa.ChunkedArray:
    """Return values of one plain type as they are, and any others as text."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return pa.chunked_array(values)
    try:
        cells = pa.array(values, from_pandas=True)
        if not pa.types.is_nested(cells.type) and not isinstance(cells.type, pa.BaseExtensionType):
            return pa.chunked_array(cells)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass  # The types are mixed, as with numbers and "timeout".
    texts = [None if pd.isna(value) is True else as_cell(value) for value in values]
    return pa.chunked_array([texts], pa.large_string())


def as_cell(value: object) -> str:
    """Spell a typed value for a column of text, so that it reads back as the same value."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text  # Not 1,234.
    text = str(value)
    # Lone surrogates, which Arrow refuses, are spelt out.
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def as_texts(values: Any) -> pa.Array:
    """Return names or categories as one array of text."""
    return pa.chunked_array(pa.array(pd.array(values, dtype="str"))).combine_chunks()


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Return rows of text, which all have this width, as columns."""
    columns = zip(*rows, strict=True) if rows else [()] * width
    return [pa.array(cells, pa.string()) for cells in columns]


def holds_floats(values: Any) -> bool:
    """Whether values are an array of 64-bit floats, of NumPy or of Arrow."""
    if isinstance(values, np.ndarray):
        return bool(values.dtype == np.float64)
    return isinstance(values, pa.ChunkedArray) and pa.types.is_float64(values.type)


def is_text(kind: pa.DataType) -> bool:
    """Whether an Arrow type holds strings."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_date(kind: pa.DataType) -> bool:
    """Whether an Arrow type holds dates, with or without a time of day."""
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def decoded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the cells in a type on which every Arrow function works."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    return cells.cast(pa.large_string()) if cells.type == pa.string_view() else cells


def try_cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    """Parse text that a program wrote, at Arrow's speed; None if it needs more care."""
    try:
        cells[:100].cast(kind)  # A cast that fails is slow, so try a little first.
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def mask(flags: pa.Array | pa.ChunkedArray) -> Bools:
    """Return Arrow booleans for NumPy, with null as False."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)
