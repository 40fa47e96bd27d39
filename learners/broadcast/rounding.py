"""Three ways from the LP's fractional schedule to a real one.

Each lays a page's fractional sends end to end on a line, in order of time, and chooses pieces of
that line. The latency model needs the pieces; the others need only their cells.
"""

from dataclasses import dataclass

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .bipartite import UNIT, round_edges
from .demand import Demand
from .requests import Sends, count_before, spread


@dataclass(frozen=True, eq=False)
class Pieces:
    """Half-open stretches of the line, in order, each within one cell."""

    cell: Ints
    low: Ints
    high: Ints

    def only(self, kept: Bools) -> "Pieces":
        """Return the marked pieces."""
        return Pieces(self.cell[kept], self.low[kept], self.high[kept])

    def sent(self, demand: Demand) -> Bools:
        """Mark the cells of these pieces."""
        return np.bincount(self.cell, minlength=demand.size) > 0


class Line:
    """A fractional schedule in whole numbers of 1 / UNIT, one page after another."""

    def __init__(self, demand: Demand, share: Floats, speed: int) -> None:
        share = np.clip(share.round(9), 0, 1)
        load = np.bincount(demand.turn, share)[demand.turn]
        length = (share * UNIT / np.maximum(load / speed, 1)).astype(np.int64)
        cell = np.flatnonzero(length)
        cell = cell[np.argsort(demand.cells.page[cell], kind="stable")]
        high = np.cumsum(length[cell])
        self.whole = Pieces(cell, high - length[cell], high)
        self._cells = Sends(demand.cells.slot[cell], demand.cells.page[cell])
        self._turn = demand.turn[cell]

    def position(self, page: Ints, slot: Ints) -> Ints:
        """Return the point of the line where each page's sends from ``slot`` on begin."""
        return np.append(0, self.whole.high)[count_before(self._cells, page, slot)]

    def independent(self, rng: np.random.Generator) -> Pieces:
        """Draw each slot on its own: 1 - 1/e of the LP in expectation (Theorem 2).

        One draw places a comb of teeth 1 apart over the slot's shares, so it may also stay idle.
        """
        order = np.argsort(self._turn, kind="stable")
        length = (self.whole.high - self.whole.low)[order]
        turns, slot = np.unique(self._turn[order], return_inverse=True)
        high = np.cumsum(length) + rng.integers(UNIT, size=len(turns))[slot]
        kept = np.zeros(len(order), bool)
        kept[order] = high // UNIT > (high - length) // UNIT
        return self.whole.only(kept)

    def dependent(self, rng: np.random.Generator) -> Pieces:
        """Send once in each unit of the line, from a random start (Section 4, steps 1 and 2).

        With unimodal profits this earns 3/4 of the LP in expectation (Theorem 1).
        """
        pages, page = np.unique(self._cells.page, return_inverse=True)
        return self._once_in_each(UNIT, rng.integers(UNIT, size=len(pages))[page], rng)

    def doubled(self, rng: np.random.Generator) -> Pieces:
        """Send once in each half unit: twice the speed, and all of the LP (Theorem 3)."""
        return self._once_in_each(UNIT // 2, np.zeros_like(self._turn), rng)

    def _once_in_each(self, width: int, offset: Ints, rng: np.random.Generator) -> Pieces:
        """Cut each page's line into windows, a last partial one too, and match them to slots."""
        whole, page = self.whole, self._cells.page
        origin = whole.low[np.searchsorted(page, page)] - offset
        first = (whole.low - origin) // width
        owner, window = spread(first, (whole.high - 1 - origin) // width - first + 1)
        start = origin[owner] + window * width
        low, high = (
            np.maximum(whole.low[owner], start),
            np.minimum(whole.high[owner], start + width),
        )
        vertex = np.cumsum(
            (np.diff(window, prepend=-1) != 0) | (np.diff(page[owner], prepend=-1) != 0)
        )
        chosen = round_edges(self._turn[owner], vertex, (high - low) * (UNIT // width), rng)
        return Pieces(whole.cell[owner], low, high).only(chosen)
