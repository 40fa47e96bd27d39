"""The sheet of a DataFrame, whose floats stay in their matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress

import numpy as np
import pyarrow as pa

from ..arrays import Floats, Ints
from .sheet import Block, Sheet

_STRIPE = 64  # So many columns of a block stay within the cache.


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameSheet(Sheet):
    """Making an Arrow array of each float column would cost more than checking a wide log.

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
        return frozenset(self._places) | Sheet(self.label, self.cells, self.line).floats

    @cached_property
    def _places(self) -> dict[str, int]:
        return {header: place for place, header in enumerate(compress(self.names, self.is_float))}

    def column(self, header: str) -> pa.ChunkedArray:
        if header not in self._places or header in self.repeated:
            return super().column(header)
        return pa.chunked_array([self.matrix[:, self._places[header]]], pa.float64())

    def blocks(self, headers: Sequence[str], height: int) -> list[Block]:
        if not self._places.keys() >= set(headers):
            return self._in_arrow().blocks(headers, height)
        places = np.array([self._places[header] for header in headers])

        def copy(rows: Floats, out: Floats) -> None:
            for start in range(0, len(places), _STRIPE):
                stripe = slice(start, start + _STRIPE)
                out[:, stripe] = rows.T[places[stripe]].T

        cuts = (self.matrix[start : start + height] for start in range(0, len(self), height))
        return [(len(rows), partial(copy, rows)) for rows in cuts]

    def take(self, rows: Ints) -> Sheet:
        return self._in_arrow().take(rows)

    def _in_arrow(self) -> Sheet:
        floats, others = iter(self.matrix.T), iter(self.cells.columns)
        columns = [next(floats if is_float else others) for is_float in self.is_float]
        return self.holding(pa.Table.from_arrays(columns, names=self.names))
