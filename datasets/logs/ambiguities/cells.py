"""Tests for patterns in blanks, times and grades that suggest another meaning of the log."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, thinned
from ...cells.names import alike
from ...cells.times import read_times
from ...formats.sheet import listed, shown
from ..pivot import Pivot
from ..scenarios import ScenarioTable, ungraded
from .columns import STRONG, g_statistic

_CALENDARS = (  # Years, a spreadsheet's days, 202401, and 20240131 or seconds since 1970.
    (1900, 2100),
    (20_000, 80_000),
    (190_001, 210_012),
    (19_000_101, np.inf),
)
_RANKED = re.compile(r"(?i)primary|secondary|main|back.?up|fall.?back|fail.?over|stand.?by|spare")
_MOST_CELLS, _FEWEST_SCENARIOS = 100_000, 20


def untried_boxes(table: ScenarioTable, is_wide: bool) -> Iterator[str]:
    """Find that the blanks are boxes which a search did not reach, as in the log of a fallback."""
    if is_wide and _is_rota(table):
        return
    whole, table = table, sample_of(table)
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


def sample_of(table: ScenarioTable) -> ScenarioTable:
    """Return as many scenarios as a test needs, spread over the log."""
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
