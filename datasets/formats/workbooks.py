"""Excel workbooks."""

import io
import warnings
from collections.abc import Collection
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..options import ReadOptions
from ..progress import task
from .columns import as_cell, text_columns
from .header import SAMPLE_ROWS, filled, find_header, matches
from .limits import MAX_WORKBOOK_CELLS
from .sheet import Sheet, listed, shown

_Rows = dict[int, list[str]]  # By their numbers, the rows that are not empty, all of one length.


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
    indents = (next(i for i, cell in enumerate(cells) if cell.strip()) for cells in rows.values())
    margin = min(indents, default=0)
    lines, table = list(rows), [cells[margin:] for cells in rows.values()]
    header = find_header(
        place, list(zip(lines, table[:SAMPLE_ROWS], strict=False)), wanted, options
    )
    lines, columns = lines[header.skipped :], text_columns(table[header.skipped :], len(table[0]))
    sheet = header.sheet(label, columns, lambda row: f"{place}, row {lines[row]}", wanted)
    note = f"{label}: read the sheet {shown(title)}, not {listed(others)}. --sheet picks another."
    return sheet.noting(note) if others else sheet


def _chosen_rows(
    label: str, content: bytes, wanted: Collection[str], options: ReadOptions
) -> tuple[str, list[str], _Rows]:
    """Return a sheet's title, those of the others that are not empty, and its rows."""
    import openpyxl

    load = partial(openpyxl.load_workbook, io.BytesIO(content), read_only=True)
    first = (options.skip_rows or 0) + 1
    with closing(load()) as book:
        titles = [sheet.title for sheet in book.worksheets]
        fits = {t: _fit(label, book[t], wanted) for t in titles if options.sheet in (None, t)}
        if not fits:
            raise InputError(
                f"{label} has no sheet {options.sheet!r}.{suggestion(str(options.sheet), titles)} "
                f"Give --sheet one of {listed(titles, 12)}."
            )
        title = max(fits, key=fits.__getitem__)
        rows = _rows(label, book[title], first)
    formulas = {(n, at): c for n, row in rows.items() for at, c in enumerate(row) if c[:1] == "="}
    if formulas:
        with closing(load(data_only=True)) as book:
            rows = _rows(label, book[title], first)
        _check_results(f"{label}, sheet {shown(title)}", formulas, rows)
    return title, [other for other in fits if other != title and fits[other][-1]], rows


def _fit(label: str, sheet: Any, wanted: Collection[str]) -> tuple[bool, int, bool, bool]:
    rows = _rows(label, sheet, most=SAMPLE_ROWS).values()
    named = max((matches(cells, wanted) for cells in rows), default=0)
    is_table = sum(any(cells[1:]) for cells in rows) > 1
    return sheet.sheet_state == "visible" and bool(rows), named, is_table, bool(rows)


def _rows(label: str, sheet: Any, first: int = 1, most: int | None = None) -> _Rows:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    rows, size, width = {}, 0, 0
    with task("Reading the rows of a worksheet") as advance:
        for line, values in enumerate(sheet.iter_rows(first, values_only=True), first):
            cells = list(map(_spelt, values))
            while cells and not cells[-1]:
                cells.pop()
            if filled(cells):
                rows[line], width = cells, max(width, len(cells))
            size += len(values) or 1
            if max(size, width * len(rows)) > MAX_WORKBOOK_CELLS:
                raise InputError(
                    f"{label} spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells. A stray "
                    "cell far from the table may be the cause. Delete it, or save the table as CSV."
                )
            if len(rows) == most:
                break
            advance()
    return {line: cells + [""] * (width - len(cells)) for line, cells in rows.items()}


def _spelt(value: Any) -> str:
    if value is None:
        return ""
    if hasattr(value, "ref"):  # A formula that fills a range.
        return getattr(value, "text", None) or "=TABLE()"
    if isinstance(value, timedelta):
        return as_cell(value.total_seconds())
    return as_cell(value).removesuffix(" 00:00:00" if isinstance(value, date) else "")


def _check_results(place: str, formulas: dict[tuple[int, int], str], rows: _Rows) -> None:
    """Refuse formulas that no spreadsheet has computed, for they would read as blanks."""
    results = {(line, at): "".join(rows.get(line, [])[at : at + 1]) for line, at in formulas}
    real = [cell for cell in formulas if results[cell] != formulas[cell]]  # Text may begin with =.
    if real and not any(results[cell] for cell in real):
        raise InputError(
            f"{place}, row {real[0][0]}, column {real[0][1] + 1}: the formula "
            f"{shown(formulas[real[0]])} has no saved result. Open the workbook in a spreadsheet "
            "and save it."
        )
