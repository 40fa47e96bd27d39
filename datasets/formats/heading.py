"""Where a table begins among the rows of a text file or a workbook."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..options import ReadOptions
from .numerals import is_number, looks_numeric
from .sheet import UNNAMED, Sheet, header_key, shown, tidy, told_apart

Row = tuple[int, list[str]]  # A line number, and the cells that begin on that line.

SAMPLE_ROWS = 100
_MOST_TITLES = 40
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Heading:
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


def usual_width(rows: Sequence[Row]) -> int:
    """Return the most common number of cells, and on a tie that of the later rows."""
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def find_heading(
    label: str, rows: Sequence[Row], wanted: Collection[str], options: ReadOptions
) -> Heading:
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
        return Heading(list(map(str, range(len(cells)))), start, tuple(notes), is_named=False)
    headers = [tidy(cell) or f"{UNNAMED}{position}" for position, cell in enumerate(cells)]
    headers, renamed = told_apart(label, headers, wanted)
    return Heading(headers, start + 1, (*notes, *renamed))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _first_table_row(rows: Sequence[Row], wanted: Collection[str]) -> int:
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


def _is_header(label: str, rows: Sequence[Row]) -> bool:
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
