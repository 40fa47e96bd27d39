"""A table of cells that are not yet interpreted, which knows the file and line of each row."""

import re
import unicodedata
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from itertools import accumulate, count, islice

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Bools, Floats, Ints
from ..declared import LogMetadata, common_metadata

UNNAMED = "Unnamed: "  # With its position, the header of a column that has none, as in pandas.
_SPACING = re.compile(r"^#|[\s_-]")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table whose cells have not been interpreted.

    Attributes:
        label: What to call the source in a message.
        line: Gives "file, line 7" for a row. It may be slow, for only errors need it.
        exact: The cells came from a program, with types, so text is not tidied.
        semicolons: The delimiter hints at a decimal comma.
        index: The column that was the index of a DataFrame.
        levels: The columns that were the levels of an index that had several.
        numbered: The index only counts the rows from 0.
        lacking: For a column that only some files have, one of the others.
        notes: What was assumed so far.
        sources: The columns from which others were derived.
        objects: While a dotted name may yet reach into them, the Python values behind columns.
    """

    label: str
    cells: pa.Table
    line: Callable[[int], str]
    exact: bool = False
    semicolons: bool = False
    index: str | None = None
    levels: tuple[str, ...] = ()
    numbered: bool = False
    lacking: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    metadata: LogMetadata = LogMetadata()
    sources: frozenset[str] = frozenset()
    objects: Mapping[str, Iterable[object]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.cells, dict):
            object.__setattr__(self, "cells", pa.table(self.cells))

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    @cached_property
    def headers(self) -> list[str]:
        """The names of the columns."""
        return list(self.cells.schema.names)

    @cached_property
    def floats(self) -> frozenset[str]:
        """The headers of the columns that hold 64-bit floats already."""
        float64, types = pa.float64().id, zip(self.headers, self.cells.schema.types, strict=True)
        return frozenset(header for header, kind in types if kind.id == float64)

    @cached_property
    def repeated(self) -> frozenset[str]:
        """The headers that several columns have."""
        return frozenset(header for header, uses in Counter(self.headers).items() if uses > 1)

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for header in self.headers:
            found.setdefault(header_key(header), []).append(header)
        return found

    def column(self, header: str) -> pa.ChunkedArray:
        """Return the cells under a header."""
        if header in self.repeated:
            raise InputError(f"{self.label} has two columns named {shown(header)}. Rename one.")
        return self.cells.column(header)

    def copy_rows(self, headers: Sequence[str], start: int, out: Floats) -> None:
        """Fill ``out`` with columns of floats, side by side, from the row ``start`` on."""
        (batch,) = self.cells.select(headers).slice(start, len(out)).combine_chunks().to_batches()
        out[:] = np.asarray(batch.to_tensor(null_to_nan=True, row_major=False))

    def find(self, *names: str | None) -> str | None:
        """Return the header for the first name that has one, in whatever case and spacing."""
        for name in (str(name) for name in names if name is not None):
            if name in self.headers:
                return name
            found = self._by_key.get(header_key(name), [])
            if len(found) > 1:
                raise InputError(
                    f"{self.label}: the columns {listed(found)} could each be {name!r}. Rename one."
                )
            if found:
                return found[0]
        return None

    def require(self, name: str, remedy: str) -> str:
        """Return the header for a name, or refuse the sheet."""
        header = self.find(name)
        if header is None:
            raise self.absent(name, remedy)
        return header

    def absent(self, name: str, remedy: str) -> InputError:
        """Return the error for a column that is not there."""
        return InputError(
            f"{self.label} has no column {name!r}.{suggestion(str(name), self.headers)} "
            f"Its columns are {listed(self.headers, 12)}. {remedy}"
        )

    def place(self, row: int, header: str) -> str:
        """Return "file, line 7, column 'x'"."""
        return f"{self.line(int(row))}, column {shown(header)}"

    def refuse(self, wrong: Bools, header: str, fault: str) -> None:
        """Raise at the first wrong cell, if any. ``fault`` has {} where the cell is quoted."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = self.column(header)[row].as_py()
            message = fault.replace("{}", shown("" if cell is None else str(cell)), 1)
            raise InputError(f"{self.place(row, header)}: {message}")

    def only(self, header: str) -> "Sheet":
        """Return one column."""
        return self.holding(pa.table({header: self.column(header)}))

    def holding(self, cells: pa.Table) -> "Sheet":
        """Return a plain sheet of other cells, in the same rows."""
        about = {item.name: getattr(self, item.name) for item in fields(Sheet)}
        return Sheet(**about | {"cells": cells})

    def noting(self, *notes: str) -> "Sheet":
        """Return the sheet with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def adding(self, header: str, cells: pa.Array, sources: Iterable[str] = ()) -> "Sheet":
        """Return the sheet with one more column, or with other cells under a header."""
        if header in self.headers:
            return replace(
                self, cells=self.cells.set_column(self.headers.index(header), header, cells)
            )
        more = self.cells.append_column(header, cells)
        return replace(self, cells=more, sources=self.sources.union(sources))

    def take(self, rows: Ints) -> "Sheet":
        """Return the given rows, which still know their lines."""
        line = self.line
        columns = [c if c.type != pa.string_view() else decoded(c) for c in self.cells.columns]
        cells = pa.Table.from_arrays(columns, names=self.headers).take(rows)
        return replace(self, cells=cells, line=lambda row: line(int(rows[row])))


def text_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> pa.Table:
    """Return rows of text, which are as long as the headers, as columns."""
    columns = zip(*rows, strict=True) if rows else [()] * len(headers)
    return pa.Table.from_arrays([pa.array(c, pa.string()) for c in columns], names=list(headers))


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """Return what "Probe Cost", "probe-cost" and "probeCost" have in common."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", header)).casefold()


def in_words(name: str) -> str:
    """Return "created at" for "createdAt", "CREATED_AT" and "Created at:"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def tidy(text: str) -> str:
    """Drop stray spaces, padding and terminal colours, and give accents one spelling."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    return unicodedata.normalize("NFC", text.strip().strip("\0\ufeff\u200b").strip())


def shown(text: str) -> str:
    """Quote a user's text, cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Collection[str], most: int = 5) -> str:
    """Return "'a', 'b' and 7 more"."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, islice(names, most))) + rest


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


def number_duplicates(
    label: str, headers: Sequence[str], wanted: Collection[str]
) -> tuple[list[str], tuple[str, ...]]:
    """Number each later use of a header, as in "a #2", and say so. A wanted name must be unique."""
    taken, seen, names = set(headers), set(), []
    for header in headers:
        name = header
        if header in seen and header_key(header) not in wanted:
            name = next(n for n in (f"{header} #{copy}" for copy in count(2)) if n not in taken)
        seen.add(header)
        taken.add(name)
        names.append(name)
    new = [name for name in names if name not in seen]
    note = f"{label} has columns of one name, so the later ones are called {listed(new)}."
    return names, (note,) if new else ()


def first_spellings(headers: Iterable[str], wanted: Collection[str]) -> dict[str, str]:
    """Map each header to the first spelling seen. Only wanted names may vary: others are boxes."""
    first: dict[str, str] = {}
    return {
        header: first.setdefault(key, header) if (key := header_key(header)) in wanted else header
        for header in headers
    }


def stack(label: str, sheets: Sequence[Sheet], wanted: Collection[str]) -> Sheet:
    """Put sheets one below the other, matching columns by name."""
    sheets = [sheet for sheet in sheets if len(sheet)] or sheets[:1]
    if len(sheets) == 1:
        return sheets[0]
    spelling = first_spellings((header for sheet in sheets for header in sheet.headers), wanted)
    columns = [_respelt(sheet, spelling) for sheet in sheets]
    cells, lacking = {}, {}
    for header in dict.fromkeys(spelling.values()):
        kind, chunks = _common_type({own[header].type for own in columns if header in own}), []
        for sheet, own in zip(sheets, columns, strict=True):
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
    starts = [0, *accumulate(map(len, sheets))]
    lines = [sheet.line for sheet in sheets]

    def line(row: int) -> str:
        position = bisect_right(starts, row) - 1
        return lines[position](row - starts[position])

    return Sheet(
        label,
        pa.table(cells),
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


def _respelt(sheet: Sheet, spelling: Mapping[str, str]) -> dict[str, pa.ChunkedArray]:
    uses = Counter(spelling[header] for header in sheet.headers)
    return {
        spelling[header] if uses[spelling[header]] == 1 else header: sheet.column(header)
        for header in sheet.headers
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


def keys_of(names: Iterable[str | None]) -> frozenset[str]:
    """Return the ``wanted`` argument for the given column names. They help to find the header."""
    given = [str(name) for name in names if name is not None]
    given += [part for name in given if "/" in name for part in name.split("/") if part]
    # A name that may call for a derived column is also kept as it was spelt.
    return frozenset([*map(header_key, given), *(n for n in given if "." in n or "/" in n)])
