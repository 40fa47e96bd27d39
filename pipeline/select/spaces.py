"""Reading the points of a metric objective: their coordinates, or their distances."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.logs.scenarios import Floats
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.reading import Column, Records, column_names, read_table
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.words import counted, figure
from ...policies.select.goal import Space, point_name

_MOST_POINTS = 5000  # The table of distances then takes 200 MB.
_PAIRS = (
    Column("from", "text", aliases=("source", "a", "point_a", "point1", "u")),
    Column("to", "text", aliases=("target", "b", "point_b", "point2", "v")),
    Column("distance", "number", aliases=("length",)),
)


def read_space(points: Data, distances: Data, options: ReadOptions) -> Space:
    """Read whichever of the two tables was given."""
    if (points is None) == (distances is None):
        raise InputError(
            "Each value of this objective names a point. Give either --points FILE (columns "
            "point, x, y, ...) or --distances FILE (columns from, to, distance, or a square table)."
        )
    options = options.for_side_table()
    if points is not None:
        names, coordinates, records = _named_rows(points, options)
        _require_numbers(records, coordinates, "a coordinate must be a finite number")
        return Space(names, coordinates=coordinates)
    header = {name.lower() for name in column_names(_as_table(distances), options)}
    by_pairs = not header.isdisjoint({"distance", "length"})
    return _checked(*(_pairs if by_pairs else _square)(distances, options))


def _as_table(source: Data) -> Any:
    """Give a mapping, an array or a frame that is indexed by point its column of names."""
    if isinstance(source, Mapping) and "point" not in source:
        source = pd.DataFrame(list(source.values()), index=list(source))
    if isinstance(source, np.ndarray):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) or "point" in source or "distance" in source:
        return source
    numbered = isinstance(source.index, pd.RangeIndex)
    if numbered and not all(map(pd.api.types.is_numeric_dtype, source.dtypes)):
        return source
    return source.rename(columns=point_name).rename_axis("point").reset_index()


def _named_rows(source: Data, options: ReadOptions) -> tuple[tuple[str, ...], Floats, Records]:
    """Read a column of names, which is ``point`` or else the first, and columns of numbers."""
    source = _as_table(source)
    first = column_names(source, options)[:1]
    records = read_table(source, [Column("point", "text", aliases=first)], options, "number")
    names = tuple(records["point"])
    if not records.others or not names:
        raise InputError(f"{records.source} needs a row for each point: its name, then numbers.")
    _require_few(len(names), records.source)
    require_distinct(records, "point")
    return names, np.column_stack([records[name] for name in records.others]), records


def require_distinct(records: Records, name: str) -> None:
    """Refuse a table that has two rows of one name."""
    for row in np.flatnonzero(pd.Index(records[name]).duplicated()).tolist():
        raise InputError(
            f"{records.place(row, name)}: {records[name][row]!r} is listed twice. Keep one row."
        )


def _require_few(count: int, source: str) -> None:
    if count > _MOST_POINTS:
        raise InputError(
            f"{source} has {count:,} points, and the limit is {_MOST_POINTS:,}. Merge close ones."
        )


def _require_numbers(records: Records, cells: Floats, rule: str) -> None:
    if len(wrong := np.argwhere(~np.isfinite(cells))):
        row, column = wrong[0]
        raise InputError(f"{records.place(int(row), records.others[column])}: {rule}. Fill it in.")


def _square(source: Data, options: ReadOptions) -> tuple[tuple[str, ...], Floats, str]:
    names, cells, records = _named_rows(source, options)
    if odd := sorted(set(names) ^ set(records.others)):
        raise InputError(
            f"{records.source}: {odd[0]!r} is not both a row and a column. Give a square table "
            "with names in the header and the first column, or the columns from, to and distance."
        )
    return names, cells[:, pd.Index(records.others).get_indexer(pd.Index(names))], records.source


def _pairs(source: Data, options: ReadOptions) -> tuple[tuple[str, ...], Floats, str]:
    records = read_table(source, _PAIRS, options)
    names, ends = np.unique(np.append(records["from"], records["to"]), return_inverse=True)
    _require_few(len(names), records.source)
    table, pairs = np.full((len(names), len(names)), np.nan), tuple(ends.reshape(2, -1))
    table[pairs] = records["distance"]
    if len(clashes := np.flatnonzero(np.abs(table[pairs] - records["distance"]) > 0)):
        raise InputError(
            f"{records.place(int(clashes[0]), 'distance')}: a later row gives this pair another "
            "distance. Keep one."
        )
    return tuple(names), table, records.source


def _checked(names: tuple[str, ...], table: Floats, source: str) -> Space:
    """Refuse what is no distance, fill gaps by shortest paths, and warn of shortcuts."""
    from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

    def refuse(wrong: Any, rule: str) -> None:
        if len(cells := np.argwhere(wrong)):
            start, end = cells[0]
            raise InputError(f"{source}, from {names[start]!r} to {names[end]!r}: {rule}")

    refuse(table < 0, "a distance cannot be negative. Correct it.")
    refuse(np.diag(np.diag(table) > 0), "a point is at distance 0 from itself. Correct it.")
    table = np.where(np.isnan(table), table.T, table)
    refuse(
        ~np.isclose(table, table.T, rtol=1e-9, atol=0, equal_nan=True),
        "the way back has another length, so this is no metric. Give both ways their mean.",
    )
    table = np.where(np.isnan(table), np.inf, (table + table.T) / 2)
    np.fill_diagonal(table, 0)
    shortest = shortest_path(csgraph_from_dense(table, null_value=np.inf), directed=False)
    refuse(np.isinf(shortest), "no distance is given, and no path leads there. Add one.")
    if gaps := int(np.isinf(table).sum()) // 2:
        message = f"{source} leaves out {counted(gaps, 'pair')}. Each gets its shortest path."
        warnings.warn(message, DataWarning, stacklevel=2)
        table = np.where(np.isinf(table), shortest, table)
    # Distances that were rounded for printing miss the triangle inequality by a little.
    shortcuts = np.argwhere(table - shortest > 1e-4 * table.max())
    for start, end in shortcuts[:1]:
        warnings.warn(
            f"{source} is no metric: from {names[start]!r} to {names[end]!r} it gives "
            f"{figure(table[start, end])}, but a detour takes {figure(shortest[start, end])}. "
            "The distances are used as they are, and no ratio is claimed.",
            DataWarning,
            stacklevel=2,
        )
    return Space(names, table=table, metric=not len(shortcuts))
