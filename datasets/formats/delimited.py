"""CSV and its relatives, and where the header stands among rows of text.

Arrow parses a regular file, and Python one that needs a closer look.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..options import ReadOptions
from .limits import MAX_BOXES, check_width
from .numerals import is_number, looks_numeric
from .sheet import UNNAMED, Sheet, header_key, mask, number_duplicates, shown, text_table, tidy

TextRow = tuple[int, list[str]]  # A line number, and the cells that begin on that line.

SAMPLE_ROWS = 100
_MOST_TITLES = 40
_LONGEST_NAME = 200
_DELIMITERS = "\t;|,"  # On a tie the earlier wins, since a comma may be a decimal mark.
_END = "\0\ufdd0"  # An unclosed quote swallows this line, and so gives itself away.
_LONGEST_CELL = 1 << 24
_BATCH_ROWS = 50_000
_RECORDS = ["scenario", "box", "cost", "probe_cost", "chance", "explored", "explore_rate"]


@dataclass(frozen=True)
class TableHeader:
    """The names of the columns, and how many of the non-empty rows come before the data."""

    headers: list[str]
    skipped: int
    notes: tuple[str, ...]
    is_named: bool = True

    def sheet(self, label: str, cells: pa.Table, line: Callable[[int], str]) -> Sheet:
        """Return the rows below the heading, without empty columns that have no name."""
        last = cells.num_columns - 1
        kept = [
            position
            for position, header in enumerate(cells.column_names)
            if not (header.startswith(UNNAMED) or (not self.is_named and position == last))
            or not is_empty([cell or "" for cell in cells.column(position).unique().to_pylist()])
        ]
        return Sheet(label, cells.select(kept), line, notes=self.notes)


def is_empty(cells: Sequence[str]) -> bool:
    """Whether a row holds only spaces."""
    return not any(cell.strip() for cell in cells)


def matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    """Count the wanted column names in a row."""
    keys = {header_key(cell) for cell in cells if len(cell) < _LONGEST_NAME}
    return sum(key in wanted and not key.isdigit() for key in keys)  # A number may be data.


def _usual_width(rows: Sequence[TextRow]) -> int:
    """Return the most common number of cells, and on a tie that of the later rows."""
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def find_header(
    label: str, rows: Sequence[TextRow], wanted: Collection[str], options: ReadOptions
) -> TableHeader:
    """Find the header among the first non-empty rows, below any titles."""
    if not rows:
        raise InputError(f"{label} is empty. Give a file with a header and at least one row.")
    start = 0 if options.skip_rows is not None else _first_table_row(rows, wanted)
    line, cells = rows[start]
    notes = []
    if start:
        notes.append(
            f"{label}: skipped {counted(start, 'row')} above the table, which is at line {line}."
        )
    named = matches(cells, wanted)
    has_header = named >= 2 or (options.header if options.header is not None else named or None)
    if has_header is None:
        has_header = _is_header(label, rows[start:])
        if not has_header:
            notes.append(
                f"{label} begins with numbers, so it was read as having no header, and its columns "
                "are named 0, 1, 2 and so on. If the first row names them, give --header."
            )
    if not has_header:
        return TableHeader(list(map(str, range(len(cells)))), start, tuple(notes), is_named=False)
    headers = [tidy(cell) or f"{UNNAMED}{position}" for position, cell in enumerate(cells)]
    headers, renamed = number_duplicates(label, headers, wanted)
    return TableHeader(headers, start + 1, (*notes, *renamed))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _first_table_row(rows: Sequence[TextRow], wanted: Collection[str]) -> int:
    top = [cells for _, cells in rows[:_MOST_TITLES]]
    filled = [_filled(cells) for cells in top]
    # Data never stands above the header, even if a later row happens to hold a wanted word.
    reach = next((i for i, cells in enumerate(top) if _holds_data(cells)), len(top) - 1) + 1
    named = [matches(cells, wanted) for cells in top[:reach]]
    best = max(range(reach), key=lambda i: (named[i], filled[i]))
    if named[best] >= 2 or (named[best] and all(n < filled[best] for n in filled[:best])):
        return best
    full = max(filled)
    for position, cells in enumerate(top[:reach]):
        unnamed_index = filled[position] == full - 1 and not cells[0].strip()
        is_whole = filled[position] == full or unnamed_index
        if is_whole and not cells[0].startswith("# ") and not any(map(is_number, cells)):
            return position
    for position, cells in enumerate(top):
        is_title = filled[position] == 1 < full and not looks_numeric(cells[0])
        if not is_title and not cells[0].startswith("# "):
            return position
    return 0


def _holds_data(cells: Sequence[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers >= 2 or numbers == _filled(cells) or (numbers == 1 and _filled(cells) > 2)


def _is_header(label: str, rows: Sequence[TextRow]) -> bool:
    """Tell a header from data. Boxes may be named by numbers, so some first rows are neither."""
    line, first = rows[0]
    lead, *rest = (cell.strip() for cell in first)
    if not all(map(looks_numeric, rest)) or not any(map(is_number, first)):
        return True
    names = [cell for cell in ([lead, *rest] if is_number(lead) else rest) if cell]
    is_padded = any(re.fullmatch(r"0\d+", name) for name in names)  # As 007 is, and no cost.
    could_name = len(set(names)) == len(names) and all(map(is_number, names))
    whole = could_name and all(name.isdigit() for name in names)
    if not lead and whole:
        return True
    if lead and looks_numeric(lead):
        below = [cell.strip() for _, cells in rows[1:] for cell in cells if is_number(cell)]
        fractions = sum(not cell.isdigit() for cell in below) > 0.9 * len(below) > 0
        could_name = whole and (fractions or names == [str(i) for i in range(len(names))])
    if not could_name and not is_padded:
        return False
    raise InputError(
        f"{label}, line {line} is ambiguous: {shown(', '.join(first))} may name the columns or be "
        "the first row of data. Give --header or --no-header."
    )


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
                if not is_empty(cells):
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
    sample = text.sample()
    heading = find_header(label, sample, wanted, options)
    check_width(label, len(heading.headers))
    body = sample[heading.skipped :]
    headers = _padded(heading.headers, body)
    cells = _parse_fast(text, body[0][0], len(headers)) if body else None
    if cells is None:
        rows: Iterator[TextRow] = islice(text.rows(), heading.skipped, None)
        if headers == _RECORDS and any(len(row) > len(headers) for _, row in text.rows()):
            headers, rows = [*headers, "time", "cut_at"], map(_widened, rows)
            note = f"{label}: some rows are longer than the header, so any context is left out."
            heading = replace(heading, notes=(*heading.notes, note))
        cells = _parse_slowly(text, rows, headers)

    def line(row: int) -> str:
        return f"{label}, line {next(islice(text.rows(), heading.skipped + row, None))[0]}"

    sheet = heading.sheet(label, cells.rename_columns(headers), line)
    return replace(sheet, semicolons=text.delimiter == ";")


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


def _padded(headers: list[str], body: list[TextRow]) -> list[str]:
    """Allow for a delimiter at the end of every data row, or of the header alone."""
    width = _usual_width(body) if body else len(headers)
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


def _parse_slowly(text: _Text, rows: Iterator[TextRow], headers: list[str]) -> pa.Table:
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
