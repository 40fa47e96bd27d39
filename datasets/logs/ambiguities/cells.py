"""Tests for patterns in blanks, prices and times that suggest another meaning of the log."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, row_blocks, thinned
from ...cells.names import alike
from ...cells.times import read_times
from ...formats.sheet import in_words, listed, shown
from ..pivot import Pivot
from ..scenarios import ScenarioTable, ungraded
from .boxes import has_many_values
from .columns import STRONG, at_limit, g_statistic

_CALENDARS = (  # Years, a spreadsheet's days, 202401, and 20240131 or seconds since 1970.
    (1900, 2100),
    (20_000, 80_000),
    (190_001, 210_012),
    (19_000_101, np.inf),
)
_RANKED = re.compile(r"(?i)primary|secondary|main|back.?up|fall.?back|fail.?over|stand.?by|spare")
_CODE = re.compile(r"0|-1|-9+|9{3,}(\.9+)?|-32768|32767|65535|-2147483648|2147483647|4294967295")
_DURATION = re.compile(r"(?i)latenc|rtt|(?<![a-z])ping|duration|elapsed|(response|run).?time")
_FREE = re.compile(r"(?i)cache|free")
_OFTEN_ZERO = re.compile(r"\b(shipping|fees?|discount|gap|loss|regret|error|wer|delay|queue)\b")
_MOST_CELLS, _FEWEST_SCENARIOS = 100_000, 20


def untried_boxes(table: ScenarioTable, is_wide: bool) -> Iterator[str]:
    """Find that the blanks are boxes which a search did not reach, as in the log of a fallback."""
    if is_wide and _is_rota(table):
        return
    whole, table = table, _sample(table)
    waiting = ungraded(table)
    tried = ~np.isnan(table.costs) if waiting is None else ~np.isnan(table.costs) | waiting
    probes, shares = tried.sum(axis=1), tried.mean(axis=0)
    good = table.costs == 0 if table.hidden and not table.hidden.graded else table.costs < np.inf
    leads = shares == shares.max()
    shows = [table.costs, table.latencies]
    if table.signals is not None:
        shows += [sign * layer for layer in np.moveaxis(table.signals, 2, 0) for sign in (1, -1)]
    seen = (np.fmin.reduce(values[:, leads], axis=1) for values in shows if values is not None)
    if any(_decides(values, probes) for values in seen):
        first = listed([box for box, is_lead in zip(table.boxes, leads, strict=True) if is_lead], 2)
        pattern = f"Other boxes have a cost mostly where {first} did badly, as in a fallback's log"
    elif len(table) < _FEWEST_SCENARIOS or tried.mean() > 0.9:
        return
    elif _stop(good, tried, _least_share(whole, table)):
        pattern = "Few scenarios have a second answer, as if searches stopped at their first"
    elif shares @ (1 - shares) > 0.4 and _take_turns(tried, table.times):
        pattern = "Each scenario has the same number of boxes, as if they took turns on a rota"
    else:
        return
    yield (
        f"{pattern}. So a blank cost or a lacking row need not be a failure. If the box was not "
        "tried, give --missing unobserved; if it would have failed, --missing unavailable; if it "
        "was not on offer, --missing absent."
    )


def split_scenarios(table: ScenarioTable) -> Iterator[str]:
    """Find one scenario under two spellings, each of which lacks the other's boxes."""
    if pair := alike(table.scenarios[np.isnan(table.costs.min(axis=1))]):
        costs = table.costs[table.scenarios.get_indexer(pd.Index(pair))]
        if np.isnan(costs).any(axis=0).all():
            yield (
                f"{listed(pair)} share no box, and may be one scenario. Spell them alike; if they "
                "are two, say with --missing what their blanks mean."
            )


def _is_rota(table: ScenarioTable) -> bool:
    """Whether the log only tells which box has the answer, and the boxes take equal turns at it.

    The winners of a fallback look much the same, but outages do not keep to a timetable.
    """
    is_flat = np.fmin.reduce(table.costs, axis=None) == np.fmax.reduce(table.costs, axis=None)
    if table.latencies is not None or table.hidden:
        return False
    if not is_flat or table.times is None or any(map(_RANKED.search, table.boxes)):
        return False
    winners = np.isfinite(table.costs).argmax(axis=1)[np.argsort(table.times, kind="stable")]
    turns = np.diff(np.flatnonzero(np.diff(winners)), prepend=-1, append=len(table) - 1)
    # The first turn and the last may be cut short.
    return bool(len(turns) > 3 and (turns[1:-1] == turns.max()).all() and turns.max() > 1)


def _take_turns(tried: Bools, times: Floats | None) -> bool:
    """Whether a fixed number of boxes is tried, and they change more often than by replacement."""
    sets = np.unique(tried, axis=0) if times is None else tried[np.argsort(times, kind="stable")]
    probes = tried.sum(axis=1)
    usual = np.bincount(probes).argmax()
    changes = np.diff(sets[sets.sum(axis=1) == usual], axis=0).any(axis=1).sum()
    return bool((probes == usual).mean() >= 0.95 and changes > tried.shape[1] - usual)


def _sample(table: ScenarioTable) -> ScenarioTable:
    return table.take(thinned(len(table), max(_MOST_CELLS // len(table.boxes), 1000)))


def _least_share(table: ScenarioTable, sample: ScenarioTable) -> float:
    """Return the least share of all scenarios that a log may list, if it omits the empty ones."""
    if any(map(_RANKED.search, table.boxes)):
        return 1.0
    first, last = (float(name) if name.isdecimal() else np.nan for name in table.scenarios[[0, -1]])
    # Numbers without a gap may have been given afterwards, so they count only if one box leads.
    is_led = np.isnan(sample.costs).mean(axis=0).min() < 0.3
    return len(table) / (last - first + 1) if last - first + is_led >= len(table) else 0.0


def _stop(good: Bools, tried: Bools, least_share: float) -> bool:
    """Whether nearly all searches end at their first answer, or many more than by chance."""
    answers, probes = good.sum(axis=1), tried.sum(axis=1)
    # A log of the winners alone has nothing for a search that found none.
    ended = (answers == 1) | ((answers == 0) & np.isin(probes, (0, probes.max())))
    if ended.mean() >= 0.95 and (answers.mean() >= 0.5 or probes.max() == 1):
        return True
    single = np.mean(answers == 1)
    if single < 0.7 * np.mean(answers > 0):
        return False
    # Omitting the empty scenarios makes single answers common too, so their share is estimated
    # as in capture and recapture.
    shares = np.linspace(1, np.clip(least_share, 0.01, 1) if probes.all() else 1)
    fits = 1 - (1 - np.outer(shares, tried.mean(axis=0))).prod(axis=1) >= shares
    share = shares[fits].max(initial=shares[-1])
    rates = np.minimum(share * good.mean(axis=0), 1 - 1e-9)
    chance = (rates / (1 - rates)).sum() * (1 - rates).prod() / share
    return bool(single - chance > max(np.sqrt(STRONG * chance * abs(1 - chance) / len(good)), 0.05))


def _decides(seen: Floats, probes: Ints) -> bool:
    """Whether some threshold on what a search saw first tells if it went on to further probes."""
    order = np.argsort(seen)[: np.count_nonzero(~np.isnan(seen))]
    seen, probes = seen[order], probes[order]
    below = np.flatnonzero(seen[1:] > seen[:-1]) + 1
    if not len(below):
        return False
    went_on = np.cumsum(probes > np.quantile(probes, 0.01, method="lower"))
    hits = np.array([went_on[below - 1], went_on[-1] - went_on[below - 1]])
    totals = np.array([below, len(seen) - below])
    after_good, after_bad = hits / totals
    is_sharp = (after_bad - after_good >= 0.5) & (after_good <= 0.45)
    # The best of many thresholds needs more evidence than one would.
    return bool((is_sharp & (g_statistic(hits, totals) > STRONG + np.log(len(below)))).any())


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
    table, roles = _sample(table), pivot.layout.roles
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
    times = _running_times(_sample(table))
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


def durations_as_times(pivot: Pivot, median: float) -> Iterator[str]:
    """Find that a column called time holds durations: numbers of no calendar, in no order."""
    if any(first <= median <= last for first, last in _CALENDARS):
        return
    header = pivot.layout.roles["time"]
    by_row = pd.Series(read_times(pivot.sheet, header, pivot.options)[0])
    ends = by_row.groupby(pivot.scenarios.codes).agg(["min", "max"])
    low, high = np.quantile(ends["min"], [0, 0.95])
    is_skewed = len(ends) >= 2 * _FEWEST_SCENARIOS and median - low < 0.3 * (high - low)
    varies_by_probe = (ends["max"] - ends["min"]).median() > (high - low) / 10
    if low < 0 or not (is_skewed or varies_by_probe):
        return
    ranks = pd.DataFrame({"time": ends["min"], "name": ends.index, "place": pivot.places()})
    if high == low or (ranks.corr("spearman")["time"].abs() > 0.8).sum() < 2:
        yield (
            f"The column {shown(header)} would order the scenarios, but looks like a duration. If "
            f"it is one, give --probe-cost-column {header!r} or --ignore-column {header!r}; if "
            f"not, --time-column {header!r}."
        )


def verdicts_as_costs(table: ScenarioTable) -> Iterator[str]:
    """Find that the graded costs of a cascade are all 0 or 1, which may mean wrong and right."""
    costs = table.costs[np.isfinite(table.costs)]
    if costs.any() and np.isin(costs, (0, 1)).all():
        yield (
            "The costs are all 0 or 1, and --error-cost would not scale them. Give --success-value "
            "for the one that is a right answer, and in a long log --success-column in place of "
            "--cost-column."
        )
