"""Tables that are already in memory: DataFrames, Arrow tables, arrays and lists of dicts."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...policies.common.errors import InputError
from ..arrays import Floats, Ints
from ..options import Data
from .limits import check_width
from .parquet import annotated
from .records import as_array, read_records, valid_text
from .sheet import UNNAMED, Sheet, number_duplicates

_STRIPE = 64  # So many columns of a block stay within the cache.


def read_object(data: Data, wanted: Collection[str]) -> Sheet:
    """Read anything that holds a table."""
    if isinstance(data, pd.DataFrame):
        return _read_frame(data, wanted)
    label = "the table"
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        sheet = read_records(label, data, lambda row: f"{label}, row {row + 1}", wanted, exact=True)
        return replace(sheet, numbered=True)
    try:
        if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
            cells = pa.table(data)
            sheet = Sheet(label, cells, lambda row: f"{label}, row {row + 1}", exact=True)
            return annotated(sheet, cells.schema.metadata, 0, wanted)
        if isinstance(data, Mapping | list | tuple | np.ndarray):
            return _read_frame(pd.DataFrame(data), wanted)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"The data is not a table ({error}). Give a DataFrame.") from error
    raise InputError(
        f"A {type(data).__name__} is not a table. Give a DataFrame, an Arrow table, a list of "
        "dicts, or the path of a file or a folder."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FrameSheet(Sheet):
    """Floats stay in their matrix: Arrow arrays of them would cost more than checking a wide log.

    Attributes:
        names: All the headers.
        is_float: Whether each column is in ``matrix``. The others are in ``cells``.
    """

    names: list[str]
    is_float: list[bool]
    matrix: Floats

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def headers(self) -> list[str]:
        return self.names

    @cached_property
    def floats(self) -> frozenset[str]:
        return frozenset(self._places)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {header: place for place, header in enumerate(compress(self.names, self.is_float))}

    def column(self, header: str) -> pa.ChunkedArray:
        if header not in self._places or header in self.repeated:
            return super().column(header)
        return pa.chunked_array([self.matrix[:, self._places[header]]], pa.float64())

    def copy_rows(self, headers: Sequence[str], start: int, out: Floats) -> None:
        rows = self.matrix[start : start + len(out)]
        places = np.array([self._places[header] for header in headers])
        for first in range(0, len(places), _STRIPE):
            stripe = slice(first, first + _STRIPE)
            out[:, stripe] = rows.T[places[stripe]].T

    def adding(self, header: str, cells: pa.Array, sources: Iterable[str] = ()) -> Sheet:
        return self._in_arrow().adding(header, cells, sources)

    def take(self, rows: Ints) -> Sheet:
        return self._in_arrow().take(rows)

    def _in_arrow(self) -> Sheet:
        floats, others = iter(self.matrix.T), iter(self.cells.columns)
        columns = [next(floats if is_float else others) for is_float in self.is_float]
        return self.holding(pa.Table.from_arrays(columns, names=self.names))


def _read_frame(frame: pd.DataFrame, wanted: Collection[str]) -> Sheet:
    label, index = "the DataFrame", frame.index
    check_width(label, frame.shape[1])
    names: Any = frame.columns
    if names.nlevels > 1 and names.get_level_values(0).nunique() == 1:  # As a pivot leaves them.
        names = names.droplevel(0)
    headers = [_header(name, position) for position, name in enumerate(names.tolist())]
    headers, notes = number_duplicates(label, headers, wanted)
    is_float = (frame.dtypes.to_numpy() == np.dtype(np.float64)).tolist()
    matrix = frame.iloc[:, np.flatnonzero(is_float)].to_numpy(np.float64)
    rest: list[tuple[str, Any]]
    rest = [(headers[i], frame.iloc[:, i]) for i, floats in enumerate(is_float) if not floats]
    counts_rows = index.name is None and pd.api.types.is_integer_dtype(index)
    numbered = counts_rows and (
        not index.is_unique or not len(index) or (index.min(), index.max()) == (0, len(index) - 1)
    )
    has_names = not (numbered and (index.is_monotonic_increasing or not index.is_unique))
    levels = {_header(name, level): level for level, name in enumerate(index.names) if has_names}
    own = [header for header in levels if header not in headers]
    rest += [(header, index.get_level_values(levels[header])) for header in own]
    return _FrameSheet(
        label,
        pa.table([as_array(values) for _, values in rest], [header for header, _ in rest]),
        lambda row: f"{label}, row {row + 1} (index {index[row]})",
        exact=True,
        index=own[0] if len(own) == 1 else None,
        levels=tuple(own) if len(own) > 1 else (),
        numbered=numbered,
        notes=notes,
        objects=dict(rest),
        names=headers + own,
        is_float=is_float + [False] * len(own),
        matrix=matrix,
    )


def _header(name: object, position: int) -> str:
    if type(name) is str and name:
        return valid_text(name)
    if isinstance(name, tuple):
        name = ".".join(str(level) for level in name if level != "")
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    return f"{UNNAMED}{position}" if name is None or name == "" else valid_text(str(name))
