"""Whether two sets of scenarios come from the same distribution, and where they differ."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ..policies.common.words import counted, figure
from .partial import cell_chances, explored_in_full, fair_sample, ran_out_of_time, standing_in

_FALSE_ALARM_RATE = 0.01
_MOST_SCENARIOS = 5000  # Enough to see a distance of 0.05.
_RECENT, _LEAST_FOR_SPELLS = 2000, 40
# How many changes a series may hold before they count as spells.
_STEPS = 2
_LAGS, _CLEAR = 8, 4.0  # Serial correlation counts if so many lags show it by so many errors.


@dataclass(frozen=True)
class Shift:
    """One quantity whose distribution changed.

    Attributes:
        box: None for the best cost of each scenario, which also moves when correlations do.
        quantity: "cost", "price" or "latency".
        distance: The largest gap between the two distribution functions, from 0 to 1.
        before, after: Means of the finite values, in the user's sign.
        failed_before, failed_after: Shares of infinite values.
    """

    box: str | None
    quantity: str
    distance: float
    before: float
    after: float
    failed_before: float
    failed_after: float

    def __str__(self) -> str:
        what = "the best cost" if self.box is None else f"the {self.quantity} of {self.box!r}"
        change = f"mean {figure(self.before, 3)} to {figure(self.after, 3)}"
        if abs(self.failed_after - self.failed_before) >= self.distance / 2:
            change = f"failures {self.failed_before:.0%} to {self.failed_after:.0%}"
        return f"{what} ({change})"


@dataclass(frozen=True)
class Drift:
    """How later scenarios differ from earlier ones.

    Attributes:
        detected: Whether anything shifted, appeared or vanished.
        score: The strongest evidence of a shift, scaled so that above 1 is significant.
        shifts: The significant ones, largest first.
        appeared, vanished: Boxes that only one side has, or that answer on one side only.
    """

    detected: bool
    score: float
    shifts: tuple[Shift, ...]
    appeared: tuple[str, ...]
    vanished: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.detected

    def __str__(self) -> str:
        lists = {
            "Shifted": [str(s) for s in self.shifts if s.box not in self.appeared + self.vanished],
            "Appeared": [repr(box) for box in self.appeared],
            "Vanished": [repr(box) for box in self.vanished],
        }
        parts = [f"{title}: {_some(items)}." for title, items in lists.items() if items]
        return " ".join(parts) or "None detected."


def drift(before: ScenarioTable, after: ScenarioTable) -> Drift:
    """Compare each box's costs, prices and latencies, and the best cost (Kolmogorov-Smirnov).

    Guarantee: on independent scenarios or groups from one distribution, a shift is reported at
    most about 1% of the time, over all tests together (Bonferroni).
    In a partial log a box is seen only where the search got that far, which is no fair sample. So
    explored probes stand for the rest; without any, the test allows for all that went unseen.
    Cost: O(n m log m) for n boxes, on at most m = 5,000 scenarios a side.
    """
    before, after = _thinned(before), _thinned(after)
    shared = sorted(set(before.boxes) & set(after.boxes))
    earlier, later = _samples(before, shared), _samples(after, shared)
    quantities = [key for key in earlier if key in later]
    threshold = math.sqrt(math.log(2 * max(len(quantities), 1) / _FALSE_ALARM_RATE) / 2)
    score, shifts = 0.0, []
    for box, quantity in quantities:
        old, new = earlier[box, quantity], later[box, quantity]
        if not old.size or not new.size:
            continue
        distance = max(old.distance(new) - old.unseen - new.unseen, 0.0)
        evidence = distance / math.sqrt(1 / old.size + 1 / new.size) / threshold
        score = max(score, evidence)
        if evidence > 1:
            sign = -1 if quantity == "cost" and after.maximize else 1
            means = sign * old.mean(), sign * new.mean()
            shifts.append(Shift(box, quantity, distance, *means, old.failed(), new.failed()))
    shifts.sort(key=lambda shift: -shift.distance)
    woke = {s.box for s in shifts if s.box is not None and math.isnan(s.before)}
    died = {s.box for s in shifts if s.box is not None and math.isnan(s.after)}
    appeared = tuple(sorted(lacking(before, after.boxes) | woke))
    vanished = tuple(sorted(lacking(after, before.boxes) | died))
    return Drift(bool(shifts or appeared or vanished), score, tuple(shifts), appeared, vanished)


def spells(table: ScenarioTable) -> Ints | None:
    """Number the stretches of time that are about independent; None if single scenarios are.

    Where outages last, each would pass for a change if every scenario counted as evidence.
    There is also no need for spells if the log's own groups are fewer.
    """
    assert table.times is not None
    rows = np.lexsort((np.random.default_rng(0).random(len(table)), table.times))
    recent, length = table.take(rows[-_RECENT:]), 1.0
    cells = [each for each in (recent.costs, recent.prices, recent.latencies) if each is not None]
    for values, known in zip(np.hstack(cells).T, cycle(~np.isnan(recent.costs).T)):
        length = max(length, _spell_length(values[known]))
    groups = len(table) if table.groups is None else len(set(table.groups))
    return np.argsort(rows) // int(length) if len(table) / int(length) < groups else None


def _spell_length(values: Floats) -> float:
    """Return how many successive values are worth one, by the serial correlation of being high.

    A change or two make no spells, so the correlation must remain without the clearest steps. If it
    does, those steps were most likely the longest spells, and so count towards the length.
    """
    if (count := len(values)) < _LEAST_FOR_SPELLS:
        return 1.0
    levels = np.quantile(values, np.linspace(0.1, 0.9, 5), method="lower")
    length, clear = 1.0, _CLEAR * math.sqrt(_LAGS / count)
    for level in np.union1d(levels, np.finfo(float).max):
        high = (values > level).astype(float)
        serial = _serial(high - high.mean())
        if serial[:_LAGS].sum() > clear and _serial(_without_steps(high))[:_LAGS].sum() > clear:
            # The correlations are summed up to the first that is not positive: the rest is noise.
            length = max(length, 1 + 2 * serial[np.minimum.accumulate(serial > 0)].sum())
    return length


def _serial(centred: Floats) -> Floats:
    """Return the serial correlations at each lag, up to a quarter of the length."""
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2
    return np.asarray(np.fft.irfft(spectrum)[1 : len(centred) // 4] / (centred @ centred + 1))


def step_fits(series: Floats) -> tuple[Floats, Floats]:
    """Return for a step before each value the sum of squares that it explains, and its height."""
    before = np.arange(1, len(series))
    sizes = before * before[::-1] / len(series)
    heights = np.abs((series - series.mean()).cumsum()[:-1]) / sizes
    return np.append(0, heights**2 * sizes), np.append(0, heights)


def _without_steps(series: Floats) -> Floats:
    """Return a series less the mean of each stretch between its clearest steps.

    They are found one by one, by binary segmentation (Scott and Knott 1974).
    """
    cuts: list[int] = []
    for _ in range(_STEPS):
        explained = np.concatenate([step_fits(each)[0] for each in np.split(series, cuts)])
        cuts = sorted({*cuts, int(explained.argmax())} - {0})
    return np.concatenate([stretch - stretch.mean() for stretch in np.split(series, cuts)])


def lacking(table: ScenarioTable, boxes: Iterable[str]) -> set[str]:
    """Return those boxes that the log shows not to exist. A partial one may just not try them."""
    partial = table.chances is not None or table.has_gaps
    tried_all = (fair_sample(table) & ~ran_out_of_time(table)) | explored_in_full(table)
    return set(boxes) - set(table.boxes) if tried_all.any() or not partial else set()


class _Sample:
    """The observed values of one quantity, sorted, with their shares and effective number.

    Attributes:
        unseen: The share of the distribution that nothing stands for.
    """

    def __init__(self, values: Floats, chances: Floats, table: ScenarioTable) -> None:
        too_late = ran_out_of_time(table) & (chances == 0)
        if table.explored is not None:  # The probes that ended in time cannot stand for those.
            chances = np.where(too_late, table.explored, chances)
        weights = standing_in(table.weights, chances) * ~too_late
        rows = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        missed = max(float(table.weights.sum() - weights.sum()), 0.0)
        self.unseen = missed / (missed + weights[rows].sum()) if len(rows) else 1.0
        # Single precision hides the rounding noise between two exports of one value.
        with np.errstate(over="ignore"):
            self.keys = values[rows].astype(np.float32)
        self.values = values[rows]
        self.shares = weights[rows] / weights[rows].sum()
        # How many values there are is itself uncertain where few explored probes stand for many.
        kept = float(weights[rows].sum() / weights.sum()) if len(rows) else 0.0
        sizes = _size(weights[rows], table, rows), kept * _size(weights, table, slice(None))
        self.size = min(sizes) if table.chances is not None else sizes[0]

    def distance(self, other: "_Sample") -> float:
        points = np.concatenate([self.keys, other.keys])
        mine, theirs = (
            np.append(0, sample.shares.cumsum())[np.searchsorted(sample.keys, points, "right")]
            for sample in (self, other)
        )
        return min(float(np.abs(mine - theirs).max()), 1.0)

    def mean(self) -> float:
        finite = np.isfinite(self.values)
        if not finite.any():
            return math.nan
        return float(np.average(self.values[finite], weights=self.shares[finite]))

    def failed(self) -> float:
        return float(self.shares[np.isinf(self.values)].sum())


def _size(weights: Floats, table: ScenarioTable, rows: Ints | slice) -> float:
    units = weights if table.groups is None else np.bincount(table.groups[rows], weights)
    return float(1 / ((units / units.sum()) ** 2).sum()) if units.any() else 0.0


def _thinned(table: ScenarioTable) -> ScenarioTable:
    """Return a bounded sample, with its groups numbered."""
    if len(table) > _MOST_SCENARIOS:
        table = table.take(np.random.default_rng(0).choice(len(table), _MOST_SCENARIOS, False))
    if table.groups is None:
        return table
    return replace(table, groups=np.unique(table.groups, return_inverse=True)[1])


def _samples(table: ScenarioTable, boxes: list[str]) -> dict[tuple[str | None, str], _Sample]:
    chances, columns = cell_chances(table), pd.Index(table.boxes).get_indexer(pd.Index(boxes))
    # That a box was not on offer, or at rest, says nothing of what it would have shown.
    costs = table.costs if table.absent is None else np.where(table.absent, np.nan, table.costs)
    grids = {"cost": costs}
    for quantity, cells in ("price", table.prices), ("latency", table.latencies):
        if cells is not None:  # Without an answer it may be a fill-in, which moves as a log grows.
            grids[quantity] = np.where(np.isfinite(table.costs), cells, np.nan)
    samples: dict[tuple[str | None, str], _Sample] = {
        (box, quantity): _Sample(cells[:, column], chances[:, column], table)
        for box, column in zip(boxes, columns, strict=True)
        for quantity, cells in grids.items()
    }
    if len(boxes) > 1:
        best = costs[:, columns].min(axis=1)
        samples[None, "cost"] = _Sample(best, chances[:, columns].min(axis=1), table)
    return samples


def _some(items: list[str], most: int = 5) -> str:
    rest = f" and {counted(len(items) - most, 'other')}" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
