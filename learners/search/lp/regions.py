"""The side of a program that chooses x: where x may lie, and how it climbs a gradient there."""

from typing import Protocol

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled

_LEAST = 1e-10  # A share of x that can still grow back.
_LEAST_OPEN = 1e-6  # The same in LP-NA, whose steps are shorter.
_LONGEST_STEP = 5.0  # In the logarithm of x.
_SCALINGS = 3


class Region(Protocol):
    """A polytope and a point ``x`` near it, which moves by steps of mirror ascent.

    ``tolls`` estimates the duals of the slots.
    """

    x: Floats
    tolls: Floats

    def climb(self, gains: Floats, rate: float) -> None:
        """Move ``x`` towards a higher profit."""

    def repaired(self, x: Floats) -> Floats:
        """Return a point of the polytope close to ``x``."""

    def rounded(self, x: Floats) -> Floats:
        """Return the point of a real order or set that resembles ``x``."""

    def profit(self, gains: Floats, x: Floats) -> float:
        """Return <gains, x>, less what ``x`` itself costs."""

    def most_profit(self, gains: Floats, tolls: Floats) -> float:
        """Return a number that no point's profit exceeds."""

    def distance(self, x: Floats, other: Floats) -> float:
        """Return the squared distance, in the measure in which steps have one length."""


class Schedules:
    """Each box is spread over slots, and no slot holds more than its room."""

    def __init__(self, sizes: Floats, room: Floats) -> None:
        unit = float(np.median(sizes))
        self._sizes, self._room = sizes / unit, room / unit
        # One more slot, which gains nothing, holds what is left over.
        rest = self._sizes.sum() - self._room.sum()
        self._all_room = np.append(self._room, [rest] if rest > 1e-9 else [])
        self._placed = np.tile(self._all_room / self._all_room.sum(), (len(sizes), 1))
        self.x = self._placed[:, : len(room)]
        self.tolls = np.zeros(len(self._all_room))

    def climb(self, gains: Floats, rate: float) -> None:
        _climb(self._placed, gains, rate, self._sizes, self._all_room, self.tolls)

    def repaired(self, x: Floats) -> Floats:
        x = x / np.maximum(x.sum(axis=1), 1)[:, None]
        x /= np.maximum(self._filled(x) / self._room, 1)
        unplaced = np.maximum(1 - x.sum(axis=1), 0)
        unfilled = np.maximum(self._room - self._filled(x), 0)
        most = max((self._sizes * unplaced).sum(), unfilled.sum(), 1e-300)
        return np.asarray(x + np.outer(unplaced, unfilled / most))

    def rounded(self, x: Floats) -> Floats:
        order, ends = by_median_slot(x), np.empty(len(x))
        ends[order] = np.cumsum(self._sizes[order])
        edges = np.append(0, np.cumsum(self._room))
        done = np.clip((edges - ends[:, None]) / self._sizes[:, None], -1, 0)
        return np.asarray(np.diff(done, axis=1))

    def profit(self, gains: Floats, x: Floats) -> float:
        return float((gains * x).sum())

    def most_profit(self, gains: Floats, tolls: Floats) -> float:
        # Any tolls give a solution of the dual, in which each box keeps what its best slot leaves.
        slots = len(self._room)
        tolls = np.maximum(tolls[:slots] - (tolls[-1] if len(tolls) > slots else tolls.min()), 0)
        rates = gains / self._sizes[:, None]
        kept = np.maximum((rates - tolls).max(axis=1), 0)
        tolls = np.maximum((rates - kept[:, None]).max(axis=0), 0)
        return float((self._room * tolls).sum() + (self._sizes * kept).sum())

    def distance(self, x: Floats, other: Floats) -> float:
        return float(self._filled(_moves(x, other)).sum())

    def _filled(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("i,it->t", self._sizes, x))


class Sets:
    """Each box is probed to an extent between 0 and 1, for that share of its price."""

    def __init__(self, prices: Floats) -> None:
        self._prices = prices[:, None]
        self.x = np.full_like(self._prices, min(1, 4 / len(prices)))
        self.tolls = np.zeros(0)

    def climb(self, gains: Floats, rate: float) -> None:
        step = np.clip(rate * (gains - self._prices), -_LONGEST_STEP, _LONGEST_STEP)
        self.x = np.clip(self.x * np.exp(step), _LEAST_OPEN, 1)

    def repaired(self, x: Floats) -> Floats:
        return x.copy()

    def rounded(self, x: Floats) -> Floats:
        return np.round(x)

    def profit(self, gains: Floats, x: Floats) -> float:
        return float(((gains - self._prices) * x).sum())

    def most_profit(self, gains: Floats, tolls: Floats) -> float:
        return float(np.maximum(gains - self._prices, 0).sum())

    def distance(self, x: Floats, other: Floats) -> float:
        return float(_moves(x, other).sum())


def _moves(x: Floats, other: Floats) -> Floats:
    return np.asarray(4 * (np.sqrt(x) - np.sqrt(other)) ** 2)


def by_median_slot(x: Floats) -> Ints:
    """Return the rows of ``x`` in the order in which they are half probed."""
    return np.argsort(np.maximum(0.5 - np.cumsum(x, axis=1), 0).sum(axis=1), kind="stable")


@compiled
def _climb(  # noqa: C901
    x: Floats, gains: Floats, rate: float, sizes: Floats, room: Floats, tolls: Floats
) -> None:
    """Multiply x by exp(rate * gain per size), and scale its rows and columns back (Sinkhorn).

    The tolls remember the scaling that past steps needed, so a few rounds are enough.
    """
    width, slots = x.shape
    steps = np.ones(slots)
    for i in range(width):
        mean = total = 0.0
        for t in range(slots):
            steps[t] = rate * ((gains[i, t] / sizes[i] if t < gains.shape[1] else 0.0) - tolls[t])
            mean, total = mean + x[i, t] * steps[t], total + x[i, t]
        mean /= total  # Only differences within a row count, and the limit must not erase them.
        for t in range(slots):
            step = min(max(steps[t] - mean, -_LONGEST_STEP), _LONGEST_STEP)
            resting = step < 0 and x[i, t] <= 2 * _LEAST  # Most of x soon is, and needs no exp.
            x[i, t] = _LEAST if resting else max(x[i, t] * np.exp(step), _LEAST)
    by_box, by_slot, filled = np.ones(width), np.ones(slots), np.ones(slots)
    for _ in range(_SCALINGS):
        for t in range(slots):
            filled[t] = 0.0
        for i in range(width):
            placed = 0.0
            for t in range(slots):
                placed += x[i, t] * by_slot[t]
            by_box[i], scale = 1.0 / placed, sizes[i] / placed
            for t in range(slots):
                filled[t] += x[i, t] * scale
        for t in range(slots):
            by_slot[t] = room[t] / filled[t]
    for i in range(width):
        for t in range(slots):
            x[i, t] *= by_box[i] * by_slot[t]
    for t in range(slots):
        tolls[t] -= np.log(by_slot[t]) / rate
