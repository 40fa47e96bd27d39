"""The row of sums or means that people put below a table."""

import math
import re
from dataclasses import replace

import numpy as np

from ...policies.common.errors import InputError
from ..formats.numerals import is_number
from ..formats.sheet import Sheet
from ..options import ReadOptions
from .numbers import NumberReader

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average):?")


def without_total(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Drop a last row that sums up the others, from a sheet of text."""
    if len(sheet) < 3 or not _ends_in_total(sheet, options):
        return sheet
    note = f"{sheet.line(len(sheet) - 1)} sums up the rows above it, and was left out."
    return replace(sheet, cells=sheet.cells[:-1], notes=(*sheet.notes, note))


def _ends_in_total(sheet: Sheet, options: ReadOptions) -> bool:
    last = [(cells[-1].as_py() or "").strip() for cells in sheet.cells.columns]
    if not any(map(_TOTAL.fullmatch, last)):
        return False
    headers = [header for header, cell in zip(sheet.headers, last, strict=True) if is_number(cell)]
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
