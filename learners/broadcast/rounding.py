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

    def pieces(self, method: str, rng: np.random.Generator) -> Pieces:
        """Round by one of the paper's methods. Each ratio holds in expectation.

        dependent sends once in each unit of the line, from a random start (Section 4, steps 1 and
        2), and earns 3/4 of the LP if profits are unimodal (Theorem 1). two-speed sends once in
        each half unit, and earns all of it at twice the speed (Theorem 3). independent draws each
        slot on its own, and earns 1 - 1/e (Theorem 2).
        """
        if method == "two-speed":
            return self._once_in_each(UNIT // 2, np.zeros_like(self._turn), rng)
        if method == "dependent":
            pages, page = np.unique(self._cells.page, return_inverse=True)
            return self._once_in_each(UNIT, rng.integers(UNIT, size=len(pages))[page], rng)
        # One draw places a comb of teeth 1 apart over a slot's shares, so it may also stay idle.
        order = np.argsort(self._turn, kind="stable")
        length = (self.whole.high - self.whole.low)[order]
        turns, slot = np.unique(self._turn[order], return_inverse=True)
        high = np.cumsum(length) + rng.integers(UNIT, size=len(turns))[slot]
        kept = np.zeros(len(order), bool)
        kept[order] = high // UNIT > (high - length) // UNIT
        return Pieces(self.whole.cell[kept], self.whole.low[kept], self.whole.high[kept])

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
    value: list[int] = values.tolist()
    ends = list(zip(left.tolist(), (-1 - right).tolist(), strict=True))
    graph: defaultdict[int, dict[int, int]] = defaultdict(dict)  # Fractional edge to far end.
    for edge, (one, other) in enumerate(ends):
        if 0 < value[edge] < UNIT:
            graph[one][edge], graph[other][edge] = other, one
    # Paths that start from a leaf need no second walk to their other end.
    for vertex in sorted(graph, key=lambda vertex: len(graph[vertex]) > 1):
        while graph[vertex]:
            edges, dead_end = _walk(graph, vertex)
            if dead_end is not None and len(graph[vertex]) > 1:
                edges, _ = _walk(graph, dead_end)
            # Move value between alternate edges until one is settled, with no change on average.
            odd, even = ([value[edge] for edge in edges[start::2]] for start in (0, 1))
            up = min(UNIT - max(odd), min(even, default=UNIT))
            down = min(min(odd), UNIT - max(even, default=0))
            step = up if rng.random() * (up + down) < down else -down
            for edge in edges:
                value[edge] += step
                step = -step
                if value[edge] in (0, UNIT):
                    del graph[ends[edge][0]][edge], graph[ends[edge][1]][edge]
    return np.equal(value, UNIT)


def _walk(graph: dict[int, dict[int, int]], vertex: int) -> tuple[list[int], int | None]:
    """Return the first cycle met and None, or the edges walked and their dead end."""
    edges: list[int] = []
    reached: dict[int, int] = {}
    edge = None
    while vertex not in reached:
        reached[vertex] = len(edges)
        onward = next((way for way in graph[vertex].items() if way[0] != edge), None)
        if onward is None:
            return edges, vertex
        edge, vertex = onward
        edges.append(edge)
    return edges[reached[vertex] :], None
