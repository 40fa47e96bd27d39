"""Joint scenarios, the distribution of each box alone, and the way from each to the other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...policies.select.arrays import Reals
from ...policies.select.draws import combinations, drawn, stratified

Atoms = tuple[Floats, Floats]  # Distinct values in rising order, and their chances.


@dataclass(frozen=True, eq=False)
class Marginals:
    """Box i has ``values[a, i]`` with chance ``chances[a, i]``. Zero chances pad the columns."""

    values: Floats
    chances: Floats

    @classmethod
    def of(cls, boxes: Sequence[Atoms]) -> Self:
        """Stack distributions whose supports may differ in size."""
        shape = max((len(values) for values, _ in boxes), default=1), len(boxes)
        stacked = cls(np.zeros(shape), np.zeros(shape))
        for box, (values, chances) in enumerate(boxes):
            stacked.values[:, box] = np.pad(values, (0, shape[0] - len(values)), mode="edge")
            stacked.chances[: len(chances), box] = chances
        return stacked

    @classmethod
    def constant(cls, values: Floats) -> Self:
        """Return boxes that always have the given values."""
        return cls(values[None, :], np.ones((1, len(values))))

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def atoms(self, box: int) -> Atoms:
        """Return the distribution of one box."""
        values, position = np.unique(self.values[:, box], return_inverse=True)
        chances = np.bincount(position, self.chances[:, box]).astype(np.float64)
        return values[chances > 0], chances[chances > 0]

    def each(self) -> list[Atoms]:
        """Return the distribution of every box."""
        return [self.atoms(box) for box in range(len(self))]

    def means(self, failed: float = math.inf) -> Floats:
        """Return each box's mean, where a failed probe counts as ``failed``."""
        values = self.values if self.values.max() < math.inf else fill(self.values, failed)
        means: Floats = np.einsum("ab,ab->b", values, self.chances)
        return means

    def spreads(self) -> Floats:
        """Return each box's standard deviation."""
        squares = (self.values - self.means()) ** 2
        return np.asarray(np.sqrt(np.einsum("ab,ab->b", squares, self.chances)))

    def coarse(self, size: int = 256) -> Self:
        """Merge neighbouring values until about ``size`` are left in a box. Means are kept."""
        return self.of([_merged(atoms, size) for atoms in self.each()])


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The values of all boxes on each occasion, with shares that sum to 1."""

    values: Floats
    shares: Floats

    def __len__(self) -> int:
        return len(self.shares)

    def marginals(self) -> Marginals:
        """Return each box's own distribution, without a copy."""
        return Marginals(self.values, np.broadcast_to(self.shares[:, None], self.values.shape))

    def thinned(self, count: int, seed: int) -> "Scenarios":
        """Return about ``count`` scenarios, drawn in proportion to their shares."""
        order = np.random.default_rng(seed).permutation(len(self))
        drawn = np.searchsorted(np.cumsum(self.shares[order]), (np.arange(count) + 0.5) / count)
        rows, times = np.unique(order[drawn], return_counts=True)
        return Scenarios(self.values[rows], times / count)


def fill(values: Floats, failed: float) -> Floats:
    """Put a number in the place of each failed probe."""
    return np.where(values == math.inf, failed, values)


def independent(boxes: Sequence[Atoms], count: int, seed: int = 0) -> Scenarios:
    """List every scenario of independent boxes, or sample if there are more than ``count``."""
    if combinations(boxes) > count:
        return _sample(boxes, count, seed)
    columns, shares = drawn([(v.tolist(), c.tolist()) for v, c in boxes], count)
    return Scenarios(np.array(columns).reshape(-1, len(shares)).T.copy(), np.array(shares))


def _sample(boxes: Sequence[Atoms], count: int, seed: int) -> Scenarios:
    random = np.random.RandomState(seed)  # Its stream is frozen, and the plain draws repeat it.

    def spread(values: Reals, chances: Reals, size: int) -> Any:
        levels = (random.permutation(size) + random.random_sample(size)) / max(size, 1)
        below = np.cumsum(chances)
        return np.take(values, np.searchsorted(below[:-1], levels * below[-1], side="right"))

    pieces, shares = stratified([(v.tolist(), c.tolist()) for v, c in boxes], count, spread)
    values = np.empty((len(shares), len(boxes)))
    for box in reversed(range(len(boxes))):
        values[:, box] = np.concatenate(pieces.pop())
    return Scenarios(values, np.array(shares))


def _merged(atoms: Atoms, size: int) -> Atoms:
    values, chances = atoms
    if len(values) <= size:
        return atoms
    bins = ((np.cumsum(chances) - chances / 2) * (size - 2)).astype(np.int64)
    bins[values == math.inf] = size
    bins = np.unique(bins, return_inverse=True)[1]
    merged = np.bincount(bins, chances).astype(np.float64)
    return np.bincount(bins, chances * values) / merged, merged
