"""Side tables, such as items, sources and requests, through the same reader as logs."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike, replacing, to_json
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

# What a spreadsheet would compute. It leaves a plain signed number as it is.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")  # noqa: RUF001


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
    rest = [h for h in sheet.headers if others and h not in headers.values() and h != sheet.index]
    rest = [header for header in rest if header != ROW_NAMES and header not in headers]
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


def write_table(rows: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> None:
    """Write Parquet, JSON Lines, TSV or else CSV, by the suffix. Several frames are streamed.

    In CSV and TSV, text that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    frames = [rows] if isinstance(rows, pd.DataFrame) else rows
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".json", ".zip"):
        raise InputError(f"{path}: a table is written as .csv, .tsv, .jsonl or .parquet. Use one.")
    separator = "\t" if ".tsv" in Path(path).name.lower() else ","
    with replacing(path) as scratch, ExitStack() as stack:
        scratch.touch()
        writer = None
        for position, frame in enumerate(frames):
            if suffix in (".parquet", ".pq"):
                cells = pa.Table.from_pandas(frame, preserve_index=False)
                writer = writer or stack.enter_context(pq.ParquetWriter(scratch, _typed(cells)))
                writer.write_table(cells.cast(writer.schema))
            elif suffix in (".jsonl", ".ndjson"):
                with scratch.open("a", encoding="utf-8") as file:
                    file.writelines(_json_line(row) for row in frame.to_dict("records"))
            else:  # With both line ends in the terminator, a cell that holds either is quoted.
                _inert(frame).to_csv(
                    scratch, sep=separator, index=False, header=not position, mode="a",
                    lineterminator="\r\n",
                )  # fmt: skip


def _json_line(row: Mapping[Any, Any]) -> str:
    plain = {k: str(v) if isinstance(v, pd.Timestamp) else v for k, v in row.items()}
    return to_json({k: None if pd.isna(v) is True else v for k, v in plain.items()}, None) + "\n"


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = frame.copy(deep=False)
    for name, cells in frame.items():
        distinct = () if cells.dtype.kind in "biufMm" else cells.dropna().unique()
        if any(as_text(cell) != cell for cell in distinct):
            safe[name] = cells.astype(object).map(as_text)
    return safe.rename(columns=as_text)


def _typed(cells: pa.Table) -> pa.Schema:
    """Take a column that is all blank in the first frame for text, as it is in the later ones."""
    fields = [f.with_type(pa.large_string()) if f.type == pa.null() else f for f in cells.schema]
    return pa.schema(fields)
