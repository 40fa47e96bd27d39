"""The rows of sums, means, counts and scores that people put above or below a table.

Their numbers must follow from the other rows, unless hardly any scenario would have their name.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..formats.numerals import FAILURE_WORDS, looks_numeric
from ..formats.sheet import Sheet, in_words, mask, shown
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
_STATISTICS: dict[str, list[Callable[[Floats], float]]] = {
    "total": [np.sum, np.mean],
    "solved": [np.sum, np.mean, lambda values: 100 * values.mean()],  # Of ones and zeros.
    "spread": [
        np.median,
        np.min,
        np.max,
        np.std,
        lambda values: values.std(ddof=min(len(values) - 1, 1)),
        lambda values: np.exp(np.log(values).mean()) if values.min() > 0 else 0.0,
    ],
}
# Few scenarios are called so. In lower case, par8 and par16 are instances in SATLIB.
_TELLING = r"PAR\d+|(?i:mean|average|avg|wins|rank|ranking):?"
_MOST_ROWS, _NAME_COLUMNS = 200, 8


class _Candidate(NamedTuple):
    """A row whose name, in ``column``, is that of a summary."""

    row: int
    column: int
    name: str
    kind: str


class _Claim(NamedTuple):
    """A number of such a row, the error that rounding allows it, and the cells that it is about."""

    value: float
    slack: float
    cells: Floats

    def is_about(self, value: float) -> bool:
        return math.isclose(self.value, value, rel_tol=1e-3, abs_tol=self.slack)

    def is_the(self, statistic: Callable[[Floats], float]) -> bool:
        finite = self.cells[np.isfinite(self.cells)]
        return not len(finite) or self.is_about(float(statistic(finite)))


def without_summaries(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Drop the first and last rows that sum up the others, from a sheet of text."""
    ends = range(len(sheet)), range(len(sheet) - 1, -1, -1)
    runs = (takewhile(bool, (_candidate(sheet, r) for r in islice(e, _MOST_ROWS))) for e in ends)
    named = sorted({each for run in runs for each in run if each})
    if not named or len(sheet) - len(named) < 2:
        return sheet
    found = _summaries(sheet, named, options)
    notes = [f"{sheet.line(c.row)} sums up the other rows, and was left out." for c in found]
    doubted = [c for c in named if c not in found and _is_telling(sheet, c)]
    notes += [
        f"{sheet.line(c.row)} is named {shown(c.name)}, and was left out though it does not add "
        "up. If it is a scenario, rename it."
        for c in doubted
    ]
    rows = [each.row for each in (*found, *doubted)]
    return sheet.take(np.delete(np.arange(len(sheet)), rows)).noting(*notes) if rows else sheet


def _is_telling(sheet: Sheet, row: _Candidate) -> bool:
    if row.kind in ("par", "solved") and not row.name.isalnum():
        return True
    is_alone = _like(sheet, row.row, row.column).sum() == 1
    return bool(is_alone and re.fullmatch(_TELLING, row.name))


def _like(sheet: Sheet, row: int, column: int) -> Bools:
    cells = sheet.cells.column(column)
    return mask(pc.equal(cells, cells[row]))


def _candidate(sheet: Sheet, row: int) -> _Candidate | None:
    """A row is named by its first words. The last row may say "total" in any cell."""
    columns, is_last = range(sheet.cells.num_columns), row == len(sheet) - 1
    is_first = True
    for column in columns if is_last else (*columns[:_NAME_COLUMNS], *columns[_NAME_COLUMNS:][-1:]):
        name = (sheet.cells.column(column)[row].as_py() or "").strip()
        if not looks_numeric(name):
            if (kind := _kind(name)) and (is_first or kind == "total"):
                return _Candidate(row, column, name, kind)
            if not is_last:
                break
            is_first = False
    return None


def _kind(name: str) -> str | None:
    words = re.sub(r"\b(par|of) ?\d+\b", r"\1", in_words(name[:80])).split()
    if not all(re.fullmatch("|".join([*_KINDS.values(), _FILLERS]), word) for word in words):
        return None
    return next((k for k, own in _KINDS.items() if any(re.fullmatch(own, w) for w in words)), None)


def _summaries(sheet: Sheet, named: list[_Candidate], options: ReadOptions) -> list[_Candidate]:
    """Return the rows whose numbers are the summary that their name says."""
    body = np.ones(len(sheet), np.bool_)
    body[[each.row for each in named]] = False
    # A name that recurs among the rows is that of a box or a scenario.
    named = [c for c in named if not (_like(sheet, c.row, c.column) & body).any()]
    reader, numbers = NumberReader(sheet, sheet.headers, options), dict[int, Floats]()
    failures = FAILURE_WORDS.union(options.failure_values)
    for column, header in enumerate(sheet.headers if named else ()):
        with suppress(InputError):
            numbers[column] = reader.read(header, failures, truths=True, loose=True)

    def holds(each: _Candidate, rows: Bools) -> bool:
        """Try all rows, and then those with the same other words, as for one box of a long log."""
        alike = rows.copy()
        for column in set(range(len(sheet.headers))) - {each.column, *numbers}:
            if sheet.cells.column(column)[each.row].as_py():
                alike &= _like(sheet, each.row, column)
        tried = [rows, alike] if 2 <= alike.sum() < rows.sum() else [rows]
        claims = ([*_claims(sheet, numbers, each.row, some)] for some in tried)
        return any(_follows(each.kind, some, options.cutoff or np.inf) for some in claims)

    found = [each for each in named if holds(each, body)]
    body[:] = True  # Those that failed may be scenarios, which the others sum up too.
    body[[each.row for each in found]] = False
    found += [c for c in named if c not in found and holds(c, body & ~_like(sheet, *c[:2]))]
    partly = {each.name for each in named if each not in found}
    found = sorted(each for each in found if each.name not in partly)
    if len({each.name for each in found}) == 1 and found[0].kind == "spread":
        values = {column[each.row] for column in numbers.values() for each in found}
        return found if len(values) > 2 else []  # A scenario may well be the least or greatest.
    return found


def _claims(sheet: Sheet, numbers: dict[int, Floats], row: int, body: Bools) -> Iterator[_Claim]:
    for column, values in numbers.items():
        if np.isfinite(values[row]) and not np.isnan(values[body]).all():
            text = sheet.cells.column(column)[row].as_py().strip()
            decimals = re.search(r"[.,](\d+)\D*$", text)
            # A small whole number is near too many things to be taken as rounded.
            slack = 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.5 * (values[row] >= 10)
            slack = max(slack, 0.0 if decimals else 0.5) / 100 if "%" in text else slack
            yield _Claim(values[row], slack + 1e-12, values[body])


def _follows(kind: str, claims: Sequence[_Claim], cutoff: float) -> bool:
    if kind == "rank" or not any(c.cells[np.isfinite(c.cells)].any() for c in claims):
        return False
    statistics = _STATISTICS.get(kind, [])
    if kind == "total":  # One row may sum some columns and average others.
        return all(any(claim.is_the(of) for of in statistics) for claim in claims)
    is_plain = any(all(claim.is_the(of) for claim in claims) for of in statistics)
    if is_plain or kind == "spread":
        return is_plain
    # A run that was stopped shows as a word, or as a time at or a little over a round limit.
    longest = max(claim.cells[np.isfinite(claim.cells)].max(initial=0) for claim in claims)
    unit = 10.0 ** (math.floor(math.log10(longest or 1)) - 1)
    rounded = (longest // step * step for step in (unit, 10 * unit))
    limits = {np.inf, cutoff, longest, *(limit for limit in rounded if limit > 0.9 * longest)}
    return any(_is_par(claims, x) if kind == "par" else _is_count(kind, claims, x) for x in limits)


def _is_count(kind: str, claims: Sequence[_Claim], limit: float) -> bool:
    """Whether all numbers count the runs within the limit, or the others, or give their share."""
    counts = [((claim.cells < limit) == (kind == "solved")).sum() for claim in claims]
    rows = len(claims[0].cells)
    return any(
        all(claim.is_about(count * unit) for claim, count in zip(claims, counts, strict=True))
        for unit in (1, 1 / rows, 100 / rows)
    )


def _is_par(claims: Sequence[_Claim], limit: float) -> bool:
    """Whether one penalty for an unsolved instance explains all scores, as means or as sums."""
    for scale in (len(claims[0].cells), 1):
        low, high = 0.0, np.inf
        for claim in claims:
            solved = claim.cells[claim.cells < limit]
            unsolved, excess = len(claim.cells) - len(solved), claim.value * scale - solved.sum()
            slack = scale * max(claim.slack, 1e-3 * abs(claim.value))
            if unsolved:
                low = max(low, (excess - slack) / unsolved, solved.max(initial=0))
                high = min(high, (excess + slack) / unsolved)
            elif abs(excess) > slack:
                high = -np.inf
        if low <= high:
            return True
    return False
