"""Columns that a name calls for: provider.id lies within a column, and solver/preset joins two."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ..formats.records import inside, splits
from ..formats.sheet import Sheet, header_key
from .names import read_names


def with_derived(sheet: Sheet, wanted: Collection[str]) -> Sheet:
    """Add the wanted columns that the sheet lacks but can supply."""
    # Each name comes as a key too, and the user's own spelling prevails.
    marked = sorted((n for n in wanted if "." in n or "/" in n), key=lambda n: n != header_key(n))
    names, given = sorted({header_key(name): name for name in marked}.values()), sheet
    for name in names:
        starts = [(header, path) for head, path in splits(name) if (header := given.find(head))]
        if starts and not _parts(given, name):
            header, path = starts[0]
            cells = inside(given.cells[header], path)
            sheet = sheet if cells is None else sheet.adding(name, cells, [header])
    for name in names:
        if len(parts := _parts(sheet, name)) > 1:
            sheet = sheet.adding(name, _joined(sheet, parts), parts)
    return sheet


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
