"""Columns that can be read as they are, but whose names or values suggest another meaning."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from ...policies.common.options import flag
from ...policies.search.recording import CONTEXT_PREFIX
from ..arrays import Floats
from ..cells.names import read_names
from ..cells.roles import BY_CELL, BY_SCENARIO, resembled
from ..cells.units import Unit, is_duration
from ..formats.numerals import BLANK_WORDS, FAILURE_WORDS
from ..formats.sheet import Sheet, decoded, header_key, in_words, is_text, listed, shown
from ..options import ReadOptions

_BOOKKEEPING = re.compile(  # Of a whole name, as lower-case words.
    r"(n |num |number of )?(attempts?|try|tries|retry|retries|trials?|rep|repetitions?|repeat|"
    r"replicate|epoch|iter|iteration|round|step|fold|counter|sequence|seq)"
    r"( ?(no|nr|num|number|count|index|idx))?|(run|row|line|build) ?(no|nr|num|number|index)|"
    r"(random ?|rng ?|run )?seed|random state|"
    r"(\w+ )?(time ?stamp|ts|date|date ?time)( (utc|[mun]?s))?|year|month|week|day|hour|pid|"
    r"(start|end|finish|unix|epoch) ?time|(created|updated|started|finished|ended|logged|"
    r"recorded|completed|measured)( ?(at|on))?"
)
_BEST_OF_ALL = re.compile(
    r"vbs|virtual best( solver)?|oracle|best|worst|min(imum)?|max(imum)?|(grand )?total|sum|mean|"
    r"average|avg|median"
)
_FAILED = "|".join([
    r".*(error|fail|exception|abort|cancel|killed|refused|denied|unsuccessful|incorrect).*",
    r".*(timed?[ _-]?out|out[ _-]of[ _-]|(time|mem|memory|rate)[ _-]?limit|exceeded|crash).*",
    r".*(segfault|segmentation|unavailable|unreachable|invalid).*",
    r"err|ko|nok|not ok|wrong|unknown|unsolved|to|mo|tle|mle",
    *sorted(FAILURE_WORDS),
])  # fmt: skip
_FALSE = rf"false|no|n|f|0(\.0*)?|{_FAILED}"
_VERDICTS = {  # The keys of headers, and the values under them that mean a failure.
    r"(is|was)?(success(ful)?|succeeded|ok|pass(ed)?|solved|correct)": _FALSE,
    r"(\w*status|(status|http|response)code)": rf"[45]\d\d|{_FALSE}",
    r"(exit|return)code": r"-?[1-9]\d*",
    r"(is|has)(error|failed)|failed|timedout": r"true|yes|y|t|1",
    r"\w*(result|outcome|state|verdict)": rf"false|{_FAILED}",
    r"(error|exception)(message|msg|type)?": (  # Words, since a number may be a measure.
        rf"(?s)true|(?!({'|'.join(map(re.escape, sorted(BLANK_WORDS)))}|ok|no|false|inf)$)[a-z].*"
    ),
}
_CALENDARS = (  # Years, a spreadsheet's days, 202401, and 20240131 or seconds since 1970.
    (1900, 2100),
    (20_000, 80_000),
    (190_001, 210_012),
    (19_000_101, np.inf),
)


def misspellings(headers: Iterable[str], roles: Iterable[str], is_wide: bool) -> list[str]:
    """Warn of headers that are close to a role that no column plays."""
    possible = ("probe_cost", *BY_SCENARIO) if is_wide else (*BY_CELL[1:], *BY_SCENARIO)
    open_roles = [role for role in possible if role not in (*roles, "cut_at")]
    initials = {role[0] for role in open_roles}
    fate = "was read as a box" if is_wide else "was not used"
    return [
        f"The column {shown(header)} {fate}. Did you mean {role!r}? If so, rename it, or give "
        f"{flag(role)}-column {header!r}."
        for header in headers
        if header[:1].lower() in initials and (role := resembled(header, open_roles))
    ]


def unlikely_boxes(headers: Iterable[str]) -> Iterator[str]:
    """Warn of boxes that are named like something else. One of a series, as seed-7, is not."""
    words = {header: in_words(header) for header in headers if not header[-1:].isdigit()}
    for pattern, what in (
        (_BOOKKEEPING, "a counter, a seed or a moment in time"),
        (_BEST_OF_ALL, "the best of the other boxes, or sums them up"),
    ):
        if found := [header for header in words if pattern.fullmatch(words[header])]:
            boxes = "a box" if len(found) == 1 else "boxes"
            yield (
                f"Read {listed(found, len(found))} as {boxes}. If a column is {what}, give "
                "--ignore-column."
            )


def holds_durations(sheet: Sheet, header: str) -> bool:
    """Whether some of a column's first cells have a unit of time."""
    if header in sheet.floats or not is_text((cells := decoded(sheet.column(header)[:20])).type):
        return False
    words = (cell.strip().lower() for cell in cells.to_pylist() if cell)
    return any(word[-1:].isalpha() and is_duration(word) for word in words)


def mixed_units(sheet: Sheet, boxes: Sequence[str]) -> Iterator[str]:
    """Warn of boxes whose numbers seem to be in different units of time."""
    units: dict[float | None, str] = {}
    for header in boxes:
        named = re.search(r"[(\[](\w+)[)\]]$|_(ms|sec|seconds)$", header.lower())
        unit = Unit.of(named[1] or named[2]) if named else None
        if holds_durations(sheet, header):
            units.setdefault(1.0, header)
        else:
            units.setdefault(unit.times / unit.over if unit and unit.is_time else None, header)
    if len(units.keys() - {None}) > 1 or (None in units and 1.0 in units):
        yield (
            f"{listed(list(units.values()))} may be in different units. Only a unit in the cell "
            "itself, as in 200ms, is converted to seconds."
        )


def unused_of_records(
    headers: Sequence[str], roles: Collection[str], options: ReadOptions
) -> Iterator[str]:
    """Warn of columns that would count in the rows of ``search.records()``, but do not here."""
    if "cut_at" in headers and "chance" not in roles and options.missing is None:
        yield (
            "The column 'cut_at' was not used. If it holds the limits at which probes were cut "
            "off, give --missing unobserved; otherwise give --ignore-column."
        )
    prefixed = [header for header in headers if header.startswith(CONTEXT_PREFIX)]
    if prefixed and "explored" in roles and not (options.no_context or options.context is not None):
        yield f"Did not use {listed(prefixed)}. For context, give --context-column."


def unused_verdicts(sheet: Sheet, headers: Iterable[str], costs: Floats) -> Iterator[str]:
    """Warn of a column that tells of a failure in a row whose cost is that of an answer."""
    for header in headers:
        key = header_key(header)
        failed = next((words for name, words in _VERDICTS.items() if re.fullmatch(name, key)), None)
        if failed is None or header in sheet.repeated or sheet.column(header).type.num_fields:
            continue
        names = read_names(sheet, header, required=False)
        fails = [bool(re.fullmatch(failed, w[:80].casefold())) for w in names.labels.to_pylist()]
        if (np.array([*fails, False])[names.codes] & np.isfinite(costs)).any():
            yield (
                f"The column {shown(header)} tells of failures but was not used, so those rows "
                f"count as answers. To fail them, give --success-column {header!r} with "
                "--success-value and --cost-column; otherwise give --ignore-column."
            )


def look_like_durations(low: float, mean: float, high: float, step: int, count: int) -> bool:
    """Whether plain numbers fit no calendar and do not count evenly, as days or builds would.

    ``step`` divides all of them, or is 0 if some is not whole.
    """
    if low < 0 or low == high or any(first <= low and high <= last for first, last in _CALENDARS):
        return False
    is_skewed = mean - low < 0.2 * (high - low)
    return not step or is_skewed or high - low > 20 * step * count
