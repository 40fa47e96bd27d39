"""The rows of sums, means, counts and scores that people put above or below a table.

Their numbers must follow from the other rows, unless hardly any scenario would have their name.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from ..arrays import Bools
from ..formats.columns import mask
from ..formats.numerals import FAILURE_WORDS, looks_numeric
from ..formats.sheet import Sheet, in_words, shown
from ..options import ReadOptions
from .numbers import NumberReader

_KINDS = {  # The first that a word of the name matches.
    "par": r"par|penali[sz]ed",
    "unsolved": r"unsolved|timeouts?|timed|failed|failures",
    "solved": r"solved|successes|passed|correct|finished|count|accuracy",
    "spread": r"median|min(imum)?|max(imum)?|std(ev|dev)?|sd|deviation|geo(mean|metric)|gmean",
    "total": r"totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|overall|all",
    "rank": r"wins|rank|ranking",  # Never checked, but the summaries above it are.
}
_FILLERS = (
    r"grand|number|num|nb|no|nr|n|of|instances?|problems?|benchmarks?|tasks?|scores?|rate|out|dev|"
    r"(run|cpu|wall)?times?|run|cpu|wall|costs?|s|sec|seconds|standard|arithmetic"
)
# Few scenarios are called so. In lower case, par8 and par16 are instances in SATLIB.
_TELLING = r"PAR\d+|(?i:mean|average|avg|wins|rank|ranking):?"
_MOST_ROWS, _NAME_COLUMNS = 200, 8


class _Candidate(NamedTuple):
    """A row whose name, under ``header``, is that of a summary."""

    row: int
    header: str
    name: str
    kind: str


def without_summaries(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Drop the first and last rows that sum up the others, from a sheet of text."""
    named, rows = set[Any](), range(len(sheet))
    for end in (rows[:_MOST_ROWS], rows[::-1][:_MOST_ROWS]):
        named.update(takewhile(bool, (_candidate(sheet, row) for row in end)))
    if not named or len(sheet) - len(named) < 2:
        return sheet
    found, notes = _summaries(sheet, sorted(named), options), {}
    for each in sorted(named):
        if each in found:
            notes[each.row] = f"{sheet.line(each.row)} sums up the other rows, and was left out."
        elif _is_telling(sheet, each):
            notes[each.row] = (
                f"{sheet.line(each.row)} is named {shown(each.name)}, and was left out though it "
                "does not add up. If it is a scenario, rename it."
            )
    return sheet.take(np.delete(rows, [*notes])).noting(*notes.values()) if notes else sheet


def _is_telling(sheet: Sheet, row: _Candidate) -> bool:
    if row.kind in ("par", "solved") and not row.name.isalnum():
        return True
    return bool(re.fullmatch(_TELLING, row.name) and _like(sheet, row.row, row.header).sum() == 1)


def _like(sheet: Sheet, row: int, header: str) -> Bools:
    """Return the rows that have the same cell as this one."""
    return mask(pc.equal(sheet.column(header), sheet.column(header)[row]))


def _candidate(sheet: Sheet, row: int) -> _Candidate | None:
    """A row is named by its first words. The last row may say "total" in any cell."""
    headers, is_last = sheet.headers, row == len(sheet) - 1
    headers = headers if is_last else [*headers[:_NAME_COLUMNS], *headers[-1:]]
    cells = ((header, sheet.column(header)[row].as_py().strip()) for header in headers)
    for position, (header, name) in enumerate(c for c in cells if not looks_numeric(c[1])):
        kind = _kind(name)
        if kind and (position == 0 or (is_last and kind == "total")):
            return _Candidate(row, header, name, kind)
    return None


def _kind(name: str) -> str | None:
    words = re.sub(r"\b(par|of) ?\d+\b", r"\1", in_words(name[:80])).split()
    if not all(re.fullmatch("|".join([*_KINDS.values(), _FILLERS]), word) for word in words):
        return None
    return next((k for k, own in _KINDS.items() if any(re.fullmatch(own, w) for w in words)), None)


def _summaries(sheet: Sheet, named: list[_Candidate], options: ReadOptions) -> list[_Candidate]:
    """Return the rows whose numbers are the summary that their name says."""
    body = ~np.isin(np.arange(len(sheet)), [each.row for each in named])
    # A name that recurs among the rows is that of a box or a scenario.
    named = [each for each in named if not (_like(sheet, each.row, each.header) & body).any()]
    reader, columns = NumberReader(sheet, sheet.headers, options), {}
    failures = FAILURE_WORDS.union(options.failure_values)
    for header in sheet.headers if named else ():
        with suppress(InputError):
            columns[header] = reader.read(header, failures, truths=True, loose=True)
    numbers = pd.DataFrame(columns, index=range(len(sheet)))

    def holds(each: _Candidate, rows: Bools) -> bool:
        """Try all rows, and then those with the same other words, as for one box of a long log."""
        alike = rows.copy()
        for header in sheet.cells.keys() - {each.header, *columns}:
            if sheet.column(header)[each.row].as_py():
                alike &= _like(sheet, each.row, header)
        tried = [rows, alike] if 2 <= alike.sum() < rows.sum() else [rows]
        return any(_follows(sheet, each, numbers, some, options.cutoff) for some in tried)

    found = [each for each in named if holds(each, body)]
    # Those that failed may be scenarios, which the others sum up too.
    body = ~np.isin(np.arange(len(sheet)), [each.row for each in found])
    rest = [each for each in named if each not in found]
    found += [each for each in rest if holds(each, body & ~_like(sheet, each.row, each.header))]
    partly = {each.name for each in named if each not in found}
    found = [each for each in found if each.name not in partly]
    if len({each.name for each in found}) == 1 and found[0].kind == "spread":
        values = np.unique(numbers.iloc[[each.row for each in found]])
        return found if len(values) > 2 else []  # A scenario may well be the least or greatest.
    return found


def _follows(
    sheet: Sheet, row: _Candidate, numbers: pd.DataFrame, body: Bools, cutoff: float | None
) -> bool:
    """Whether a row's numbers are a statistic of the ``body``, as far as they were rounded."""
    numbers = numbers.loc[:, np.isfinite(numbers.iloc[row.row]) & numbers[body].notna().any()]
    claimed, cells = numbers.iloc[row.row], numbers[body]
    if not cells[np.isfinite(cells)].any(axis=None):
        return False
    rounding = [_rounding(sheet.column(h)[row.row].as_py(), claimed[h]) for h in map(str, cells)]
    slack = np.maximum(rounding, 1e-3 * claimed.abs()) + 1e-12
    if row.kind == "par":  # Its penalty is taken from one of these rounded numbers.
        slack += slack.max()
    misses = pd.DataFrame(_statistics(row.kind, cells, claimed, cutoff)).sub(claimed).abs() > slack
    if row.kind == "total":  # One row may sum some columns and average others.
        return not misses.all().any()
    return not misses.any(axis=1).all()


def _rounding(text: str, value: float) -> float:
    """Return how far a number may be from the one that it was rounded from."""
    scale = 0.01 if "%" in text else 1.0
    if decimals := re.search(r"[.,](\d+)\D*$", text):
        return 0.5 * scale * 10.0 ** -len(decimals[1])
    # A small whole number is near too many things to be taken as rounded.
    return 0.5 * scale if "%" in text or value >= 10 else 0.0


def _statistics(
    kind: str, cells: pd.DataFrame, claimed: pd.Series, cutoff: float | None
) -> Iterator[pd.Series]:
    """Yield each row that a summary of this kind could be. NaN stands for any number."""
    finite = cells[np.isfinite(cells)]
    if kind in ("total", "solved"):
        yield from (finite.sum(min_count=1), finite.mean())
    if kind == "solved":  # Of ones and zeros.
        yield 100 * finite.mean()
    if kind == "spread":
        yield from (finite.median(), finite.min(), finite.max(), finite.std(), finite.std(ddof=0))
        yield finite[finite > 0].apply(np.log).mean().apply(np.exp).fillna(0)
    # A run that was stopped shows as a word, or as a time at or a little over a round limit.
    longest = max(finite.max().max(), 1e-9)
    steps = 10.0 ** (np.floor(np.log10(longest)) - np.arange(2))
    round_limits = [limit for limit in longest // steps * steps if limit > 0.9 * longest]
    for limit in {np.inf, cutoff or np.inf, longest, *round_limits}:
        solved = cells[cells < limit]
        unsolved = solved.isna().sum()
        if kind in ("solved", "unsolved"):
            count = solved.count() if kind == "solved" else unsolved
            yield from (count, count / len(cells), 100 * count / len(cells))
        for rows in (len(cells), 1) if kind == "par" else ():  # A score is a mean or a sum.
            # The box that has most unsolved instances tells their penalty best.
            penalty = ((claimed * rows - solved.sum()) / unsolved.clip(1)).iloc[unsolved.argmax()]
            yield (solved.sum() + unsolved * max(penalty, solved.max().max())) / rows
