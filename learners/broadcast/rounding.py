"""Three ways from the LP's fractional schedule to a real one.

Each lays a page's fractional sends end to end on a line, in order of time, and chooses pieces of
that line. The latency model needs the pieces; the others need only their cells.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .demand import Demand
from .requests import Sends, count_before, spread

UNIT = 2**32  # Values are multiples of 1 / UNIT, so no remainder stalls a loop or overfills a slot.


@dataclass(frozen=True, eq=False)
class Pieces:
    """Half-open stretches of the line, in order, each within one cell."""

    cell: Ints
    low: Ints
    high: Ints

    def sent(self, demand: Demand) -> Bools:
        """Mark the cells of these pieces."""
        return np.bincount(self.cell, minlength=demand.size) > 0


class Rounder:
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
        return Pieces(self.whole.cell[kept], self.whole.low[kept], self.whole.high[kept])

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
        low = np.maximum(whole.low[owner], start)
        high = np.minimum(whole.high[owner], start + width)
        opens = (np.diff(window, prepend=-1) != 0) | (np.diff(page[owner], prepend=-1) != 0)
        chosen = round_edges(self._turn[owner], opens.cumsum(), (high - low) * (UNIT // width), rng)
        return Pieces(whole.cell[owner][chosen], low[chosen], high[chosen])


def round_edges(left: Ints, right: Ints, values: Ints, rng: np.random.Generator) -> Bools:
    """Return the edges that dependent rounding chooses (Gandhi et al. 2006; Section 2.2).

    Each edge is chosen with the chance that its value gives, and each vertex, numbered from 0 on
    either side, ends with its fractional degree rounded up or down. A step costs the length of its
    path, and settles an edge or more.
    """
    graph = _Graph(left, right, values)
    # Paths that start from a leaf need no second walk to their other end.
    for vertex in sorted(graph.edges_at, key=lambda vertex: len(graph.edges_at[vertex]) > 1):
        while graph.edges_at[vertex]:
            graph.shift(graph.cycle_or_path(vertex), rng.random())
    return np.equal(graph.values, UNIT)


class _Graph:
    """The edges whose value is still fractional."""

    def __init__(self, left: Ints, right: Ints, values: Ints) -> None:
        self.values: list[int] = values.tolist()
        self.ends = list(zip(left.tolist(), (-1 - right).tolist(), strict=True))
        self.edges_at: defaultdict[int, dict[int, int]] = defaultdict(dict)  # Edge to far end.
        for edge, (one, other) in enumerate(self.ends):
            if 0 < self.values[edge] < UNIT:
                self.edges_at[one][edge] = other
                self.edges_at[other][edge] = one

    def cycle_or_path(self, vertex: int) -> list[int]:
        """Return a cycle, or a path that cannot be extended at either end."""
        edges, dead_end = self._walk(vertex)
        if dead_end is None or len(self.edges_at[vertex]) == 1:
            return edges
        return self._walk(dead_end)[0]

    def shift(self, edges: list[int], draw: float) -> None:
        """Move value between alternate edges until one is settled, with no change on average."""
        odd, even = ([self.values[edge] for edge in edges[start::2]] for start in (0, 1))
        up = min(UNIT - max(odd), min(even, default=UNIT))
        down = min(min(odd), UNIT - max(even, default=0))
        step = up if draw * (up + down) < down else -down
        for edge in edges:
            self.values[edge] += step
            step = -step
            if self.values[edge] in (0, UNIT):
                for vertex in self.ends[edge]:
                    del self.edges_at[vertex][edge]

    def _walk(self, vertex: int) -> tuple[list[int], int | None]:
        """Return the first cycle met and None, or the edges walked and their dead end."""
        edges: list[int] = []
        reached: dict[int, int] = {}
        edge = None
        while vertex not in reached:
            reached[vertex] = len(edges)
            onward = next((way for way in self.edges_at[vertex].items() if way[0] != edge), None)
            if onward is None:
                return edges, vertex
            edge, vertex = onward
            edges.append(edge)
        return edges[reached[vertex] :], None
