"""The side of a program that chooses x: where x may lie, and how it climbs a gradient there."""

from typing import Protocol

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...datasets.table import Floats
from ...features.compiled import compiled

_LEAST = 1e-7  # A share of x that can still grow back.
_LONGEST_STEP = 3.0
_SCALINGS = 3


class Region(Protocol):
    """A polytope and a point ``x`` near it, which moves by steps of mirror ascent."""

    x: Floats

    def climb(self, gains: Floats, rate: float) -> None:
        """Move ``x`` towards a higher profit."""

    def repair(self, x: Floats) -> Floats:
        """Return a point of the polytope close to ``x``."""

    def profit(self, gains: Floats, x: Floats) -> float:
        """Return <gains, x>, less what ``x`` itself costs."""

    def best(self, gains: Floats) -> Floats:
        """Return the vertex with the highest profit."""


class Assignments:
    """Each slot holds one box, and each box is in at most one slot."""

    def __init__(self, width: int, slots: int) -> None:
        # One more slot, which gains nothing, holds the boxes that are left over.
        self._room = np.append(np.ones(slots), [width - slots] if width > slots else [])
        self._filled = np.tile(self._room / width, (width, 1))
        self.x = self._filled[:, :slots]
        self._box_tolls, self._slot_tolls = np.zeros(width), np.zeros(len(self._room))

    def climb(self, gains: Floats, rate: float) -> None:
        _climb(
            self._filled,
            gains,
            rate,
            self._room,
            self._box_tolls,
            self._slot_tolls,
            _SCALINGS,
            _LEAST,
            _LONGEST_STEP,
        )

    def repair(self, x: Floats) -> Floats:
        x = x / np.maximum(x.sum(axis=1), 1)[:, None]
        x /= np.maximum(x.sum(axis=0), 1)
        unplaced, unfilled = np.maximum(1 - x.sum(axis=1), 0), np.maximum(1 - x.sum(axis=0), 0)
        return np.asarray(
            x + np.outer(unplaced, unfilled / max(unplaced.sum(), unfilled.sum(), 1e-300))
        )

    def profit(self, gains: Floats, x: Floats) -> float:
        return float((gains * x).sum())

    def best(self, gains: Floats) -> Floats:
        x = np.zeros_like(gains)
        x[linear_sum_assignment(gains, maximize=True)] = 1
        return x


class Sets:
    """Each box is probed to an extent between 0 and 1, for that share of its fee."""

    def __init__(self, fees: Floats) -> None:
        self._fees = fees[:, None]
        self.x = np.full_like(self._fees, min(1, 4 / len(fees)))

    def climb(self, gains: Floats, rate: float) -> None:
        step = np.clip(rate * (gains - self._fees), -_LONGEST_STEP, _LONGEST_STEP)
        self.x = np.clip(self.x * np.exp(step), _LEAST, 1)

    def repair(self, x: Floats) -> Floats:
        return x.copy()

    def profit(self, gains: Floats, x: Floats) -> float:
        return float(((gains - self._fees) * x).sum())

    def best(self, gains: Floats) -> Floats:
        return (gains > self._fees).astype(np.float64)


@compiled
def _climb(
    x: Floats,
    gains: Floats,
    rate: float,
    room: Floats,
    box_tolls: Floats,
    slot_tolls: Floats,
    scalings,
    least,
    longest,
) -> None:
    """Multiply x by exp(rate * gains), and scale its rows and columns back (Sinkhorn).

    The tolls remember the scaling that past steps needed, so a few rounds are enough.
    """
    width, slots = x.shape
    for i in range(width):
        for t in range(slots):
            gain = gains[i, t] if t < gains.shape[1] else 0.0
            step = min(max(rate * (gain - box_tolls[i] - slot_tolls[t]), -longest), longest)
            x[i, t] = max(x[i, t] * np.exp(step), least)
    by_box, by_slot, filled = np.ones(width), np.ones(slots), np.ones(slots)
    for _ in range(scalings):
        for t in range(slots):
            filled[t] = 0.0
        for i in range(width):
            placed = 0.0
            for t in range(slots):
                placed += x[i, t] * by_slot[t]
            by_box[i] = scale = 1.0 / placed
            for t in range(slots):
                filled[t] += x[i, t] * scale
        for t in range(slots):
            by_slot[t] = room[t] / filled[t]
    for i in range(width):
        box_tolls[i] -= np.log(by_box[i]) / rate
        for t in range(slots):
            x[i, t] *= by_box[i] * by_slot[t]
    for t in range(slots):
        slot_tolls[t] -= np.log(by_slot[t]) / rate
