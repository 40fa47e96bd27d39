"""Joint scenarios, the distribution of each box alone, and the way from each to the other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...policies.select.draws import Distribution, combinations, drawn, stratified

Atoms = tuple[Floats, Floats]  # Distinct values in rising order, and their chances.


@dataclass(frozen=True, eq=False)
class Marginals:
    """Box i has ``values[a, i]`` with the chance ``shares[a, i]``. Zero chances pad the columns."""

    values: Floats
    shares: Floats

    @classmethod
    def of(cls, boxes: Sequence[Atoms]) -> Self:
        """Stack distributions whose supports may differ in size."""
        shape = max(len(values) for values, _ in boxes), len(boxes)
        stacked = cls(np.zeros(shape), np.zeros(shape))
        for box, (values, chances) in enumerate(boxes):
            stacked.values[:, box] = np.pad(values, (0, shape[0] - len(values)), mode="edge")
            stacked.shares[: len(chances), box] = chances
        return stacked

    @property
    def chances(self) -> Floats:
        """The chance of each cell of ``values``."""
        return np.broadcast_to(self.shares.reshape(len(self.values), -1), self.values.shape)

    @cached_property
    def boxes(self) -> list[Atoms]:
        """The distribution of each box."""
        found = []
        for column, shares in zip(self.values.T, self.chances.T, strict=True):
            values, position = np.unique(column, return_inverse=True)
            chances = np.bincount(position, shares).astype(np.float64)
            found.append((values[chances > 0], chances[chances > 0]))
        return found

    def means(self, failed: float = math.inf) -> Floats:
        """Return each box's mean, where a failed probe counts as ``failed``."""
        return np.asarray(np.einsum("ab,ab->b", fill(self.values, failed), self.chances))


class Scenarios(Marginals):
    """The values of all boxes on each occasion, a row each. ``shares`` has one entry for a row."""

    def __len__(self) -> int:
        return len(self.shares)

    def thinned(self, count: int, seed: int) -> "Scenarios":
        """Return about ``count`` scenarios, drawn in proportion to their shares."""
        order = np.random.default_rng(seed).permutation(len(self))
        drawn = np.searchsorted(np.cumsum(self.shares[order]), (np.arange(count) + 0.5) / count)
        rows, times = np.unique(order[drawn], return_counts=True)
        return Scenarios(self.values[rows], times / count)


def fill(values: Floats, failed: float) -> Floats:
    """Put a number in the place of each failed probe."""
    return np.where(values == math.inf, failed, values)


def as_lists(boxes: Sequence[Atoms | Distribution]) -> list[Distribution]:
    """Return distributions as a plan keeps them."""
    return [(np.asarray(v).tolist(), np.asarray(c).tolist()) for v, c in boxes]


def independent(boxes: Sequence[Atoms | Distribution], count: int, seed: int = 0) -> Scenarios:
    """List every scenario of independent boxes, or sample if there are more than ``count``."""
    if combinations(boxes) <= count:
        columns, shares = drawn(as_lists(boxes), count)
        return Scenarios(np.array(columns).reshape(-1, len(shares)).T.copy(), np.array(shares))
    random = np.random.RandomState(seed)  # Its stream is frozen, and a plan's own draws repeat it.

    def spread(values: list[float], chances: list[float], size: int) -> Any:
        levels = (random.permutation(size) + random.random_sample(size)) / max(size, 1)
        below = np.cumsum(chances)
        return np.take(values, np.searchsorted(below[:-1], levels * below[-1], side="right"))

    pieces, shares = stratified(as_lists(boxes), count, spread)
    values = np.empty((len(shares), len(boxes)))
    for box in reversed(range(len(boxes))):
        values[:, box] = np.concatenate(pieces.pop())
    return Scenarios(values, np.array(shares))


def binned(atoms: Atoms, size: int) -> Atoms:
    """Merge neighbouring values until about ``size`` are left. The mean is kept."""
    values, chances = atoms
    if len(values) <= size:
        return atoms
    bins = ((np.cumsum(chances) - chances / 2) * (size - 2)).astype(np.int64)
    bins[values == math.inf] = size
    bins = np.unique(bins, return_inverse=True)[1]
    merged = np.bincount(bins, chances).astype(np.float64)
    return np.bincount(bins, chances * values) / merged, merged
