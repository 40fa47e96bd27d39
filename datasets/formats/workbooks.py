"""Excel workbooks."""

import io
import warnings
from collections.abc import Collection
from contextlib import closing
from functools import partial
from itertools import zip_longest
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..options import ReadOptions
from .columns import as_cell, text_columns
from .header import SAMPLE_ROWS, TextRow, filled, find_header, matches
from .limits import MAX_WORKBOOK_CELLS
from .sheet import Sheet, listed, shown


def read_workbook(
    label: str, content: bytes, wanted: Collection[str], options: ReadOptions
) -> Sheet:
    """Read the sheet that ``options`` names, or else the one that looks most like the table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            title, others, rows = _chosen_rows(label, content, wanted, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever its XML and zip readers raise.
        raise InputError(
            f"{label} is neither a readable xlsx workbook nor a zip of one file ({error}). "
            "Save it again as xlsx or CSV, or unpack it."
        ) from error
    place = f"{label}, sheet {shown(title)}"
    width = max((len(cells) for _, cells in rows), default=0)
    _check_size(label, width * len(rows))
    indents = (next(i for i, cell in enumerate(cells) if cell.strip()) for _, cells in rows)
    margin = min(indents, default=0)
    rows = [(line, cells[margin:] + [""] * (width - len(cells))) for line, cells in rows]
    header = find_header(place, rows[:SAMPLE_ROWS], wanted, options)
    body = dict(rows[header.skipped :])
    lines, columns = list(body), text_columns(list(body.values()), len(header.names))
    sheet = header.sheet(label, columns, lambda row: f"{place}, row {lines[row]}", wanted)
    note = f"{label}: read the sheet {shown(title)}, not {listed(others)}. --sheet picks another."
    return sheet.noting(note) if others else sheet


def _chosen_rows(
    label: str, content: bytes, wanted: Collection[str], options: ReadOptions
) -> tuple[str, list[str], list[TextRow]]:
    import openpyxl

    load = partial(openpyxl.load_workbook, io.BytesIO(content), read_only=True)
    with closing(load(data_only=True)) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is None:
            fits = {title: _fit(label, book[title], wanted) for title in titles}
            title = max(fits, key=fits.__getitem__)
            others = [other for other in titles if other != title and fits[other][-1]]
        elif options.sheet in titles:
            title, others = options.sheet, []
        else:
            raise InputError(
                f"{label} has no sheet {options.sheet!r}.{suggestion(str(options.sheet), titles)} "
                f"Give --sheet one of {listed(titles, 12)}."
            )
        rows = _rows(label, book[title])
    with closing(load(data_only=False)) as book:
        _check_formulas(label, title, dict(rows), _rows(label, book[title]))
    return title, others, [row for row in rows if row[0] > (options.skip_rows or 0)]


def _fit(label: str, sheet: Any, wanted: Collection[str]) -> tuple[bool, int, bool, bool]:
    rows = _rows(label, sheet, SAMPLE_ROWS)
    named = max((matches(cells, wanted) for _, cells in rows), default=0)
    is_table = sum(len(cells) > 1 for _, cells in rows) > 1
    return sheet.sheet_state == "visible" and bool(rows), named, is_table, bool(rows)


def _rows(label: str, sheet: Any, most: int | None = None) -> list[TextRow]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    rows: list[TextRow] = []
    size = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        size += len(values) + 1
        _check_size(label, size)
        cells = list(map(_spelt, values))
        while cells and not cells[-1]:
            cells.pop()
        if filled(cells):
            rows.append((line, cells))
        if len(rows) == most:
            break
    return rows


def _spelt(value: Any) -> str:
    if value is None or hasattr(value, "total_seconds"):
        return "" if value is None else as_cell(value.total_seconds())
    return as_cell(value).removesuffix(" 00:00:00") if hasattr(value, "year") else as_cell(value)


def _check_size(label: str, cells: int) -> None:
    if cells > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{label} spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells. A stray cell far "
            "from the table may be the cause. Delete it, or save the table as CSV."
        )


def _check_formulas(
    label: str, title: str, results: dict[int, list[str]], formulas: list[TextRow]
) -> None:
    """Refuse formulas that no spreadsheet has computed, for they would read as blanks."""
    found = [
        (line, position, formula, result)
        for line, cells in formulas
        for position, (formula, result) in enumerate(
            zip_longest(cells, results.get(line, []), fillvalue="")
        )
        if formula.startswith("=") and formula != result
    ]
    if found and not any(result for *_, result in found):
        line, position, formula, _ = found[0]
        raise InputError(
            f"{label}, sheet {shown(title)}, row {line}, column {position + 1}: the formula "
            f"{shown(formula)} has no saved result. Open the workbook in a spreadsheet and save it."
        )
