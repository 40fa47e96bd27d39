"""CSV and its relatives. Arrow parses a regular file; Python, one that needs a closer look."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..options import ReadOptions
from .heading import SAMPLE_ROWS, Row, find_heading, is_empty, matches, usual_width
from .limits import MAX_BOXES, check_width
from .numerals import is_number
from .sheet import UNNAMED, Sheet, mask, shown, text_table

_DELIMITERS = "\t;|,"  # On a tie the earlier wins, since a comma may be a decimal mark.
_END = "\0\ufdd0"  # An unclosed quote swallows this line, and so gives itself away.
_LONGEST_CELL = 1 << 24
_BATCH_ROWS = 50_000
_RECORDS = ["scenario", "box", "cost", "probe_cost", "chance", "explored", "explore_rate"]


@dataclass(frozen=True)
class _Text:
    label: str
    content: bytes
    delimiter: str
    skipped_lines: int

    def rows(self) -> Iterator[Row]:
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
                if not is_empty(cells):
                    yield line, cells
                line = self.skipped_lines + reader.line_num + 1
        except csv.Error:
            pass
        raise InputError(
            f"{self.label}, line {line}: a cell does not end. Close its quote, or remove the quote."
        )

    def sample(self) -> list[Row]:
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
    sample = text.sample()
    heading = find_heading(label, sample, wanted, options)
    check_width(label, len(heading.headers))
    body = sample[heading.skipped :]
    headers = _padded(heading.headers, body)
    cells = _parse_fast(text, body[0][0], len(headers)) if body else None
    if cells is None:
        rows: Iterator[Row] = islice(text.rows(), heading.skipped, None)
        if headers == _RECORDS and any(len(row) > len(headers) for _, row in text.rows()):
            headers, rows = [*headers, "time", "cut_at"], map(_widened, rows)
            note = f"{label}: some rows are longer than the header, so any context is left out."
            heading = replace(heading, notes=(*heading.notes, note))
        cells = _parse_slowly(text, rows, headers)

    def line(row: int) -> str:
        return f"{label}, line {next(islice(text.rows(), heading.skipped + row, None))[0]}"

    sheet = heading.sheet(label, cells.rename_columns(headers), line)
    return replace(sheet, semicolons=text.delimiter == ";")


def _widened(row: Row) -> Row:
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
        width = usual_width(rows) if rows else 0
        named = max((matches(cells, wanted) for _, cells in rows if len(cells) > 1), default=0)
        regular = sum(len(cells) == width for _, cells in rows) / len(rows) if width > 1 else 0.0
        return named, regular

    fits = {delimiter: fit(replace(text, delimiter=delimiter)) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    if any(fits[best]):
        return replace(text, delimiter=best)
    spaced = replace(text, delimiter=" ")
    return spaced if fit(spaced)[1] > 0.9 else text


def _padded(headers: list[str], body: list[Row]) -> list[str]:
    """Allow for a delimiter at the end of every data row, or of the header alone."""
    width = usual_width(body) if body else len(headers)
    if width < len(headers):
        return headers[:width] if all(h.startswith(UNNAMED) for h in headers[width:]) else headers
    if all(len(cells) == width and is_empty(cells[len(headers) :]) for _, cells in body):
        return headers + [f"{UNNAMED}{position}" for position in range(len(headers), width)]
    return headers


def _parse_fast(text: _Text, first_line: int, width: int) -> pa.Table | None:
    quotes = text.content.count(b'"')
    if text.delimiter == " " or quotes % 2:
        return None
    spaced_quote = rb'(?:^|[\r\n%s]) +"' % re.escape(text.delimiter).encode()
    if quotes and b' "' in text.content and re.search(spaced_quote, text.content):
        return None  # Arrow takes a quote after a space for part of the cell.
    ends = re.finditer(rb"\r\n|\r|\n", text.content)
    start = next(islice(ends, first_line - 2, None)).end() if first_line > 1 else 0
    names = [str(position) for position in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text.content)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=text.delimiter, newlines_in_values=quotes > 0),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    empty = np.ones(cells.num_rows, np.bool_)
    for column in cells.columns:
        empty &= mask(pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)))
        if not empty.any():
            return cells
    return cells.filter(~empty)


def _parse_slowly(text: _Text, rows: Iterator[Row], headers: list[str]) -> pa.Table:
    tables, width = [], len(headers)
    while batch := list(islice(rows, _BATCH_ROWS)):
        for line, cells in batch:
            if len(cells) != width:
                raise _ragged(text, line, cells, headers)
        tables.append(text_table(headers, [cells for _, cells in batch]))
    return pa.concat_tables(tables) if tables else text_table(headers, [])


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
