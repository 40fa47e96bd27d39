"""Side tables, such as items, sources and requests, through the same reader as logs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ..cells.names import read_names
from ..cells.numbers import NumberReader
from ..cells.roles import check_values, resembled, wanted_by
from ..cells.times import read_times
from ..formats.files import files_of
from ..formats.sheet import ROW_NAMES, Sheet, keys_of, shown
from ..loading import issue, load, peek
from ..options import DEFAULTS, Data, ReadOptions
from ..tools.live import is_live
from ..tools.registry import recognise

Kind = Literal["text", "number", "time"]

_OF_A_LOG = "scenario", "box", "cost"


@dataclass(frozen=True)
class Column:
    """A column to read, under its name or else one of its aliases, in any case and spacing."""

    name: str
    kind: Kind
    required: bool = True
    aliases: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Records:
    """Checked columns as NumPy arrays.

    Text is an array of objects, with None for a blank, which a required column never has. Numbers
    are floats with NaN for a blank. Times are seconds since 1970 in the columns that ``dated``
    names, and otherwise the table's own numbers.
    """

    columns: Mapping[str, NDArray[Any]]
    others: tuple[str, ...]
    dated: frozenset[str]
    _sheet: Sheet
    _headers: Mapping[str, str]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self._sheet)

    @property
    def source(self) -> str:
        """What to call the table in a message."""
        return self._sheet.label

    def place(self, row: int, name: str) -> str:
        """Return "file, line 7, column 'x'". It may read the file again, so keep it for errors."""
        return self._sheet.place(row, self._headers.get(name, name))


def read_table(
    source: Data,
    columns: Sequence[Column],
    options: ReadOptions = DEFAULTS,
    others: Kind | None = None,
) -> Records:
    """Read the given columns; with ``others``, the remaining ones too, as that kind."""
    wanted = keys_of(name for column in columns for name in (column.name, *column.aliases))
    sheet = load(source, wanted, options)
    headers = _headers(sheet, columns)
    taken = {*headers, *headers.values(), sheet.index, ROW_NAMES}
    rest = [header for header in sheet.cells if others and header not in taken]
    asked = [column for column in columns if column.name in headers]
    asked += [Column(header, others, required=False) for header in rest if others]
    headers |= {header: header for header in rest}
    numbers = NumberReader(sheet, [headers[c.name] for c in asked if c.kind == "number"], options)
    values: dict[str, NDArray[Any]] = {}
    dated = set()
    for column in asked:
        header = headers[column.name]
        if column.kind == "text":
            values[column.name] = read_names(sheet, header, column.required).by_row()
        elif column.kind == "number":
            values[column.name] = numbers.read(header, truths=True).copy()
            check_values(sheet, [header], values[column.name], "other")
        else:
            times, is_dated = read_times(sheet, header, options)
            values[column.name] = times.copy()
            dated |= {column.name} if is_dated else set()
    issue([*sheet.notes, *_warnings(sheet, columns, headers, options)])
    return Records(values, tuple(rest), frozenset(dated), sheet, headers)


def _headers(sheet: Sheet, columns: Sequence[Column]) -> dict[str, str]:
    found = {c.name: h for c in columns if (h := sheet.find(c.name, *c.aliases)) is not None}
    for column in columns:
        if column.required and column.name not in found:
            # The names of a matrix's rows stand in a first column that has no name of its own.
            index = sheet.find(ROW_NAMES)
            if column is not columns[0] or column.kind != "text" or index is None or sheet.numbered:
                raise sheet.absent(column.name, "Add it, or rename one.")
            found[column.name] = index
        if column.required and (file := sheet.lacking.get(found[column.name])):
            raise InputError(
                f"{file} has no column {column.name!r}. Add it, or move the file away."
            )
    return found


def _warnings(
    sheet: Sheet, columns: Sequence[Column], headers: Mapping[str, str], options: ReadOptions
) -> Iterator[str]:
    """Point to misspelt headers. Without its weights or capacities a table would be another."""
    absent = [column.name for column in columns if column.name not in headers]
    for header in sorted({*sheet.headers} - {*headers.values(), *options.ignore_columns}):
        if name := resembled(header, [name for name in absent if name[0] == header[:1].lower()]):
            doubt = f"{sheet.label}: the column {shown(header)} is not used. Did you mean {name!r}?"
            if name in ("weight", "capacity"):
                flags = ", or give --weight-column or --ignore-column" if name == "weight" else ""
                raise InputError(f"{doubt} Rename it{flags}.")
            yield doubt


def column_names(source: Data, options: ReadOptions = DEFAULTS) -> tuple[str, ...]:
    """Return a table's headers as written, to tell which kind of table it is."""
    if isinstance(source, pd.DataFrame):
        names = *source.index.names, *source.columns.tolist()
        return tuple(str(name) for name in names if name is not None)
    if hasattr(source, "boxes"):  # A log that was read.
        return _OF_A_LOG
    if (known := recognise(source)) and not known.may_be_plain(source, options):
        return _OF_A_LOG
    if files := files_of(source, options):
        table = next((file for file in files if not is_live(file)), None)
        return tuple(peek(table, wanted_by(options), options).headers) if table else _OF_A_LOG
    start = source.tell() if hasattr(source, "tell") else None
    headers = tuple(load(source, wanted_by(options), options).headers)
    if start is not None:
        source.seek(start)
    return headers
