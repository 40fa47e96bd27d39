"""Tests for boxes that are really a summary of the others, a counter, or a second spelling."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from ....policies.common.options import flag
from ...arrays import Bools, Floats, Ints, thinned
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
    r"recorded|completed|measured)( ?(at|on))?|rank(ing)?|count"
)
_SUMMARY = re.compile(
    r"(?P<sure>v[bw]s(\d+| .*)?|virtual (best|worst)( \w+)?|std? ?dev|iqr|speedup)|"
    r"(?P<sum>(grand )?total|sum)|"
    r"oracle|best|worst|min(imum)?|max(imum)?|(?P<mean>(geo ?)?mean|average|avg|median)"
)
_SPREAD = re.compile(r"std?( ?err)?|sd|sem|cv|var(iance)?|range|spread|diff|delta|count|n")
_TALLY = re.compile(r"\b(rank(ing)?|count|wins|solved|num|number)\b|^n\b")
_SERIAL = re.compile(r"(?is)(?!v[bw]s).*\d")
_UNIT = re.compile(r"[(\[](\w+)[)\]]$|_(ms|sec|seconds)$")
_MOST_CELLS, _FEWEST_ROWS, _SCREENED_ROWS, _MANY_VALUES = 50_000, 100, 25, 8
_ALL_TRIED, _ENDS_TRIED = 16, 100  # Up to so many columns, each or those at the ends are tried.
_FEWEST_KINDS = 6  # Of scenario. Fewer fit some statistic by chance, however often they recur.


def false_boxes(pivot: Pivot, table: ScenarioTable) -> Iterator[str]:
    """Yield a reason for each box that seems not to be one, unless it has --keep-box."""
    rows = thinned(len(table), max(_MOST_CELLS // len(table.boxes), _FEWEST_ROWS))
    values = table.costs[rows]
    if table.prices is not None and not values[np.isfinite(values)].any():
        timed = np.where(values == 0, table.prices[rows], values)  # Then the prices are the data.
        values = timed if pivot.layout.timed or has_many_values(timed, len(table.boxes)) else values
    # One of a series, such as seed-7, is not named like anything else.
    words = ["" if _SERIAL.fullmatch(box) else in_words(box) for box in table.boxes]
    order = np.argsort(pd.Index(pivot.sheet.headers).get_indexer(pd.Index(table.boxes)))
    with np.errstate(all="ignore"):
        found = dict(_summaries(table.boxes, words, values, order))
    if pivot.layout.is_wide:
        found |= _bookkeeping(pivot, table, words, np.abs(values))
        found |= _in_other_units(pivot.sheet, table.boxes)
    pair = alike(table.boxes) if np.isnan(values).any() else None
    if pair and np.isnan(table.costs[:, list(map(table.boxes.index, pair))]).any(axis=1).all():
        found[pair[1]] = f"is {shown(pair[0])} spelt another way, as no scenario has both"
    for box in (box for box in found if not pivot.options.keeps(box)):
        yield (
            f"{shown(box)} would be a box, but {found[box]}. Correct it, or give --ignore-box "
            f"{box!r}; if it is right as it is, give --keep-box {box!r}."
        )


def has_many_values(values: Floats, besides: int = 0) -> bool:
    """Whether numbers vary as measurements do, unlike verdicts or grades."""
    return len(np.unique(values[np.isfinite(values)])) >= _MANY_VALUES + besides


def _median(values: Floats) -> Floats:
    """Return the median of each row's numbers. NumPy's would warn of a row that has none."""
    ordered, known = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray((ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2)


def _mean(values: Floats) -> Floats:
    return np.asarray(np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1))


def _statistics(values: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield what people put beside a row of costs, with NaN for a row that cannot tell."""
    failed, count = np.isinf(values), np.isfinite(values).sum(axis=1)
    yield "best", np.fmin.reduce(values, axis=1)
    yield "number of answers", 1.0 * count
    yield "number of failures", 1.0 * failed.sum(axis=1)
    values = np.where(failed.any(axis=1, keepdims=True), np.nan, values)  # Some skip a failure.
    worst, mean = np.fmax.reduce(values, axis=1), _mean(values)
    yield from (("worst", worst), ("sum", mean * count), ("mean", mean))
    yield "median", _median(values)
    yield "geometric mean", np.exp(_mean(np.log(np.abs(values))))
    yield "range", worst - np.fmin.reduce(values, axis=1)
    squares = _mean((values - mean[:, None]) ** 2)
    for variance in (squares, squares * count / (count - 1)):
        yield from (("variance", variance), ("standard deviation", np.sqrt(variance)))
        yield "standard error", np.sqrt(variance / count)
        yield "coefficient of variation", np.sqrt(variance) / mean


def _summaries(
    boxes: Sequence[str], words: list[str], values: Floats, order: Ints
) -> Iterator[tuple[str, str]]:
    """Yield the boxes that follow from the others, each with the reason."""
    named = list(map(_SUMMARY.fullmatch, words))
    plain = np.array([name is None for name in named])
    suspects = [column for column, name in enumerate(words) if _SPREAD.fullmatch(name)]
    while found := _derived(values, order[plain[order]], suspects):
        plain[found[0]] = False
        yield boxes[found[0]], f"is the {found[1]} of other boxes in every scenario"
    low, high = (of.reduce(values[:, plain], axis=1, initial=np.nan) for of in (np.fmin, np.fmax))
    for box, name, own in zip(boxes, named, values.T, strict=True):
        if name and (name["sure"] or (plain.sum() > 1 and _fits(name, own, low, high))):
            yield box, "its name and its values are those of a summary of the others"


def _derived(values: Floats, columns: Ints, suspects: list[int]) -> tuple[int, str] | None:
    """Return one of the columns that is a statistic of others, and which statistic.

    The others are all the rest, or all but a few at one end of the file; never the ``suspects``.
    """
    if len(columns) < 3:
        return None
    values, places = values[:, columns], np.arange(len(columns))
    few = values[thinned(len(values), _SCREENED_ROWS)]
    singles = set(places)
    if len(columns) > _ALL_TRIED:  # Among many, a summary hardly changes its own statistic.
        singles = {_distances(few, own).sum(axis=0).argmin() for _, own in _statistics(few)}
    counts = range(9 if len(columns) <= _ENDS_TRIED else 1)
    ends = [side < count for count in counts for side in (places, places[::-1])]
    omitted = np.array([*ends[1:], *(places == one for one in singles)])
    omitted |= np.isin(columns, suspects)
    omitted = omitted[(~omitted).sum(axis=1) > 1]
    choices, owns = np.nonzero(omitted)
    stack = np.where(omitted[:, None], np.nan, few).reshape(-1, len(columns))
    slack = 0.02 * np.abs(few[np.isfinite(few)]).sum() / few.size
    for index, (what, stacked) in enumerate(_statistics(stack)):
        expected = np.abs(stacked.reshape(-1, len(few))[choices])
        varies = np.fmin.reduce(expected, axis=1) < np.fmax.reduce(expected, axis=1)
        fits = varies & ~(np.abs(expected - np.abs(few.T[owns])) > slack).any(axis=1)
        for pair in np.flatnonzero(fits)[:5]:
            if _follows(values[:, owns[pair]], values[:, ~omitted[choices[pair]]], index):
                return int(columns[owns[pair]]), what
    return None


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


def _follows(own: Floats, others: Floats, statistic: int) -> bool:
    """Whether a box equals a statistic of the others, where no one of them would explain it."""
    what, expected = next(islice(_statistics(others), statistic, None))
    known = ~np.isnan(own + np.abs(expected))
    own, others, expected = own[known], others[known], expected[known]
    # Among few values, such as verdicts, a strong box may match the best by luck for a long while.
    is_measured = has_many_values(own)
    if not is_measured and len(own) - np.unique(own, return_counts=True)[1].max(initial=0) < 10:
        return False
    if not is_measured and len(np.unique(np.nan_to_num(others), axis=0)) < _FEWEST_KINDS:
        return False
    gaps = _distances(others, own)
    rounding = 0.02 * np.fmin.reduce(_median(np.where(gaps > 0, gaps, np.nan).T))
    # A box that costs little is near any small statistic, but does not follow its ups and downs.
    rounding = np.fmin(rounding, 0.3 * np.median(np.abs(own - np.median(own))))
    slack = np.fmax(1e-6 * np.nan_to_num(np.abs(own), posinf=0), rounding)
    if (np.abs(np.abs(expected) - np.abs(own)) > slack).any():  # Rewards have been negated.
        return False
    # Where just one box is right, and costs 0, each of three is the range of the other two.
    if what == "range" and not own[(gaps > slack[:, None]).all(axis=1)].any():
        return False
    # Tariffs on one quantity are all on a line, where one may well be the sum or mean of others.
    scaled = (others - others.mean(axis=0)) * own.std() / others.std(axis=0) + own.mean()
    if (np.abs(scaled - own[:, None]) <= slack[:, None]).all():
        return False
    return bool((gaps > slack[:, None]).sum(axis=0).min() >= (3 if is_measured else 20))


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
        box, name = table.boxes[column], words[column]
        is_id = name and pivot.options.layout is None and ID_WORD.fullmatch(box)
        if is_id or _BOOKKEEPING.fullmatch(name):
            found[box] = "its name and its values are those of a counter, a code or a time"
        elif is_odd[column] and (
            is_huge[column] or _TALLY.search(name) or _counts(pivot.sheet, box)
        ):
            found[box] = "holds a counter or a code, where the other boxes hold measurements"
    halves = (2 * sizes == np.floor(2 * sizes)).all(axis=0)  # Ties may share their mean rank.
    for column in np.flatnonzero(halves & (usual <= len(table)) & ~halves.all()):
        own = pd.Series(np.abs(table.costs[:, column]))
        ranks = (own.rank(method=how) for how in ("average", "min"))
        if has_many_values(sizes[:, column]) and any(map(own.equals, ranks)):
            found[table.boxes[column]] = "holds the rank or the number of each scenario"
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
