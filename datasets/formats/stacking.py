"""The sheets of several files as one."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate

import pyarrow as pa

from ...policies.common.errors import InputError
from ..declared import common_metadata
from .columns import decoded
from .sheet import Sheet, first_spellings, shown


def stack(label: str, sheets: Sequence[Sheet], wanted: Collection[str]) -> Sheet:
    """Put sheets one below the other, matching columns by name."""
    sheets = [sheet for sheet in sheets if len(sheet)] or sheets[:1]
    if len(sheets) == 1:
        return sheets[0]
    spelling = first_spellings((header for sheet in sheets for header in sheet.cells), wanted)
    tables = [_respelt(sheet, spelling) for sheet in sheets]
    cells, lacking = {}, {}
    for header in dict.fromkeys(spelling.values()):
        kind, chunks = _common_type({own[header].type for own in tables if header in own}), []
        for sheet, own in zip(sheets, tables, strict=True):
            if header not in own or header in sheet.lacking:
                lacking[header] = sheet.lacking.get(header, sheet.label)
            some = own[header] if header in own else pa.chunked_array([pa.nulls(len(sheet), kind)])
            try:
                chunks += (some if some.type == kind else decoded(some).cast(kind)).chunks
            except pa.ArrowException as error:
                raise InputError(
                    f"{sheet.label}, column {shown(header)} holds {some.type}, unlike the other "
                    "files. Give it one type in all of them."
                ) from error
        cells[header] = pa.chunked_array(chunks, kind)
    starts, lines = [0, *accumulate(map(len, sheets))], [sheet.line for sheet in sheets]

    def line(row: int) -> str:
        position = bisect_right(starts, row) - 1
        return lines[position](row - starts[position])

    return Sheet(
        label,
        cells,
        line,
        exact=all(sheet.exact for sheet in sheets),
        semicolons=any(sheet.semicolons for sheet in sheets),
        index=sheets[0].index,
        levels=sheets[0].levels,
        lacking=lacking,
        sources=frozenset(source for sheet in sheets for source in sheet.sources),
        notes=tuple(dict.fromkeys(note for sheet in sheets for note in sheet.notes)),
        metadata=common_metadata(label, [sheet.metadata for sheet in sheets]),
    )


def _respelt(sheet: Sheet, spelling: dict[str, str]) -> dict[str, pa.ChunkedArray]:
    """Return the columns under their common spelling, unless two of them would then be one."""
    uses = Counter(spelling[header] for header in sheet.cells)
    return {
        spelling[header] if uses[spelling[header]] == 1 else header: sheet.column(header)
        for header in sheet.cells
    }


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    if len(kinds) == 1:
        return kinds.pop()
    plain = {kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds}
    try:
        schemas = [pa.schema([("cells", kind)]) for kind in plain]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.large_string()
