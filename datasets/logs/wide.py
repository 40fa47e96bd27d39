"""Telling the boxes of a wide log from its names of scenarios and its remarks, by their cells."""

import re

from ..cells.names import read_names
from ..cells.roles import resembled
from ..formats.columns import is_date, is_text
from ..formats.numerals import BLANK_WORDS, looks_numeric, quantity
from ..formats.sheet import ROW_NAMES, Sheet, shown
from ..options import ReadOptions

ID_WORD = re.compile(r"(?i)id|idx|index|row|run|instance|scenarios?[\s_-]?\w*|.+[\s_-]id")
_NAMING = re.compile(
    r"(?i)hash|md5|(benchmark|instance|problem|file)([\s_-]?name)?|prompt|question"
)
LONG_ADVICE = (
    "If the log has a row for each probe, name its columns with --scenario-column, --box-column "
    "and --cost-column."
)


def scenario_header(sheet: Sheet, candidates: list[str], options: ReadOptions) -> str | None:
    """Find the scenario names of a wide log that has no column called so."""
    for header in candidates if options.layout is None else ():
        suspect = ID_WORD.fullmatch(header) or resembled(header, ["scenario"])
        if suspect and header != sheet.index and not _holds_no_number(sheet, header):
            raise sheet.absent(
                "scenario",
                f"If {shown(header)} names the scenarios, give --scenario-column {header!r}; "
                f"if it is a box, give --layout wide. {LONG_ADVICE}",
            )
    for index in (sheet.index, ROW_NAMES):
        if index in candidates and not sheet.numbered:
            return index
    others = [header for header in candidates if header not in sheet.floats]
    texts = [header for header in others if _holds_no_number(sheet, header)]
    timed = [header for header in others if holds_durations(sheet, header)]
    if len(texts) > 1 or len(timed) > 1:  # Alone among plain numbers, 1h and 2h are names.
        texts = [header for header in texts if header not in timed]
    for header in texts if len(texts) == 1 else filter(_NAMING.fullmatch, texts):
        if len(read_names(sheet, header, False).labels) == len(sheet):
            return header
    return sheet.index if sheet.index in candidates else None


def columns_of_words(sheet: Sheet, candidates: list[str], options: ReadOptions) -> list[str]:
    """Find the columns that have only words, beside at least two boxes that have numbers."""
    declared = {word.lower() for word in (*options.failure_values, *options.blank_values)}

    def has_only_words(header: str) -> bool:
        if not is_text(sheet.kind(header)):
            return False
        if _NAMING.fullmatch(header):  # A hash has digits, but no number.
            return _holds_no_number(sheet, header)
        if re.search(r"\d", "".join(sheet.first_words(header, 100))):
            return False
        words = {word.lower() for word in read_names(sheet, header, False).words} - BLANK_WORDS
        is_cost = (looks_numeric(w) or w in declared or re.match(r"\W*\d", w) for w in words)
        return bool(words) and not any(is_cost)

    found = [h for h in candidates if h not in sheet.floats and has_only_words(h)]
    return found if len(sheet) > 2 and len(candidates) - len(found) >= 2 else []


def _holds_no_number(sheet: Sheet, header: str) -> bool:
    words = sheet.first_words(header, 1000)
    return not any(map(looks_numeric, words)) if words else is_date(sheet.kind(header))


def holds_durations(sheet: Sheet, header: str) -> bool:
    """Whether some of a column's first cells have a unit of time, and only a 0 lacks it."""
    words = sheet.first_words(header, 20)
    if any(re.fullmatch(r"[\d.,]*[1-9][\d.,]*", word) for word in words):
        return False
    return any(quantity(word)[2].is_time for word in words)
