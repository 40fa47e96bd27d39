"""Dates and times in their usual spellings, as seconds since 1970. No time zone means UTC."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from ..arrays import Bools, Floats
from ..formats.columns import decoded, is_date, is_text, try_cast
from ..formats.numerals import looks_numeric
from ..formats.sheet import Sheet
from ..options import ReadOptions
from .names import read_names
from .numbers import NumberReader, blank_words

_SHORT_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)")
_DOTTED_DATE = re.compile(r"\d{1,4}\. ?\d\d?\. ?\d{1,4}")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_YEAR_FIRST = re.compile(r"\d{4}(?:[-/.]\d\d?(?!\d)|\d{4}T)")
_MONTH = re.compile(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_YEAR = re.compile(r"\d{4}|\d\d?[- ][A-Za-z]+[- ]\d\d(?![\d:])")
_CENTURY_TURNS = 69  # As in POSIX, 68 is 2068 and 69 is 1969.


def read_times(sheet: Sheet, header: str, options: ReadOptions) -> tuple[Floats, bool]:
    """Return a column with NaN for a blank, and whether it held dates and not plain numbers."""
    cells = decoded(sheet.column(header))
    if is_date(cells.type):
        return _seconds(cells.to_numpy()), True
    numbers = NumberReader(sheet, [header], options)
    if is_text(cells.type):
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            if not options.blank_values and (stamps := try_cast(cells, kind)) is not None:
                return _seconds(stamps.to_numpy()), True
        if try_cast(cells, pa.float64()) is not None:
            return numbers.read(header), False
    elif not pa.types.is_time(cells.type):
        return numbers.read(header), False
    names = read_names(sheet, header, required=False)
    blanks = blank_words(options)
    words = ["" if w.strip().lower() in blanks else w.strip() for w in names.words]
    if all(looks_numeric(word) and not _DOTTED_DATE.fullmatch(word) for word in words):
        return numbers.read(header), False

    def refuse(wrong: Bools, fault: str) -> None:
        sheet.refuse(np.append(wrong, False)[names.codes], header, fault)

    dated = not all(_CLOCK.fullmatch(word) for word in words if word)
    if dated:
        seconds = _parse(_year_first(words, options.dates, refuse))
    else:
        seconds = np.array([_since_midnight(word) for word in words])
    refuse(
        np.isnan(seconds) & np.array([bool(word) for word in words]),
        "{} is not a date. Write it like 2024-01-31 or 2024-01-31 14:30, and check --dates. If it "
        "is a duration, name the column with --probe-cost-column or --ignore-column.",
    )
    return np.append(seconds, np.nan)[names.codes], dated


def _since_midnight(word: str) -> float:
    clock = _CLOCK.fullmatch(word)
    return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0) if clock else np.nan


def _year_first(
    words: list[str], order: str | None, refuse: Callable[[Bools, str], None]
) -> list[str]:
    """Rewrite dates such as 01/02/2024, with one order of day and month for the whole column."""
    matches = [_SHORT_DATE.fullmatch(word) for word in words]
    short = [match for match in matches if match]
    if order is None:
        if any(int(match[1]) > 12 for match in short):
            order = "day-first"
        elif any(int(match[3]) > 12 for match in short):
            order = "month-first"
        else:  # No country puts the month first between dots.
            refuse(
                np.array([bool(m and m[2] != "." and int(m[1]) != int(m[3])) for m in matches]),
                "{} is ambiguous: the day or the month may come first. "
                "Give --dates day-first or --dates month-first.",
            )

    def rewritten(match: re.Match[str]) -> str:
        day, month = (match[3], match[1]) if order == "month-first" else (match[1], match[3])
        year = int(match[4])
        if len(match[4]) == 2:
            year += 2000 if year < _CENTURY_TURNS else 1900
        # A general parser would swap an impossible month with the day.
        return f"{year:04}-{month:0>2}-{day:0>2}{match[5]}" if int(month) <= 12 else ""

    return [rewritten(m) if m else word for m, word in zip(matches, words, strict=True)]


def _parse(words: list[str]) -> Floats:
    """Parse what names a year and a month; the parsers would fill in the rest from the clock."""
    whole = [
        word if _YEAR_FIRST.match(word) or (_MONTH.search(word) and _YEAR.search(word)) else ""
        for word in words
    ]
    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime(whole, format="mixed", utc=True, errors="coerce")
    return _seconds(stamps.tz_localize(None).to_numpy())


def _seconds(stamps: np.ndarray) -> Floats:
    since = stamps.astype("datetime64[us]") - np.datetime64(0, "us")
    return np.asarray(since / np.timedelta64(1, "s"), dtype=np.float64)
