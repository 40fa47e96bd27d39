"""Tests for boxes that are really a summary of the others, a counter, or a second spelling."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from ....policies.common.options import flag
from ...arrays import Bools, Floats, thinned
from ...cells.names import alike, read_names
from ...formats.numerals import unit_of
from ...formats.sheet import Sheet, header_key, in_words, listed, shown
from ..pivot import Pivot
from ..scenarios import ScenarioTable
from ..wide import ID_WORD, holds_durations

_BOOKKEEPING = re.compile(  # Of a whole name, as lower-case words.
    r"(n |num |number of )?(attempts?|try|tries|retry|retries|trials?|rep|repetitions?|repeat|"
    r"replicate|epoch|iter|iteration|round|step|fold|counter|sequence|seq)"
    r"( ?(no|nr|num|number|count|index|idx))?|(run|row|line|build) ?(no|nr|num|number|index)|"
    r"(random ?|rng ?|run )?seed|random state|(\w+ )?(status|(exit|return|status) ?code)|"
    r"(\w+ )?(time ?stamp|ts|date|date ?time)( (utc|[mun]?s))?|year|month|week|day|hour|pid|"
    r"(start|end|finish|unix|epoch) ?time|(created|updated|started|finished|ended|logged|"
    r"recorded|completed|measured)( ?(at|on))?"
)
_SUMMARY = re.compile(
    r"(?P<virtual>v[bw]s(\d+| .*)?|virtual (best|worst)( \w+)?)|(?P<sum>(grand )?total|sum)|"
    r"oracle|best|worst|min(imum)?|max(imum)?|(?P<mean>(geo ?)?mean|average|avg|median)"
)
_SERIAL = re.compile(r"(?is)(?!v[bw]s).*\d")
_UNIT = re.compile(r"[(\[](\w+)[)\]]$|_(ms|sec|seconds)$")
_MOST_CELLS, _FEWEST_ROWS, _SCREENED_ROWS, _MANY_VALUES = 50_000, 100, 25, 8


def false_boxes(pivot: Pivot, table: ScenarioTable) -> Iterator[str]:
    """Yield a reason for each box that seems not to be one, unless it has --keep-box."""
    rows = thinned(len(table), max(_MOST_CELLS // len(table.boxes), _FEWEST_ROWS))
    values = table.costs[rows]
    if table.prices is not None and not values[np.isfinite(values)].any():
        timed = np.where(values == 0, table.prices[rows], values)  # Then the prices are the data.
        values = (
            timed if pivot.layout.timed or _has_many_values(timed, len(table.boxes)) else values
        )
    # One of a series, such as seed-7, is not named like anything else.
    words = ["" if _SERIAL.fullmatch(box) else in_words(box) for box in table.boxes]
    with np.errstate(invalid="ignore", divide="ignore"):
        found = dict(_summaries(table.boxes, words, values))
    if pivot.layout.is_wide:
        found |= _bookkeeping(pivot, table, words, np.abs(values))
        found |= _in_other_units(pivot.sheet, table.boxes)
    pair = alike(table.boxes) if np.isnan(values).any() else None
    if pair and np.isnan(table.costs[:, list(map(table.boxes.index, pair))]).any(axis=1).all():
        found[pair[1]] = f"is {shown(pair[0])} spelt another way, as no scenario has both"
    for box in (box for box in found if box not in pivot.options.keep_boxes):
        yield (
            f"{shown(box)} would be a box, but {found[box]}. Correct it, or give --ignore-box "
            f"{box!r}; if it is right as it is, give --keep-box {box!r}."
        )


def _has_many_values(values: Floats, besides: int = 0) -> bool:
    return len(np.unique(values[np.isfinite(values)])) >= _MANY_VALUES + besides


def _median(values: Floats) -> Floats:
    """Return the median of each row's numbers. NumPy's would warn of a row that has none."""
    ordered, known = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray((ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2)


_STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "best": lambda values: np.fmin.reduce(values, axis=1),
    "worst": lambda values: np.fmax.reduce(values, axis=1),
    "sum": lambda values: np.nansum(values, axis=1),
    "mean": lambda values: np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1),
    "median": _median,
}


def _summaries(boxes: Sequence[str], words: list[str], values: Floats) -> Iterator[tuple[str, str]]:
    """Yield the boxes that follow from the others, each with the reason."""
    named = list(map(_SUMMARY.fullmatch, words))
    plain = np.array([name is None for name in named])
    few = values[thinned(len(values), _SCREENED_ROWS)]
    for what, statistic in _STATISTICS.items():
        # With a summary among them, all boxes give that summary again, or twice the sum.
        columns = np.flatnonzero(plain)
        if len(columns) < 3:
            break
        whole = statistic(few[:, columns]) / (2 if what == "sum" else 1)
        apart = _distances(few[:, columns], whole).sum(axis=0)
        for column in columns[apart <= 0.05 * np.median(apart)][:5].tolist():
            others = values[:, columns[columns != column]]
            if _follows(values[:, column], others, statistic(others), what):
                plain[column] = False
                yield boxes[column], f"is the {what} of the other boxes in every scenario"
    low, high = (of.reduce(values[:, plain], axis=1, initial=np.nan) for of in (np.fmin, np.fmax))
    for box, name, own in zip(boxes, named, values.T, strict=True):
        if name and (name["virtual"] or (plain.sum() > 1 and _fits(name, own, low, high))):
            yield box, "its name and its values are those of a summary of the others"


def _fits(name: re.Match[str], own: Floats, low: Floats, high: Floats) -> bool:
    """Whether a box lies where its name says, given the least and the greatest of the others."""
    if name["mean"]:
        return not ((own < low) | (own > high)).any()
    if name["sum"]:
        return not ((own < high) & (own >= 0)).any() and not ((own > low) & (own < 0)).any()
    ends = ((own > low, low), (own < high, high))
    return any(not inside.any() and np.isclose(own, end, 0.01).any() for inside, end in ends)


def _distances(values: Floats, column: Floats) -> Floats:
    """Return how far each cell lies from its row's number. A failure is far from any answer."""
    gaps = np.abs(values - column[:, None])
    finite = gaps[np.isfinite(gaps)].max(initial=0)
    return np.nan_to_num(gaps, nan=0, posinf=finite or 1)


def _follows(own: Floats, others: Floats, expected: Floats, what: str) -> bool:
    """Whether a box equals a statistic of the others, where no one of them would explain it."""
    gaps = _distances(others, own)
    rounding = 0.02 * np.fmin.reduce(_median(np.where(gaps > 0, gaps, np.nan).T))
    slack = np.fmax(1e-6 * np.nan_to_num(np.abs(own), posinf=0)[:, None], rounding)
    if (np.abs(expected - own) > slack[:, 0]).any() or np.isnan(own).mean() > 0.5:
        return False
    telling = int((gaps > slack).sum(axis=0).min())
    if _has_many_values(own):
        return telling >= 3
    # Among few values, such as verdicts, a strong box may match the best by luck for a long while.
    return what == "best" and telling >= 20 and (own > np.nanmin(own)).sum() >= 10


def _bookkeeping(
    pivot: Pivot, table: ScenarioTable, words: list[str], sizes: Floats
) -> dict[str, str]:
    """Return the columns of a wide log that count something or tell the time, with the reason."""
    known: Bools = np.isfinite(sizes)
    whole = ((sizes == np.floor(sizes)) | ~known).all(axis=0) & known.any(axis=0)
    usual = np.nan_to_num(_median(np.where(known, sizes, np.nan)[:_SCREENED_ROWS].T))
    # Whole numbers stand out beside fractions, and small ones beside measurements of any kind.
    is_odd = whole & known.all(axis=0) & (len(sizes) >= 20)
    if table.prices is not None and not table.prices.strides[0] and np.ptp(table.prices[0]):
        is_odd[:] = False  # Whoever priced the boxes one by one has said which they are.
    if (~whole & known.any(axis=0)).sum() < whole.sum():
        is_odd &= 5 * np.maximum(usual, 1) < np.median(usual)
    found, huge = {}, max(1e6, 1e3 * np.quantile(usual, 0.5, method="lower"))
    is_huge = usual > huge
    for column in np.flatnonzero(whole | is_huge):
        box = table.boxes[column]
        is_id = words[column] and pivot.options.layout is None and ID_WORD.fullmatch(box)
        if is_id or _BOOKKEEPING.fullmatch(words[column]):
            found[box] = "its name and its values are those of a counter, a code or a time"
        elif is_odd[column] and (is_huge[column] or _counts(pivot.sheet, box)):
            found[box] = "holds a counter or a code, where the other boxes hold measurements"
    for box, role in pivot.layout.misspelt.items():
        if box in table.boxes and _is_spelling(box, role):
            found[box] = f"is named like {role!r}, for which give {flag(role)}-column"
    return found


def _is_spelling(header: str, role: str) -> bool:
    """Whether a header is a role with a unit, a plural or swapped letters. Groupon is no group."""
    key = header_key(re.sub(r"(?i)\s*[(\[].*|[ _-](id|m?s|sec|usd)$|s$", "", header))
    return sorted(key) == sorted(header_key(role))


def _counts(sheet: Sheet, header: str) -> bool:
    """Whether a column of integers numbers the rows or some attempts, or holds HTTP statuses."""
    if pa.types.is_floating(sheet.kind(header)):
        return False
    words = read_names(sheet, header, required=False).words
    if not all(word.isascii() and word.isdigit() for word in words):
        return False
    first, last = int(words[0]), int(words[-1])
    is_run = last - first + 1 == len(words)
    is_status = first == 200 and 400 <= last < 600 and len(words) <= _MANY_VALUES
    return is_status or (is_run and (len(words) == len(sheet) or (first <= 1 and last <= 5)))


def _in_other_units(sheet: Sheet, boxes: tuple[str, ...]) -> dict[str, str]:
    """Return the boxes whose unit of time is not that of most. A unit in a cell gives seconds."""
    units: dict[float | None, list[str]] = {}
    timed = {header for header in set(boxes) - sheet.floats if holds_durations(sheet, header)}
    for header in boxes:
        named = _UNIT.search(header.lower())
        if not (named or timed):
            continue
        unit = unit_of("s" if header in timed else named[1] or named[2] if named else "")
        if unit.is_time or timed:
            units.setdefault(unit.times / unit.over if unit.is_time else None, []).append(header)
    usual = units.get(1.0) or max(units.values(), key=len, default=[])
    reason = f"is in another unit than {listed(usual, 2)}, unless each cell has one, as in 200ms"
    return {box: reason for own in units.values() if own is not usual for box in own}
