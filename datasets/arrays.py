"""Type aliases for arrays, and operations on rows that use little memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def rows_of(values: NDArray[Any], rows: Ints | slice) -> NDArray[Any]:
    """Return ``values[rows]``, by ``take`` where that does the same: it is several times faster."""
    if isinstance(rows, np.ndarray) and rows.dtype.kind == "i" and values.flags.c_contiguous:
        return values.take(rows, axis=0)
    return values[rows]


def take_rows(values: NDArray[Any], rows: Ints | slice) -> NDArray[Any]:
    """Do the same, leaving one row that is broadcast to all as cheap as it was."""
    if not isinstance(rows, slice) and values.ndim == 2 and len(values) and values.strides[0] == 0:
        return np.broadcast_to(values[0], (len(rows), values.shape[1]))
    return rows_of(values, rows)


def row_blocks(values: NDArray[Any], cells: int = 1 << 17) -> Iterator[NDArray[Any]]:
    """Yield views of a few rows each, so that work on them needs no large scratch array."""
    step = max(cells // max(values[:1].size, 1), 1)
    return (values[start : start + step] for start in range(0, len(values), step))


def constant_rows(values: Floats) -> bool:
    """Whether there are rows, and all of them are equal."""
    if not len(values) or values.strides[0] == 0:
        return len(values) > 0
    return all((block == values[0]).all() for block in row_blocks(values))


def compact(values: Floats | None) -> Floats | None:
    """Store rows that are all equal as one broadcast row."""
    if values is None or not constant_rows(values):
        return values
    return np.broadcast_to(values[0].copy(), values.shape)


def thinned(rows: int, most: int) -> slice:
    """Return evenly spaced rows, no more than ``most``."""
    return slice(None, None, max(-(-rows // most), 1))
