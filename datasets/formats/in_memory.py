"""Tables that are already in memory: DataFrames, Arrow tables, arrays and lists of dicts."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...policies.common.errors import InputError
from ..options import Data
from .columns import as_cell
from .limits import check_width
from .parquet import read_arrow
from .records import read_records
from .sheet import UNNAMED, Sheet, make_sheet


def read_object(data: Data, wanted: Collection[str]) -> Sheet:
    """Read anything that holds a table."""
    label = "the table"
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        sheet = read_records(label, data, lambda row: f"{label}, row {row + 1}", wanted, exact=True)
        return replace(sheet, numbered=True)
    try:
        if isinstance(data, pd.DataFrame | Mapping | list | tuple | np.ndarray):
            return _read_frame(pd.DataFrame(data), wanted)
        if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
            return read_arrow(label, pa.table(data), wanted)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"The data is not a table ({error}). Give a DataFrame.") from error
    raise InputError(
        f"A {type(data).__name__} is not a table. Give a DataFrame, an Arrow table, a list of "
        "dicts, or the path of a file or a folder."
    )


def _read_frame(frame: pd.DataFrame, wanted: Collection[str]) -> Sheet:
    label, index = "the DataFrame", frame.index
    check_width(label, frame.shape[1])
    names: Any = frame.columns
    if names.nlevels > 1 and names.get_level_values(0).nunique() == 1:  # As a pivot leaves them.
        names = names.droplevel(0)
    headers = [_header(name, position) for position, name in enumerate(names.tolist())]
    # A Series for each column of floats would cost more than checking a wide log.
    is_float = frame.dtypes.to_numpy() == np.dtype(np.float64)
    floats = iter(frame.iloc[:, is_float].to_numpy().T)
    columns = [next(floats) if so else frame.iloc[:, at] for at, so in enumerate(is_float)]
    counts_rows = index.name is None and pd.api.types.is_integer_dtype(index)
    numbered = counts_rows and (
        not index.is_unique or not len(index) or (index.min(), index.max()) == (0, len(index) - 1)
    )
    has_names = not numbered or (index.is_unique and not index.is_monotonic_increasing)
    levels = {
        header: index.get_level_values(level)
        for level, name in enumerate(index.names)
        if has_names and (header := _header(name, level)) not in headers
    }
    pairs = [*zip(headers, columns, strict=True), *levels.items()]
    sheet = make_sheet(label, pairs, lambda r: f"{label}, row {r + 1} (index {index[r]})", wanted)
    if len(levels) == 1:
        return replace(sheet, exact=True, numbered=numbered, index=next(iter(levels)))
    return replace(sheet, exact=True, numbered=numbered, levels=tuple(levels))


def _header(name: object, position: int) -> str:
    if isinstance(name, str) and name.isascii() and name:
        return name
    if isinstance(name, tuple):
        name = ".".join(str(level) for level in name if level != "")
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    return f"{UNNAMED}{position}" if name is None or name == "" else as_cell(str(name))
