"""The tables behind --partition and --graph."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from ...policies.common.errors import InputError
from ...policies.search.basis import GraphicMatroid, Matroid, PartitionMatroid
from ..options import DEFAULTS, Data, ReadOptions
from .reading import Column, Records, read_table

_T = TypeVar("_T")


def read_matroid(partition: Data, graph: Data, options: ReadOptions = DEFAULTS) -> Matroid | None:
    """Read whichever of the two tables is given."""
    if partition is not None and graph is not None:
        raise InputError("--partition and --graph each say what may be chosen. Keep one.")
    if graph is not None:
        edges = read_table(graph, [Column(name, "text") for name in ("box", "u", "v")], options)
        ends = [tuple(sorted(pair)) for pair in zip(edges["u"], edges["v"], strict=True)]
        return GraphicMatroid(_mapping(edges, "box", ends, "pair of ends"))
    return None if partition is None else _read_partition(partition, options)


def _read_partition(source: Data, options: ReadOptions) -> PartitionMatroid:
    columns = Column("box", "text"), Column("part", "text"), Column("capacity", "number", False)
    table = read_table(source, columns, options)
    parts = _mapping(table, "box", table["part"], "part")
    if "capacity" not in table:
        return PartitionMatroid(parts)
    counts = table["capacity"]
    for row in np.flatnonzero(~np.isnan(counts)).tolist():
        if not (counts[row] >= 0 and counts[row].is_integer()):
            raise InputError(
                f"{table.place(row, 'capacity')}: a capacity must be a whole number, at "
                f"least 0, got {counts[row]:g}. It is how many boxes to choose from the part."
            )
    given = [None if np.isnan(count) else int(count) for count in counts]
    capacities = _mapping(table, "part", given, "capacity")
    for row, part in enumerate(table["part"]):
        if part not in capacities:
            raise InputError(
                f"{table.place(row, 'capacity')}: the part {part!r} has no capacity. "
                "Give it on one of its rows."
            )
    return PartitionMatroid(parts, capacities)


def _mapping(table: Records, key: str, values: Iterable[_T | None], what: str) -> dict[str, _T]:
    """Pair the column ``key`` with the values that are not None. Repeats must agree."""
    found: dict[str, _T] = {}
    for row, (name, value) in enumerate(zip(table[key], values, strict=True)):
        if value is not None and found.setdefault(name, value) != value:
            raise InputError(
                f"{table.place(row, key)}: the {key} {name!r} has another {what} on an earlier "
                "row. Keep one."
            )
    return found
