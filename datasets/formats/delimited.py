"""CSV and its relatives. Arrow parses a regular file, and Python one that needs a closer look."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..options import ReadOptions
from .columns import mask, text_columns
from .header import SAMPLE_ROWS, TextRow, filled, find_header, matches
from .limits import MAX_BOXES, check_memory, check_width
from .numerals import is_number
from .sheet import UNNAMED, Sheet, shown

_DELIMITERS = "\t;|,"  # On a tie the earlier wins, since a comma may be a decimal mark.
_END = "\0\ufdd0"  # An unclosed quote swallows this line, and so gives itself away.
_LONGEST_CELL = 1 << 24
_BYTES_OF_A_CELL = 20  # At the peak of reading, beside two copies of its text.
_BATCH_ROWS = 50_000
_RECORDS = ["scenario", "box", "cost", "probe_cost", "chance", "explored", "explore_rate"]


@dataclass(frozen=True)
class _Text:
    label: str
    content: bytes
    delimiter: str
    skipped_lines: int

    def rows(self) -> Iterator[TextRow]:
        """Yield the rows that are not empty."""
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", newline="")
        lines = islice(lines, self.skipped_lines, None)
        if self.delimiter == " ":
            lines = (line.strip() + "\n" for line in lines)
        reader = csv.reader(chain(lines, [_END]), delimiter=self.delimiter, skipinitialspace=True)
        line = self.skipped_lines + 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    break
                if any(map(str.strip, cells)):
                    yield line, cells
                line = self.skipped_lines + reader.line_num + 1
        except csv.Error:
            pass
        raise InputError(
            f"{self.label}, line {line}: a cell does not end. Close its quote, or remove the quote."
        )

    def sample(self) -> list[TextRow]:
        """Return the first rows; fewer if they are very long."""
        rows, cells = [], 0
        for row in islice(self.rows(), SAMPLE_ROWS):
            rows.append(row)
            cells += len(row[1])
            if cells > 5 * MAX_BOXES:
                break
        return rows


def read_delimited(
    label: str, content: bytes, wanted: Collection[str], options: ReadOptions
) -> Sheet:
    """Read UTF-8 text into columns of text."""
    text = _with_delimiter(label, content, wanted, options)
    cells = content.count(text.delimiter.encode()) if text.delimiter != " " else 0
    check_memory(label, 2 * len(content) + _BYTES_OF_A_CELL * cells)
    sample = text.sample()
    header = find_header(label, sample, wanted, options)
    check_width(label, len(header.names))
    body = sample[header.skipped :]
    header.names = _padded(header.names, body)
    columns = _parse_fast(text, body[0][0], len(header.names)) if body else None
    if columns is None:
        rows: Iterator[TextRow] = islice(text.rows(), header.skipped, None)
        if header.names == _RECORDS and any(len(row) > len(_RECORDS) for _, row in text.rows()):
            header.names, rows = [*_RECORDS, "time", "cut_at"], map(_widened, rows)
            note = f"{label}: some rows are longer than the header, so any context is left out."
            header.notes.append(note)
        columns = _parse_slowly(text, rows, header.names)

    def line(row: int) -> str:
        return f"{label}, line {next(islice(text.rows(), header.skipped + row, None))[0]}"

    return replace(header.sheet(label, columns, line, wanted), semicolons=text.delimiter == ";")


def _widened(row: TextRow) -> TextRow:
    """Give a row of ``search.records()`` a time and a limit, which its header does not name."""
    line, cells = row
    if len(cells) > 9:  # The limit is lost among the context, but a cut probe was priced at it.
        cells = [*cells[:8], "" if is_number(cells[2]) or "inf" in cells[2] else cells[3]]
    return line, [*cells, "", ""] if len(cells) == 7 else cells


def _with_delimiter(
    label: str, content: bytes, wanted: Collection[str], options: ReadOptions
) -> _Text:
    text = _Text(label, content, options.delimiter or ",", options.skip_rows or 0)
    if declared := re.match(rb'(?i)"?sep=([\t!#-~])"?[ ,;]*[\r\n]', content):
        delimiter = options.delimiter or declared[1].decode()
        return replace(text, delimiter=delimiter, skipped_lines=max(text.skipped_lines, 1))
    if options.delimiter:
        return text

    def fit(candidate: _Text) -> tuple[int, float]:
        try:
            rows = candidate.sample()
        except InputError:
            return 0, 0.0
        width = _usual_width(rows) if rows else 0
        named = max((matches(cells, wanted) for _, cells in rows if len(cells) > 1), default=0)
        regular = sum(len(cells) == width for _, cells in rows) / len(rows) if width > 1 else 0.0
        return named, regular

    fits = {delimiter: fit(replace(text, delimiter=delimiter)) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    if any(fits[best]):
        return replace(text, delimiter=best)
    spaced = replace(text, delimiter=" ")
    return spaced if fit(spaced)[1] > 0.9 else text


def _usual_width(rows: Sequence[TextRow]) -> int:
    """Return the most common number of cells, and on a tie that of the later rows."""
    return mode(len(cells) for _, cells in reversed(rows))


def _padded(headers: list[str], body: list[TextRow]) -> list[str]:
    """Allow for a delimiter at the end of every data row, or of the header alone."""
    width = _usual_width(body) if body else len(headers)
    if width < len(headers):
        return headers[:width] if all(h.startswith(UNNAMED) for h in headers[width:]) else headers
    if all(len(cells) == width and not filled(cells[len(headers) :]) for _, cells in body):
        return headers + [f"{UNNAMED}{position}" for position in range(len(headers), width)]
    return headers


def _parse_fast(text: _Text, first_line: int, width: int) -> list[pa.ChunkedArray] | None:
    """Return the columns, or None if Arrow cannot be trusted with this text."""
    quotes = text.content.count(b'"')
    if text.delimiter == " " or quotes % 2:
        return None
    spaced_quote = rb'(?:^|[\r\n%s]) +"' % re.escape(text.delimiter).encode()
    if quotes and b' "' in text.content and re.search(spaced_quote, text.content):
        return None  # Arrow takes a quote after a space for part of the cell.
    types = dict.fromkeys(map(str, range(width)), pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.content),
            pyarrow.csv.ReadOptions(
                column_names=[*types], skip_rows=first_line - 1, block_size=1 << 22
            ),
            pyarrow.csv.ParseOptions(delimiter=text.delimiter, newlines_in_values=quotes > 0),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    empty = np.ones(table.num_rows, np.bool_)
    for column in table.columns:
        empty &= mask(pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)))
        if not empty.any():
            return list(table.columns)
    return list(table.filter(~empty).columns)


def _parse_slowly(
    text: _Text, rows: Iterator[TextRow], headers: list[str]
) -> list[pa.ChunkedArray]:
    batches = [text_columns([], len(headers))]
    while batch := list(islice(rows, _BATCH_ROWS)):
        for line, cells in batch:
            if len(cells) != len(headers):
                raise _ragged(text, line, cells, headers)
        batches.append(text_columns([cells for _, cells in batch], len(headers)))
    return [pa.chunked_array(chunks) for chunks in zip(*batches, strict=True)]


def _ragged(text: _Text, line: int, cells: list[str], headers: list[str]) -> InputError:
    width = len(headers)
    remedy = (
        f"Remove the extra cell, or quote any cell that holds {text.delimiter!r}."
        if len(cells) > width
        else "Complete the row, or remove it."
    )
    if len(cells) > width and "explore_rate" in headers:
        remedy = "Move the longer rows to a file with their own header, and read the folder."
    return InputError(
        f"{text.label}, line {line}, column {min(len(cells), width) + 1}: the row has "
        f"{counted(len(cells), 'cell')} where the table has {width}: "
        f"{shown(text.delimiter.join(cells))}. {remedy}"
    )
