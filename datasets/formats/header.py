"""Where the header stands among rows of text, below any titles, and whether there is one."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..options import ReadOptions
from .numerals import is_number, looks_numeric
from .sheet import UNNAMED, Sheet, header_key, make_sheet, shown, tidy

TextRow = tuple[int, list[str]]  # A line number, and the cells that begin on that line.

SAMPLE_ROWS = 100
_MOST_TITLES = 40
_LONGEST_NAME = 200


@dataclass
class Header:
    """The names of the columns, and how many of the non-empty rows come before the data."""

    names: list[str]
    skipped: int
    notes: list[str]
    is_made_up: bool = False

    def sheet(
        self, label: str, columns: list[Any], line: Callable[[int], str], wanted: Collection[str]
    ) -> Sheet:
        """Return the columns under these names, but for empty ones that have no name."""
        last = self.names[-1] if self.is_made_up else None
        kept = [
            (name, cells)
            for name, cells in zip(self.names, columns, strict=True)
            if not (name.startswith(UNNAMED) or name == last) or filled(cells.unique().to_pylist())
        ]
        return make_sheet(label, kept, line, wanted).noting(*self.notes)


def filled(cells: Sequence[str]) -> int:
    """Count the cells that hold more than spaces."""
    return sum(bool(cell.strip()) for cell in cells)


def matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    """Count the wanted column names in a row."""
    keys = {header_key(cell) for cell in cells if len(cell) < _LONGEST_NAME}
    return sum(key in wanted and not key.isdigit() for key in keys)  # A number may be data.


def find_header(
    label: str, rows: Sequence[TextRow], wanted: Collection[str], options: ReadOptions
) -> Header:
    """Find the header among the first non-empty rows."""
    if not rows:
        raise InputError(f"{label} is empty. Give a file with a header and at least one row.")
    top = [cells for _, cells in rows[:_MOST_TITLES]]
    start = 0 if options.skip_rows is not None else _first_table_row(top, wanted)
    line, cells = rows[start]
    note = f"{label}: skipped {counted(start, 'row')} above the table, which is at line {line}."
    notes, named = [note] if start else [], matches(cells, wanted)
    if named >= 2 or options.header:
        has_header = True
    else:
        has_header = options.header is None and (named > 0 or _is_header(label, rows[start:]))
    if has_header:
        names = [tidy(cell) or f"{UNNAMED}{position}" for position, cell in enumerate(cells)]
        return Header(names, start + 1, notes)
    if options.header is None:
        notes.append(
            f"{label} begins with numbers, so it was read as having no header, and its columns "
            "are named 0, 1, 2 and so on. If the first row names them, give --header."
        )
    return Header(list(map(str, range(len(cells)))), start, notes, is_made_up=True)


def _first_table_row(top: list[list[str]], wanted: Collection[str]) -> int:
    """Take the row with most wanted names, or else a full row of words, or else any but a title."""
    sizes = list(map(filled, top))
    # Data never stands above the header, even if a later row happens to hold a wanted word.
    reach = next((i for i, cells in enumerate(top) if _holds_data(cells)), len(top) - 1) + 1
    named = [matches(cells, wanted) for cells in top[:reach]]
    best = max(range(reach), key=lambda i: (named[i], sizes[i]))
    if named[best] >= 2 or (named[best] and all(size < sizes[best] for size in sizes[:best])):
        return best
    rows = [position for position, cells in enumerate(top) if not cells[0].startswith("# ")]
    full = max(sizes)
    for row in rows:
        is_whole = sizes[row] + (not top[row][0].strip()) >= full  # An index may have no name.
        if row < reach and is_whole and not any(map(is_number, top[row])):
            return row
    titles = [row for row in rows if sizes[row] == 1 < full and not looks_numeric(top[row][0])]
    return min(set(rows).difference(titles), default=0)


def _holds_data(cells: Sequence[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers >= 2 or numbers == filled(cells) or (numbers == 1 and filled(cells) > 2)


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
