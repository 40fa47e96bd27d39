"""Tests for unused columns that seem to have a role, such as telling of failures."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....policies.common.errors import InputError
from ....policies.common.options import flag
from ...arrays import Bools, Floats, Ints
from ...cells.names import read_names
from ...cells.numbers import blank_words
from ...cells.times import read_times
from ...formats.columns import is_date
from ...formats.numerals import FAILURE_WORDS, is_number
from ...formats.records import leaves
from ...formats.sheet import Sheet, header_key, in_words, listed, shown
from ..pivot import ByRole, Pivot

_FAILED = "|".join([
    r"(?!no.?errors?$).*(error|fail(?!over|safe)|exception|abort|cancel|killed|refused|denied|unsuccessful).*",
    r".*(timed?[ _-]?out|out[ _-]of[ _-]|(time|mem|memory|rate)[ _-]?limit|exceeded|crash).*",
    r".*(segfault|segmentation|unavailable|unreachable|invalid|incorrect).*",
    r".*(fehler|fehlgeschlagen|erreur|[eé]ch[eo][cu]|falli[dt]|falh[ao]|ошибка|失败|失敗).*",
    r"sig(kill|term|segv|abrt|bus|xcpu)|econn\w+|content[ _-]?filter",
    r"err|nok|not ok|wrong|unsolved|tle|mle",
    *sorted(FAILURE_WORDS),
])  # fmt: skip
_PERHAPS_FAILED = r"unknown|to|mo|ko|false|down"
_OK = r"ok|okay|noerror|success(ful)?|succeeded|(complet|finish|pass)(ed?)?|done"
_ANSWERED = (  # Kinds of success.
    r"(un)?sat\w*|.*optim\w+|feasible|solved|hit|slow|warn\w*|(not)?modified|created|accepted|"
    r"redirect\w*|moved\w*|found|(partial|no)content|cached?.*|retried|[23]\d\d\D+|"
    r"length|maxtokens|toolcalls|tooluse|(in|low|limited)stock|(pre|back)order"
)
_HARMLESS = rf"{_ANSWERED}|miss|[\d.]*"  # Also any number, and a blank.
_TRUE = r"true|yes|y|t|1(\.0*)?|ja|wahr|oui|vrai|s[iíì]|sim|да|是"
_FALSE = r"false|no|n|f|0(\.0*)?|nein|nee|falsch|non|faux|não|нет|否"
_VERDICTS = {  # The keys of headers, and the values under them that mean a failure.
    # SAT solvers answer with 10 and 20.
    r"(exit|return|ret)code|exit|rc|errno": r"(?![12]0$)-?[1-9]\d*",
    r"(is|was)?(success(ful)?|succeeded|ok|pass(ed)?|solved|found|correct)": f"{_FALSE}|{_FAILED}",
    r"\w*status|(status|http|response)code": rf"[45]\d\d|{_FALSE}|{_FAILED}",
    r"(is|has)(error|failed)|failed|timedout": _TRUE,
    r"\w*(result|outcome|state|verdict)": _FAILED,
    r"(err|error|exception)(message|msg|type)?": r"(?!(ok|no|false|inf)$)[a-z].*",  # No number.
}
# These differ from probe to probe and go with the cost, but do not tell of failures.
_CIRCUMSTANCES = re.compile(
    r"(?!.* (ok|success|result|status|valid)$)"
    r"(.* )?(version|cach|warm|cold|stream|retr[yi]|attempt|spot|sale|promo|discount|deal|"
    r"prime|member|free|express|reus|think|reasoning|tool|gpu|tls|ipv6|categor|intent|topic|"
    r"best|win|chosen|selected|fastest|cheapest|explor|answer(?!ed)|pred|label).*"
)
_TIMES = re.compile(r"ts|date|datetime|\w*timestamp|starttime|(created|started|logged)(at|on)?")
_NESTED = re.compile(r"""\[?\s*\{\s*["']""")
_LASTING = 0.3  # A correlation at which the variance of a mean is nearly doubled.
_FEW_VALUES, _MOST_ROWS, _FEWEST_SUSPECTS = 12, 20_000, 3
_MOST_PARSED, _MOST_NESTED = 1000, 100  # Rows, and values in each.
# Chance alone gives a G statistic with one degree of freedom above this about once in 2,000 times.
STRONG = 12.0


def roles_left_out(pivot: Pivot) -> Iterator[str]:
    """Find the unused columns of a long log that are named like a role."""
    for header, role in pivot.layout.misspelt.items():
        cells = pd.Series(read_names(pivot.sheet, header, required=False).codes)
        is_by_scenario = cells.groupby(pivot.scenarios.codes).nunique().max() == 1
        if (role in ("weight", "group") and is_by_scenario) or header_key(header) == "chances":
            yield (
                f"The column {shown(header)} is not used, but is named like {role!r}. Give "
                f"{flag(role)}-column {header!r} or --ignore-column {header!r}."
            )
    if "cut_at" in pivot.layout.doubtful and pivot.options.missing is None:
        limits = read_names(pivot.sheet, "cut_at", required=False).labels[:100].to_pylist()
        if any(map(is_number, limits)):
            yield (
                "The column 'cut_at' is not used. If it holds the limits at which probes were cut "
                "off, give --missing unobserved; otherwise give --ignore-column cut_at."
            )


def times_left_out(pivot: Pivot, values: ByRole) -> Iterator[str]:
    """Find an unused column of times in whose order a box's results come in spells."""
    layout, sheet = pivot.layout, pivot.sheet
    if "time" in layout.roles or "group" in layout.roles:
        return
    for header in layout.doubtful:
        if not (_TIMES.fullmatch(header_key(header)) or is_date(sheet.kind(header))):
            continue
        try:
            times = read_times(sheet, header, pivot.options)[0]
        except InputError:  # Then it holds no times.
            continue
        results = (values[role].ravel() for role in ("cost", "latency") if role in values)
        if any(_come_in_spells(pivot, each, times) for each in results):
            yield (
                f"The column {shown(header)} is not used, but scenarios that are close in it are "
                "alike, so they would count as more evidence than they are. Give --time-column "
                f"{header!r} or --ignore-column {header!r}."
            )


def _come_in_spells(pivot: Pivot, results: Floats, times: Floats) -> bool:
    """Whether the ranks of each box's successive results are plainly correlated."""
    rows = np.flatnonzero(pivot.scenarios.codes < _MOST_ROWS)
    rows = rows[np.lexsort((times[rows], pivot.columns[rows]))]
    ranks = pd.Series(results[rows]).groupby(pivot.columns[rows]).rank(pct=True)
    gaps = (ranks - ranks.groupby(pivot.columns[rows]).transform("mean")).fillna(0).to_numpy()
    chance = 5 / np.sqrt(min(pivot.height, _MOST_ROWS))  # Five standard errors.
    return bool(gaps[1:] @ gaps[:-1] > max(_LASTING, chance) * (gaps @ gaps))


def verdicts_left_out(pivot: Pivot, values: ByRole) -> Iterator[str]:
    """Find the unused columns of a long log, or values inside them, that tell of failures."""
    roles, sheet = pivot.layout.roles, pivot.sheet
    sources = sheet.sources.difference(map(sheet.find, pivot.options.ignore_columns))
    if not (pivot.layout.doubtful or sources) or "cost" not in roles or "success" in roles:
        return
    costs = (values["cost"] + (values["probe_cost"] if pivot.layout.timed else 0)).ravel()
    is_kept = ~np.isin(pivot.boxes, pivot.options.ignore_boxes)
    rows = np.flatnonzero(np.isfinite(costs) & is_kept[pivot.columns])
    costs = -costs if pivot.options.maximize else costs
    waits = [values[role].ravel() for role in ("latency", "probe_cost") if role in values]
    for header in (*pivot.layout.doubtful, *sorted(sources)) if len(rows) else ():
        for name, own, cells in _columns_in(pivot, header, rows):
            if good := _successes(pivot, name, cells, own, [each[own] for each in (costs, *waits)]):
                successes = " ".join(f"--success-value {value!r}" for value in good[:5])
                yield (
                    f"The column {shown(name)} seems to tell of failures, yet those rows would "
                    f"count as answers. If {listed(good)} means success, give --success-column "
                    f"{name!r} {successes} --cost-column {roles['cost']!r}; if the column is no "
                    f"verdict, --ignore-column {header!r}."
                )


def _columns_in(pivot: Pivot, header: str, rows: Ints) -> Iterator[tuple[str, Ints, Sheet]]:
    """Yield a column, or those nested in it: each one's name, the rows to test, and their cells."""

    def sample(most: int) -> tuple[Ints, Sheet]:
        some = rows[pivot.scenarios.codes[rows] % (len(rows) // most + 1) == 0]
        return some, sheet.take(some, [header])

    sheet = pivot.sheet
    is_typed = sheet.kind(header).num_fields > 0
    is_nested = is_typed or any(map(_NESTED.match, sheet.first_words(header, 200)))
    if header in pivot.layout.doubtful and not is_typed and (_named(header) or not is_nested):
        yield header, *sample(len(rows) + 1 if _named(header) else _MOST_ROWS)
    if is_nested:
        some, cells = sample(_MOST_PARSED)
        parsed = cells.column(header).to_pylist(maps_as_pydicts="lossy")
        found = [dict(leaves(cell, header)) for cell in parsed]
        for name in list(dict.fromkeys(chain.from_iterable(found)))[:_MOST_NESTED]:
            if not sheet.find(name):
                yield name, some, cells.adding(name, [each.get(name) for each in found])


def failures_left_out(pivot: Pivot) -> Iterator[str]:
    """Find the columns of words in a wide log that tell of failures."""
    for header in pivot.layout.remarks if not pivot.options.successes else ():
        names = read_names(pivot.sheet, header, required=False)
        if len(names.words) > _FEW_VALUES:
            continue
        words, is_of_box = [*names.words, ""], any(map(header.startswith, pivot.boxes))
        failed = _beside_success(header if is_of_box else "", words, names.codes % len(words))
        if told := list(compress(words, failed | _matching(_FAILED, words))):
            yield (
                f"The column {shown(header)} holds {listed(told)}, yet those probes would count "
                f"as answers. Write 'failed' as their costs, or give --ignore-column {header!r}."
            )


def _named(header: str) -> str:
    """Return the pattern of the failures under a header that is usual for verdicts, or else ''."""
    key = header_key(header.rpartition(".")[2])
    return next((words for name, words in _VERDICTS.items() if re.fullmatch(name, key)), "")


def _is(pattern: str, word: str) -> bool:
    return re.fullmatch(pattern, word[:80].casefold(), re.DOTALL) is not None


def _successes(
    pivot: Pivot, header: str, cells: Sheet, rows: Ints, results: list[Floats]
) -> list[str]:
    """If a column tells of failures among these rows, return its other values; '' is a blank.

    ``results`` has the rows' costs, and then any latencies and prices.
    """
    costs, named = results[0], _named(header)
    try:
        names = read_names(cells, header, required=False)
    except ValueError:  # It holds bytes.
        return []
    blanks = blank_words(pivot.options)
    spelt = ["" if word.lower() in blanks else word for word in names.words]
    spelt += [""] if names.codes.min(initial=0) < 0 else []
    recode, words = pd.factorize(np.array(spelt, object), sort=True)
    codes, boxes = recode[names.codes], pivot.columns[rows]
    if len(words) <= (0 if named else 1):
        return []
    # What describes a scenario or a box is no outcome of a probe.
    by_probe = all(_varies_within(own, codes) for own in (pivot.scenarios.codes[rows], boxes))
    failed = np.array([bool(named and word) and _is(named, word) for word in words])
    if not failed.any() and _CIRCUMSTANCES.fullmatch(in_words(header)):
        if by_probe and len(words) <= _FEW_VALUES:  # It takes both the word and the costs to tell.
            failed = _matching(f"{_FAILED}|unknown", words)
            failed &= _stand_out(costs[failed[codes]], costs[~failed[codes]], is_by_box=False)
    elif not failed.any():
        failed = _http_errors(words)
        if not by_probe:  # A box that always fails at once is told from a setting by its costs.
            answers = costs[~failed[codes]]
            failed &= (answers > costs[failed[codes]].max(initial=0)).all()
        elif not failed.any():
            is_nested = not pivot.sheet.find(header)
            failed = _failures_by_value(header, words, codes, boxes, results, is_nested)
            failed &= ~_matching(_ANSWERED, map(header_key, words)) | _matching(_FAILED, words)
    if not failed.any() or _is_penalty(costs, failed[codes], pivot.options.maximize):
        return []
    return list(words[~failed]) or ["VALUE"]


def _varies_within(groups: NDArray[Any], codes: NDArray[Any]) -> bool:
    one = np.empty(groups.max() + 1, codes.dtype)
    one[groups] = codes
    return bool((one[groups] != codes).any())


def _is_penalty(costs: Floats, failed: Bools, are_rewards: bool) -> bool:
    """Whether the costs tell of the failures already: as the lowest rewards, or as a fixed loss."""
    if failed.all() or costs[failed].min() <= costs[~failed].max():
        return False
    return are_rewards or np.ptp(costs[failed]) == np.ptp(costs[~failed]) == 0


def _matching(pattern: str, words: Iterable[str]) -> Bools:
    return np.array([_is(pattern, word) for word in words])


def _http_errors(words: NDArray[Any]) -> Bools:
    is_status = len(words) <= _FEW_VALUES and _matching(r"20[0-6]", words).any()
    errors = _matching(r"[45][0-2]\d|499", words[:_FEW_VALUES])
    is_status = is_status and (errors | _matching(r"[23]0\d|0?", words)).all()
    return errors if is_status else np.zeros(len(words), np.bool_)


def _failures_by_value(
    header: str,
    words: NDArray[Any],
    codes: Ints,
    boxes: Ints,
    results: list[Floats],
    is_nested: bool,
) -> Bools:
    """Return the values of a column that stand for failures, whatever the column is called."""
    costs, *waits = results
    empty, is_few = np.array([not word.strip("0.") for word in words]), len(words) <= _FEW_VALUES
    if is_few or empty[codes].mean() > 0.3:  # Messages are mostly blank, unlike replies.
        told = _matching(f"{_FAILED}|{_PERHAPS_FAILED}" if _named(header) else _FAILED, words)
        if told.any() and (is_few or 4 * told[codes].sum() > (~empty[codes]).sum()):
            return told if is_few else ~empty
    is_by_box = len(words) == 2 and _rates_differ(codes, boxes)
    # Metadata is full of switches that go with the box, so there the costs must tell.
    if len(words) == 2 and not is_nested and _matching(f"{_TRUE}|{_FALSE}|", words).all():
        is_verdict = is_by_box or _rates_differ(codes, 1 * (costs > np.median(costs)))
        return np.asarray((_matching(_TRUE, words) == _is(_FAILED, header)) & is_verdict)
    splits = [empty, ~empty]
    if len(words) == 2 or (is_few and not any(map(is_number, words))):
        splits = list(np.eye(len(words), dtype=np.bool_)[np.argsort(np.bincount(codes))])
        splits.insert(0, ~splits[-1])  # There may be several words for a failure.
        if (failed := _beside_success(header, list(words), codes)).any():
            return failed
    for split in splits:
        bad = split[codes]
        if _stand_out(costs[bad], costs[~bad], is_by_box) or any(
            at_limit(each[bad], each[~bad]) and _varies_within(boxes[~bad], each[~bad])
            for each in waits
        ):
            return split
    return np.zeros(len(words), np.bool_)


def _beside_success(header: str, words: list[str], codes: NDArray[Any]) -> Bools:
    """Return the unknown words of a status column, which is told by its name or its usual word.

    Failures go by many more words than successes do, so any word but those is suspect.
    """
    keys = np.array([header_key(word).strip(".!") for word in words])
    is_ok, is_named = _matching(_OK, keys), _is(r"(?!.*cach).*(status|outcome)", header)
    usual = keys == keys[np.bincount(codes).argmax()]
    has_usual = usual[codes].mean() > 2 / 3
    if is_named and has_usual and not is_ok.any():
        is_ok = usual
    is_status = is_ok.any() if is_named else has_usual and is_ok[usual].all()
    return np.asarray(is_status & ~is_ok & ~_matching(_HARMLESS, keys))


def _rates_differ(flags: Ints, groups: Ints) -> bool:
    totals = np.bincount(groups)
    chance = 2 * (np.count_nonzero(totals) - 2)  # More groups differ more by chance.
    return bool(g_statistic(np.bincount(groups, flags), totals) > STRONG + chance)


def _stand_out(suspects: Floats, others: Floats, is_by_box: bool) -> bool:
    """Whether some costs are like those of failures: one fixed extreme, or far below the rest.

    Where some boxes have many more of them than others, less is enough.
    """
    if min(len(suspects), len(others)) < _FEWEST_SUSPECTS:
        return False
    if len(others) < len(suspects) and not is_by_box:
        return False
    if at_limit(suspects, others):
        return True
    high = np.quantile(suspects, 0.9)
    hits = np.array([(suspects <= high).sum(), (others <= high).sum()])
    is_clear = g_statistic(hits, np.array([len(suspects), len(others)])) > STRONG
    is_far = (1.5 if is_by_box else 4) * high < others.mean() > 0
    return bool(is_clear and is_far and hits[1] < 0.6 * len(others))


def at_limit(suspects: Floats, others: Floats) -> bool:
    """Whether some values are all at one level above the others, as timeouts are."""
    suspects, others = suspects[np.isfinite(suspects)], others[np.isfinite(others)]
    if min(len(suspects), len(others)) < _FEWEST_SUSPECTS:
        return False
    low, high = np.quantile(suspects, [0.1, 0.9])
    return bool(high - low <= 0.01 * abs(high) and low > others.max() > others.min())


def g_statistic(hits: NDArray[Any], totals: NDArray[Any]) -> Floats:
    """Return the G-test's statistic against one rate of hits in all groups, the first axis."""

    def log_likelihood(some: NDArray[Any], of: NDArray[Any]) -> Floats:
        counts = np.array([some, of - some], np.float64)
        return np.asarray((counts * np.log(np.maximum(counts, 1) / np.maximum(of, 1))).sum(axis=0))

    apart = log_likelihood(hits, totals).sum(axis=0)
    return np.asarray(2 * (apart - log_likelihood(hits.sum(axis=0), totals.sum(axis=0))))
