"""Splits that keep a group together and, where there is a time, test on the future."""

import zlib

import numpy as np

from ..datasets.arrays import thinned
from ..datasets.logs.scenarios import Ints, ScenarioTable
from ..policies.common.errors import InputError

Split = tuple[Ints, Ints]  # The rows to train on, and the rows to test on.


def holdout(table: ScenarioTable, test_share: float = 0.25, seed: int = 0) -> Split:
    """Set aside about ``test_share`` of the scenarios: the latest, or else a random part.

    With both groups and a time, some scenarios may be in neither part.
    """
    if not 0 < test_share < 1:
        raise InputError(f"The test share must lie between 0 and 1, got {test_share}.")
    units = _units(table, seed + _salt(table))
    if units.max() == 0:
        what = "scenario" if table.groups is None else "group"
        raise InputError(f"The log has one {what}, so none can be held out. Log at least two.")
    (cut,) = _cuts(units, [1 - test_share])
    return _in_time_order(table, np.flatnonzero(units < cut), np.flatnonzero(units >= cut))


def folds(table: ScenarioTable, count: int = 5, seed: int = 0) -> list[Split]:
    """Return up to ``count`` splits with disjoint test parts; none if the log is one unit.

    With a time, the test parts share the later 60% and each trains on all that came before it.
    """
    units = _units(table, seed)
    if units.max() == 0:
        return []
    if table.times is None:
        starts = [0, *_cuts(units, np.arange(1, count) / count)]
    else:
        starts = _cuts(units, 0.4 + 0.6 * np.arange(count) / count)
    splits = []
    for start, end in zip(starts, [*starts[1:], units.max() + 1], strict=True):
        test = (start <= units) & (units < end)
        train = ~test if table.times is None else units < start
        splits.append(_in_time_order(table, np.flatnonzero(train), np.flatnonzero(test)))
    return splits


def _salt(table: ScenarioTable) -> int:
    """Return a number that differs between logs without names, but not with the unit of a cost.

    Their rows are sorted by cost, so one seed would hold out the same ranks of every such log,
    and a lucky choice of ranks would flatter them all.
    """
    is_unnamed = str(table.scenarios[0]).startswith("#")  # A stored log keeps only that sign.
    if table.times is not None or table.groups is not None or not is_unnamed:
        return 0
    costs = table.costs[thinned(len(table), 10_000)]
    return zlib.crc32(np.packbits(costs[1:] > costs[:-1]).tobytes())


def _in_time_order(table: ScenarioTable, train: Ints, test: Ints) -> Split:
    """Where groups overlap in time, keep what each side has on its own side of one moment."""
    if table.times is None or table.groups is None:
        return train, test
    moments = np.unique(table.times[test])
    before = np.searchsorted(np.sort(table.times[train]), moments)
    after = len(test) - np.searchsorted(np.sort(table.times[test]), moments)
    if not before.any():  # The time is the same everywhere.
        return train, test
    # Each side counts as the root of its size, so that the test part does not dwindle.
    share = len(test) ** 0.5 / (len(train) ** 0.5 + len(test) ** 0.5)
    moment = moments[(before ** (1 - share) * after**share).argmax()]
    return train[table.times[train] < moment], test[table.times[test] >= moment]


def _units(table: ScenarioTable, seed: int) -> Ints:
    """Number the sets of scenarios that stay together, those to test on last."""
    if table.groups is not None:
        labels = np.unique(table.groups, return_inverse=True)[1]
    elif table.times is not None and np.ptp(table.times) > 0:
        labels = np.unique(table.times, return_inverse=True)[1]
    else:
        labels = np.arange(len(table))
    sequence = np.random.default_rng(seed).permutation(int(labels.max()) + 1)
    if table.times is not None:
        middles = np.bincount(labels, table.times - table.times.min()) / np.bincount(labels)
        sequence = sequence[np.argsort(middles[sequence], kind="stable")]
    ranks = np.empty_like(sequence)
    ranks[sequence] = np.arange(len(sequence))
    return ranks[labels]


def _cuts(units: Ints, shares: "list[float] | np.ndarray") -> list[int]:
    """Return the units at which the given shares of scenarios end, leaving neither side empty."""
    below = np.cumsum(np.bincount(units))[:-1] / len(units)
    return sorted({int(np.abs(below - share).argmin()) + 1 for share in shares})
