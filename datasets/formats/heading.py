"""Where a table begins and ends among the rows of a text file or a workbook."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..cells.numbers import NumberReader, looks_numeric
from ..options import ReadOptions
from .sheet import UNNAMED, Sheet, header_key, shown, tidy

Row = tuple[int, list[str]]  # A line number, and the cells that begin on that line.

SAMPLE_ROWS = 100
_MOST_TITLES = 40
_LONGEST_NAME = 200
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average):?")


@dataclass(frozen=True)
class Heading:
    """The names of the columns, and how many of the non-empty rows come before the data."""

    headers: list[str]
    skipped: int
    notes: tuple[str, ...]
    is_named: bool = True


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
        return Heading(
            [str(position) for position in range(len(cells))], start, tuple(notes), False
        )
    headers = [tidy(cell) or f"{UNNAMED}{position}" for position, cell in enumerate(cells)]
    return Heading(headers, start + 1, tuple(notes))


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
        if is_whole and not cells[0].startswith("# ") and not any(map(_is_number, cells)):
            return position
    for position, cells in enumerate(top):
        is_title = filled[position] == 1 < full and not looks_numeric(cells[0])
        if not is_title and not cells[0].startswith("# "):
            return position
    return 0


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) and any(map(str.isdigit, cell))


def _holds_data(cells: Sequence[str]) -> bool:
    numbers = sum(map(_is_number, cells))
    return numbers >= 2 or numbers == _filled(cells) or (numbers == 1 and _filled(cells) > 2)


def _is_header(label: str, rows: Sequence[Row]) -> bool:
    """Tell a header from data. Boxes may be named by numbers, so some first rows are neither."""
    line, first = rows[0]
    lead, *rest = (cell.strip() for cell in first)
    if not all(map(looks_numeric, rest)) or not any(map(_is_number, first)):
        return True
    names = [cell for cell in ([lead, *rest] if _is_number(lead) else rest) if cell]
    is_padded = any(re.fullmatch(r"0\d+", name) for name in names)  # As 007 is, and no cost.
    could_name = len(set(names)) == len(names) and all(map(_is_number, names))
    whole = could_name and all(name.isdigit() for name in names)
    if not lead and whole:
        return True
    if lead and looks_numeric(lead):
        below = [cell.strip() for _, cells in rows[1:] for cell in cells if _is_number(cell)]
        fractions = sum(not cell.isdigit() for cell in below) > 0.9 * len(below) > 0
        could_name = whole and (fractions or names == [str(i) for i in range(len(names))])
    if not could_name and not is_padded:
        return False
    raise InputError(
        f"{label}, line {line} is ambiguous: {shown(', '.join(first))} may name the columns or be "
        "the first row of data. Give --header or --no-header."
    )


def trimmed(sheet: Sheet, heading: Heading, options: ReadOptions) -> Sheet:
    """Drop empty columns that have no name, and a last row that sums up the others."""
    last = len(sheet.headers) - 1
    kept = [
        position
        for position, header in enumerate(sheet.headers)
        if not (header.startswith(UNNAMED) or (not heading.is_named and position == last))
        or not is_empty([cell or "" for cell in sheet.cells.column(position).unique().to_pylist()])
    ]
    sheet = replace(sheet, cells=sheet.cells.select(kept))
    if len(sheet) < 3 or not _ends_in_total(sheet, options):
        return sheet
    note = f"{sheet.line(len(sheet) - 1)} sums up the rows above it, and was left out."
    return replace(sheet, cells=sheet.cells[:-1], notes=(*sheet.notes, note))


def _ends_in_total(sheet: Sheet, options: ReadOptions) -> bool:
    last = [(cells[-1].as_py() or "").strip() for cells in sheet.cells.columns]
    if not any(map(_TOTAL.fullmatch, last)):
        return False
    headers = [header for header, cell in zip(sheet.headers, last, strict=True) if _is_number(cell)]
    numbers = NumberReader(sheet, headers, options)
    agreements = []
    for header in headers:
        try:
            values = numbers.read(header)
        except InputError:
            continue
        above = values[:-1][np.isfinite(values[:-1])]
        if above.any():
            summaries = above.sum(), above.mean()
            agreements.append(any(math.isclose(values[-1], s, rel_tol=1e-3) for s in summaries))
    return bool(agreements) and all(agreements)
