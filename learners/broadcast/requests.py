"""The model: requests for pages, a schedule of sends, and what the one earns from the other.

A send serves every request for its page whose window holds its slot. A request earns the profit
of its best send, once. Nothing here takes time or memory in proportion to a slot number.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints

DECAYS = ("linear", "exponential", "inverse")


@dataclass(frozen=True)
class Decay:
    """A profit that is whole on arrival and never rises."""

    name: str
    half_life: float | None = None  # In slots. By default, half of each window.

    def share(self, wait: Floats | float, length: Floats | float) -> Floats | float:
        """Return what is left after ``wait`` slots of a window that is ``length`` slots long."""
        if self.name == "linear":
            return 1 - wait / length
        if self.name == "inverse":
            return 1 / (1 + wait)
        return 0.5 ** (wait / (self.half_life or length / 2))


@dataclass(frozen=True, eq=False)
class Steps:
    """Profits as steps: a request earns ``height`` from a send in slots ``start`` to ``end``.

    They are sorted by request and then by start, and those of one request do not overlap.
    """

    request: Ints
    start: Ints
    end: Ints
    height: Floats


@dataclass(frozen=True, eq=False)
class Sends:
    """A schedule: ``page[i]`` is sent in ``slot[i]``."""

    slot: Ints
    page: Ints


@dataclass(frozen=True, eq=False)
class Requests:
    """One entry for each request. A profit varies by ``table`` or by ``decay``, never by both."""

    names: tuple[str, ...]
    page: Ints  # Positions in names.
    arrival: Ints
    deadline: Ints
    weight: Floats
    table: Steps | None = None
    decay: Decay | None = None

    def __len__(self) -> int:
        return len(self.page)

    @cached_property
    def steps(self) -> Steps:
        """The steps of positive profit, before any decay."""
        steps = self.table or Steps(np.arange(len(self)), self.arrival, self.deadline, self.weight)
        kept = steps.height > 0
        return Steps(steps.request[kept], steps.start[kept], steps.end[kept], steps.height[kept])

    @property
    def unimodal(self) -> bool:
        """Whether no profit rises again once it has fallen."""
        steps = self.steps
        same = steps.request[1:] == steps.request[:-1]
        gap = steps.start[1:] > steps.end[:-1] + 1
        change = np.sign(np.diff(steps.height))
        owner, change = steps.request[1:][same & (change != 0)], change[same & (change != 0)]
        valley = (owner[1:] == owner[:-1]) & (change[:-1] < 0) & (change[1:] > 0)
        return not (same & gap).any() and not valley.any()

    @property
    def ceiling(self) -> float:
        """The value if every request had its best slot."""
        return math.fsum(self._best_of_each(self.steps.request, self.steps.height))

    def share(self, step: Ints, slot: Ints) -> Floats | float:
        """Return how much of its height each of these steps pays in a slot within it."""
        if self.decay is None:
            return 1.0
        start, end = self.steps.start[step], self.steps.end[step]
        return self.decay.share((slot - start).astype(float), (end - start + 1).astype(float))

    def earned(self, sends: Sends) -> Floats:
        """Return the profit of each request."""
        steps = self.steps
        slot, found = _next_send(sends, self.page[steps.request], steps.start)
        paid = np.flatnonzero(found & (slot <= steps.end))
        profit = steps.height[paid] * self.share(paid, slot[paid])
        return self._best_of_each(steps.request[paid], profit)

    def value(self, sends: Sends) -> float:
        """Return the total profit of a schedule."""
        return math.fsum(self.earned(sends))

    def waits(self, sends: Sends) -> tuple[Ints, Bools]:
        """Return the slots from each arrival to its first send, and whether that is in time."""
        slot, found = _next_send(sends, self.page, self.arrival)
        return slot - self.arrival, found & (slot <= self.deadline)

    def _best_of_each(self, request: Ints, profit: Floats) -> Floats:
        best = np.zeros(len(self))
        np.maximum.at(best, request, profit)
        return best


@dataclass(frozen=True, eq=False)
class Planned:
    """A schedule with its figures. ``earned`` is what each request counts for, or has captured."""

    objective: str
    sends: Sends
    earned: Floats
    value: float
    bound: float = 0.0
    bound_is_lp: bool = True  # Otherwise the LP was too large, and the bound is weaker.
    baselines: dict[str, float] = field(default_factory=dict)
    half_speed_bound: float | None = None

    def served(self, requests: Requests) -> Bools:
        """Mark the requests served in their true windows or, by a table of profits, at a profit."""
        return requests.waits(self.sends)[1] if requests.table is None else self.earned > 0


def _next_send(sends: Sends, page: Ints, start: Ints) -> tuple[Ints, Bools]:
    """Return the first slot from ``start`` on that sends ``page``, and whether there is one."""
    # Ranks stand in for slots, whose product with a page's number could overflow.
    slots, rank = np.unique(sends.slot, return_inverse=True)
    width = len(slots) + 1
    keys = np.append(np.sort(sends.page * width + rank), -1)
    following = keys[np.searchsorted(keys[:-1], page * width + np.searchsorted(slots, start))]
    found = following // width == page
    return np.where(found, np.append(slots, 0)[following % width], start), found


def spread(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Write out ranges: for every member, the number of its range and the member itself."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
