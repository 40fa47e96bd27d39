"""Columns that a name asks for: provider.id lies within one, and solver/preset joins two."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ..formats.in_memory import as_array
from ..formats.nested import composite, paths, splits, within
from ..formats.sheet import Sheet, decoded, is_text
from .names import read_names


def with_derived(sheet: Sheet, wanted: Collection[str]) -> Sheet:
    """Add the wanted columns that the sheet lacks but can supply."""
    for name, header, path in list(paths(sheet.headers, wanted)):
        if not _parts(sheet, name) and (cells := _inside(sheet.column(header), path)) is not None:
            sheet = sheet.adding(name, cells, [header])
    for name in composite(wanted, "/"):
        if len(parts := _parts(sheet, name)) > 1:
            sheet = sheet.adding(name, _joined(sheet, parts), parts)
    return sheet


def _inside(cells: pa.ChunkedArray, path: str) -> pa.ChunkedArray | None:
    if not path or (cells.type == pa.null() and "/" not in path):
        return cells
    if pa.types.is_struct(cells.type):
        for head, rest in splits(path):
            if (field := cells.type.get_field_index(head)) >= 0:
                return _inside(pc.struct_field(cells, field), rest)
        return None
    cells = decoded(cells)
    if not (is_text(cells.type) or pa.types.is_nested(cells.type) or "json" in str(cells.type)):
        return None
    values = [within(value, path) for value in cells.to_pylist(maps_as_pydicts="lossy")]
    found = as_array(values)
    return pa.chunked_array([found]) if found.null_count < len(found) else None


def _parts(sheet: Sheet, name: str) -> list[str]:
    """Return the headers that make up a name, with / between them; none if some part is missing."""
    for head, rest in splits(name, "/"):
        if (header := sheet.find(head)) is not None:
            others = _parts(sheet, rest) if rest else []
            if others or not rest:
                return [header, *others]
    return []


def _joined(sheet: Sheet, headers: list[str]) -> pa.Array:
    """Join names. A blank part keeps its place, and the name is blank only if all parts are."""
    texts = []
    for header in headers:
        names = read_names(sheet, header, required=False)
        codes = pa.array(names.codes, mask=names.codes < 0)
        texts.append(names.labels.cast(pa.large_string()).take(codes).fill_null(""))
    joined = pc.binary_join_element_wise(*texts, pa.scalar("/", pa.large_string()))
    return pc.if_else(pc.equal(joined, "/" * (len(headers) - 1)), None, joined)
