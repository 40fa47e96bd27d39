"""Tests for failures in disguise: a code or a time limit as a cost, or a price that is missing."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, row_blocks
from ...formats.sheet import in_words, listed
from ..pivot import Pivot
from ..scenarios import ScenarioTable
from .boxes import has_many_values
from .cells import sample_of
from .columns import STRONG, at_limit, g_statistic

_CODE = re.compile(r"0|-1|-9+|9{3,}(\.9+)?|-32768|32767|65535|-2147483648|2147483647|4294967295")
_DURATION = re.compile(r"(?i)latenc|rtt|(?<![a-z])ping|duration|elapsed|(response|run).?time")
_FREE = re.compile(r"(?i)cache|free")
_OFTEN_ZERO = re.compile(r"\b(shipping|fees?|discount|gap|loss|regret|error|wer|delay|queue)\b")


def unpriced_failures(table: ScenarioTable) -> Iterator[str]:
    """Find boxes whose failures have a blank price or one of 0, unlike their answers."""
    if table.prices is None or table.prices.strides[0] == 0 or table.prices.min() > 0:
        return
    counts = np.zeros((2, 2, len(table.boxes)), np.int64)
    for costs, prices in zip(row_blocks(table.costs), row_blocks(table.prices), strict=True):
        kinds: Bools = np.array([np.isinf(costs), np.isfinite(costs)])
        counts += [(kinds & ~(prices > 0)).sum(axis=1), kinds.sum(axis=1)]
    (bad_failures, bad_answers), (failures, answers) = counts
    found = (2 * bad_failures >= failures) & (10 * bad_answers <= answers)
    found |= not bad_answers.any() and np.isnan(table.prices.min())  # Only failures are blank.
    found &= (bad_failures > 0) & (answers > 0)
    hits, totals = counts[:, :, found].sum(axis=2)
    is_rule = bad_failures.sum() == failures.sum() > 1 and not bad_answers.any()
    # Of many boxes, a few will look so by chance.
    if hits[0] > failures.sum() / 20 and (is_rule or g_statistic(hits, totals) > STRONG):
        boxes = listed([box for box, is_so in zip(table.boxes, found, strict=True) if is_so], 3)
        yield (
            f"The failed probes of {boxes} have a blank price or one of 0, unlike the answers. Say "
            "what a failure takes with --failure-price: a number, such as the time limit; mean, "
            "for the box's mean price; or 0, if failures are free."
        )


def failure_codes(pivot: Pivot, table: ScenarioTable) -> Iterator[str]:
    """Find a number such as 0, -1 or 9999 that recurs apart from the other costs or latencies."""
    table, roles = sample_of(table), pivot.layout.roles
    is_tested = np.array([not pivot.options.keeps(box) for box in table.boxes])
    costs = _running_times(table) if pivot.layout.timed else table.costs
    columns = {"cost": -costs if table.maximize else costs}
    if table.latencies is not None and roles["latency"] != roles.get("cost"):
        columns["latency"] = table.latencies
    for role, values in columns.items():
        finite = values[np.isfinite(values)]
        # The lowest reward is as bad as a failure already.
        lowest = 1 if table.maximize and role == "cost" else finite.min(initial=1)
        ends = (f"{end + 0:.15g}" for end in (lowest, finite.max(initial=1)))
        for code in filter(_CODE.fullmatch, ends):
            own = is_tested & ((values == float(code)).sum(axis=0) > 1)
            own[own] = [has_many_values(column, besides=1) for column in values.T[own]]
            if own.any() and (
                _is_false_zero(pivot, table, role, values, own)
                if code == "0"
                else _is_apart(float(code), finite)
            ):
                flags = f"{code}; for a blank, --blank-value=" if role == "cost" else "latency="
                yield (
                    f"The {role} {code} recurs for {listed(list(compress(table.boxes, own)), 3)}, "
                    f"apart from all others. If it stands for a failure, give --failure-value="
                    f"{flags}{code}; if it is a true {role}, --keep-box NAME, or '*' for all."
                )


def _is_apart(code: float, values: Floats) -> bool:
    """Whether a number is far beyond the others, or the only negative one and no step below 0."""
    others = values[values != code]
    is_step = others.min() == 0 and (others % 1 == 0).all()
    return bool(abs(code) > 3 * np.abs(others).max() or (code < 0 <= others.min() and not is_step))


def _is_false_zero(
    pivot: Pivot, table: ScenarioTable, role: str, values: Floats, own: Bools
) -> bool:
    """Whether the zeros of some boxes are neither their usual result nor the end of their range."""
    zero, rest = own & (values == 0), own & (values > 0) & (values < np.inf)
    others = np.sort(values[rest])
    name = in_words(f"{role} {pivot.layout.roles.get(role)}")
    is_time = pivot.layout.timed or _DURATION.search(name)
    # A log that writes inf needs no code, a regret is 0 in every scenario, and a cache is free.
    is_explained = (np.isinf(values).any() and not is_time) or (values == 0).any(axis=1).all()
    is_free = any(map(_FREE.search, [*pivot.sheet.headers, *compress(table.boxes, own)]))
    if is_explained or is_free or zero.sum() > len(others):
        return False
    waits = (each for each in (table.latencies, table.prices) if each is not None)
    if any(at_limit(each[zero], each[rest]) for each in waits):
        return True
    if others[0] < 3.5 * np.diff(np.unique(others)).min():  # It may be a count, or rounded.
        return False
    is_loss = not is_time and (table.hidden or _OFTEN_ZERO.search(name))
    is_trivial = pivot.layout.timed and (values[zero.any(axis=1)] == 0).all()
    if is_loss or is_trivial or _are_easy(values, zero.any(axis=1)):
        return False
    low = others[len(others) // 20] / np.median(others)
    # If values reached down to 0, each one below twice the least would halve the odds of the gap.
    near = others[others <= 2 * others[0]]
    is_gap = len(near) > 10 and len(np.unique(near)) > 4  # A short list of tariffs shows no gap.
    return bool(low > 1 / 8 if is_time else low > 1 / 4 and is_gap)


def _are_easy(values: Floats, scenarios: Bools) -> bool:
    """Whether the values above 0 are plainly lower in some scenarios than in the rest."""
    known = (values > 0) & (values < np.inf)
    low = known & (values <= pd.DataFrame(values).where(known).median().to_numpy())
    hits, totals = (np.array([of[scenarios].sum(), of[~scenarios].sum()]) for of in (low, known))
    return bool(hits[0] * totals[1] > hits[1] * totals[0] and g_statistic(hits, totals) > STRONG)


def _running_times(table: ScenarioTable) -> Floats:
    assert table.prices is not None
    return np.where(table.costs == 0, table.prices, np.nan)


def hidden_cutoff(table: ScenarioTable) -> Iterator[str]:
    """Find that running times pile up at the longest, as they do at a time limit."""
    times = _running_times(sample_of(table))
    longest = np.fmax.reduce(times, axis=None)

    def pile_up(top: float, below: float, fewest: int) -> bool:
        at_top, lower = times >= top * longest, times[times < top * longest]
        near = np.count_nonzero(lower >= min(below * longest, lower.max(initial=0)))
        # One box that always takes as long is merely slow.
        is_limit = (at_top.any(axis=0) & (times < longest / 2).any(axis=0)).any()
        return bool(is_limit and at_top.sum() > max(2 * near, fewest))

    # A run that is stopped may take a while to end.
    if pile_up(0.99, 0.9, fewest=0) or pile_up(0.95, 0.8, fewest=10):
        yield (
            f"Many runs took about {longest:g}, the longest time, and would count as finished. If "
            "they were stopped, give --cutoff, the time limit; if not, give a higher --cutoff."
        )
