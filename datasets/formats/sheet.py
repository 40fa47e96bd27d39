"""A table of cells that are not yet interpreted, which knows the file and line of each row."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, Self

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Bools, Ints
from ..declared import LogMetadata
from .columns import as_column, decoded, holds_floats, is_text

UNNAMED = "Unnamed: "  # With its position, the header of a column that has none, as in pandas.
ROW_NAMES = f"{UNNAMED}0"  # Where pandas and R write the names of the rows.
_SPACING = re.compile(r"^#|[\s_-]")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table whose cells have not been interpreted.

    Attributes:
        label: What to call the source in a message.
        cells: By header, each column as the source gave it: a list, or an array of any kind.
        line: Gives "file, line 7" for a row. It may be slow, for only errors need it.
        exact: The cells came from a program, with types, so text is not tidied.
        semicolons: The delimiter hints at a decimal comma.
        index: The column that was the index of a DataFrame.
        levels: The columns that were the levels of an index that had several.
        numbered: The index only counts the rows from 0.
        lacking: For a column that only some files have, one of the others.
        notes: What was assumed so far.
        sources: The columns from which others were derived.
    """

    label: str
    cells: Mapping[str, Any]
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

    def __len__(self) -> int:
        return len(next(iter(self.cells.values()), ()))

    @property
    def headers(self) -> list[str]:
        """The names of the columns."""
        return list(self.cells)

    @cached_property
    def _converted(self) -> dict[str, pa.ChunkedArray]:
        return {}

    def column(self, header: str) -> pa.ChunkedArray:
        """Return the cells under a header, for Arrow."""
        if header not in self._converted:
            self._converted[header] = as_column(self.cells[header])
        return self._converted[header]

    @cached_property
    def floats(self) -> frozenset[str]:
        """The columns that are arrays of floats already. A wide log need not look into those."""
        return frozenset(header for header, cells in self.cells.items() if holds_floats(cells))

    def kind(self, header: str) -> pa.DataType:
        """Return the type of a column's values."""
        kind = self.column(header).type
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    def first_words(self, header: str, count: int) -> list[str]:
        """Return the first cells of a column of text, in lower case; none of any other column."""
        cells = self.column(header)[:count].to_pylist() if is_text(self.kind(header)) else []
        return [(cell or "").strip().lower() for cell in cells]

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for header in self.cells:
            found.setdefault(header_key(header), []).append(header)
        return found

    def find(self, *names: str | None) -> str | None:
        """Return the header for the first name that has one, in whatever case and spacing."""
        for name in (str(name) for name in names if name is not None):
            found = [name] if name in self.cells else self._by_key.get(header_key(name), [])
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

    def refuse(self, wrong: Bools, headers: str | Sequence[str], fault: str) -> None:
        """Raise at the first wrong cell of one column, or of several side by side, if there is any.

        ``fault`` has {} where the cell is quoted.
        """
        if wrong.any():
            headers = [headers] if isinstance(headers, str) else headers
            row, column = divmod(int(wrong.argmax()), len(headers))
            cell = self.column(headers[column])[row].as_py()
            message = fault.replace("{}", shown("" if cell is None else str(cell)), 1)
            raise InputError(f"{self.place(row, headers[column])}: {message}")

    def noting(self, *notes: str) -> Self:
        """Return the sheet with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def adding(self, header: str, cells: Any, sources: Iterable[str] = ()) -> Self:
        """Return the sheet with one more column, or with other cells under a header."""
        more = {**self.cells, header: cells}
        return replace(self, cells=more, sources=self.sources.union(sources))

    def take(self, rows: Ints, headers: Iterable[str] | None = None) -> Self:
        """Return some rows, which still know their lines, of the given columns or of all."""
        line, cells = self.line, {}
        for header in headers or self.cells:
            column = self.column(header)
            cells[header] = (decoded(column) if column.type == pa.string_view() else column).take(
                rows
            )
        return replace(self, cells=cells, line=lambda row: line(int(rows[row])))


def make_sheet(
    label: str,
    columns: Iterable[tuple[str, Any]],
    line: Callable[[int], str],
    wanted: Collection[str],
    exact: bool = False,
) -> Sheet:
    """Return a sheet of headers and their cells. Later uses of a header become "a #2" and so on."""
    columns = list(columns)
    given, cells = {header for header, _ in columns}, dict[str, Any]()
    for header, column in columns:
        if header in cells and header_key(header) in wanted:
            raise InputError(f"{label} has two columns named {shown(header)}. Rename one.")
        name, copy = header, 1
        while name in cells or (copy > 1 and name in given):
            copy += 1
            name = f"{header} #{copy}"
        cells[name] = column
    new = [name for name in cells if name not in given]
    note = f"{label} has columns of one name, so the later ones are called {listed(new)}."
    return Sheet(label, cells, line, exact, notes=(note,) if new else ())


@lru_cache(maxsize=1 << 14)
def header_key(header: str) -> str:
    """Return what "Probe Cost", "probe-cost" and "probeCost" have in common."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", header)).casefold()


def keys_of(names: Iterable[str | None]) -> frozenset[str]:
    """Return the ``wanted`` argument for the given column names. They help to find the header."""
    given = [str(name) for name in names if name is not None]
    given += [part for name in given if "/" in name for part in name.split("/") if part]
    # A name that may call for a derived column is also kept as it was spelt.
    return frozenset([*map(header_key, given), *(n for n in given if "." in n or "/" in n)])


def first_spellings(headers: Iterable[str], wanted: Collection[str]) -> dict[str, str]:
    """Map each header to the first spelling seen. Only wanted names may vary: others are boxes."""
    first: dict[str, str] = {}
    return {
        header: first.setdefault(key, header) if (key := header_key(header)) in wanted else header
        for header in headers
    }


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
