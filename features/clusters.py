"""Scenarios that are not independent evidence: those of one group, and those close in time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable

Keys = NDArray[np.uint64]
Rows = Ints | Bools | slice

# Beyond these numbers, neighbouring keys are pooled, so that memory stays bounded. A pool of
# independent groups is an independent group, and a pool of moments is a stretch of time.
_MOST_GROUPS, _MOST_MOMENTS = 2**16, 2**10


def group_keys(groups: NDArray[Any] | None) -> Keys | None:
    """Number each group by its label alone, so that all parts of a log agree on the number."""
    return None if groups is None else np.asarray(pd.util.hash_array(np.asarray(groups)))


def _time_keys(times: Floats) -> Keys:
    """Return whole numbers in the order of the times."""
    bits, sign = (times + 0.0).view(np.uint64), np.uint64(2**63)
    return np.asarray(np.where(bits >= sign, ~bits, bits | sign))


@dataclass(frozen=True, eq=False)
class Partition:
    """Which cluster each observation is in.

    Attributes:
        keys: The clusters, rising. There are at most ``most``, for which each key has lost its
            last ``dropped`` bits.
        codes: For each observation, its position in ``keys``.
    """

    keys: Keys
    codes: Ints
    most: int
    dropped: int

    @classmethod
    def of(cls, keys: Keys, most: int, dropped: int = 0) -> Self:
        """Sort observations by their keys."""
        distinct, codes = np.unique(keys >> np.uint64(dropped), return_inverse=True)
        if len(distinct) > most:
            changes = np.partition(distinct[1:] ^ distinct[:-1], -most)
            return cls.of(keys, most, dropped + int(changes[-most]).bit_length())
        return cls(distinct << np.uint64(dropped), codes, most, dropped)

    def sums(self, shares: Floats, residuals: Floats) -> "ClusterSums":
        """Add up the two arrays within each cluster that has an observation."""
        shares, residuals = (
            np.bincount(self.codes, values, len(self.keys)).astype(float)
            for values in (shares, residuals)
        )
        held = shares > 0
        return ClusterSums(self.keys[held], shares[held], residuals[held], self.most, self.dropped)


@dataclass(frozen=True, eq=False)
class ClusterSums:
    """For each cluster, its share of the weight and its part of the deviation from a mean."""

    keys: Keys
    shares: Floats
    residuals: Floats
    most: int
    dropped: int

    @staticmethod
    def merged(sides: Iterable[tuple["ClusterSums | None", float, float]]) -> "ClusterSums | None":
        """Join parts, each with its share of the whole and its mean's lead over the whole's."""
        known = [(sums, share, lead) for sums, share, lead in sides if sums is not None]
        if not known:
            return None
        keys = np.concatenate([sums.keys for sums, _, _ in known])
        partition = Partition.of(keys, known[0][0].most, max(sums.dropped for sums, _, _ in known))
        return partition.sums(
            np.concatenate([share * sums.shares for sums, share, _ in known]),
            np.concatenate([share * (s.residuals + lead * s.shares) for s, share, lead in known]),
        )

    def batches(self, count: int) -> tuple[Floats, Floats]:
        """Return the residuals and shares of up to so many runs of clusters, of equal weight."""
        middles = (np.cumsum(self.shares) - self.shares / 2) / self.shares.sum()
        starts = np.flatnonzero(np.diff(np.floor(middles * count), prepend=-1))
        return np.add.reduceat(self.residuals, starts), np.add.reduceat(self.shares, starts)


@dataclass(frozen=True, eq=False)
class Clusters:
    """The groups and the moments of some scenarios. Each is None if the log has none."""

    groups: Partition | None = None
    moments: Partition | None = None

    @classmethod
    def of(cls, groups: NDArray[Any] | None, times: Floats | None = None) -> Self:
        """Sort scenarios by their labels and by their times."""
        keys = group_keys(groups)
        return cls(
            None if keys is None else Partition.of(keys, _MOST_GROUPS),
            None if times is None else Partition.of(_time_keys(times), _MOST_MOMENTS),
        )

    @classmethod
    def within(cls, table: ScenarioTable) -> Self:
        """Return those of a log."""
        return cls.of(table.groups, table.times)

    def __getitem__(self, rows: Rows) -> "Clusters":
        sides = self.groups, self.moments
        return Clusters(*(side and replace(side, codes=side.codes[rows]) for side in sides))


INDEPENDENT = Clusters()
