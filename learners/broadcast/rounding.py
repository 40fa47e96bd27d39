"""Three ways from the LP's fractional schedule to a real one."""

from collections import defaultdict

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .demand import Demand
from .requests import spread

UNIT = 2**32  # Values are multiples of 1 / UNIT, so no remainder stalls a loop or overfills a slot.


def rounded(
    demand: Demand, share: Floats, speed: int, method: str, rng: np.random.Generator
) -> Bools:
    """Return the cells that one of the paper's roundings sends. Each ratio holds in expectation.

    independent draws each slot on its own, and earns 1 - 1/e of the LP (Theorem 2). The other two
    lay a page's shares end to end on a line, and cut that into windows. dependent sends once in
    each window of a unit, from a random start (Section 4, steps 1 and 2), and earns 3/4 if profits
    are unimodal (Theorem 1). two-speed sends once in each half unit, and earns all of the LP at
    twice the speed (Theorem 3).
    """
    share = np.clip(share.round(9), 0, 1)
    load = np.bincount(demand.turn, share)[demand.turn]
    length = (share * UNIT / np.maximum(load / speed, 1)).astype(np.int64)
    if method == "independent":
        # One draw places a comb of teeth 1 apart over a slot's shares, so it may also stay idle.
        high = np.cumsum(length) + rng.integers(UNIT, size=demand.size)[demand.turn]
        return np.asarray(high // UNIT > (high - length) // UNIT)
    cell = np.flatnonzero(length)
    cell = cell[np.argsort(demand.cells.page[cell], kind="stable")]
    page = demand.cells.page[cell]
    low = np.cumsum(length[cell]) - length[cell]
    first_of_page = np.searchsorted(page, page)
    low -= low[first_of_page]
    width = UNIT // 2 if method == "two-speed" else UNIT
    if method == "dependent":
        low += rng.integers(UNIT, size=len(cell))[first_of_page]
    high = low + length[cell]
    # An edge joins a slot to each window that its cell overlaps, a last partial one too.
    edge, window = spread(low // width, (high - 1) // width - low // width + 1)
    overlap = np.minimum(high[edge], (window + 1) * width) - np.maximum(low[edge], window * width)
    opens = (np.diff(window, prepend=-1) != 0) | (np.diff(page[edge], prepend=-1) != 0)
    chosen = round_edges(demand.turn[cell[edge]], opens.cumsum(), overlap * (UNIT // width), rng)
    return np.bincount(cell[edge[chosen]], minlength=demand.size) > 0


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
