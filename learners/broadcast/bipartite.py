"""Dependent rounding of a bipartite graph (Gandhi et al. 2006; Section 2.2).

Each edge is chosen with the chance that its value gives, and each vertex ends with its
fractional degree rounded up or down. Values are whole numbers of 1 / UNIT, so no remainder can
stall the loop or overfill a slot. A step costs the length of its path, and settles an edge or more.
"""

from collections import defaultdict

import numpy as np

from ...datasets.logs.scenarios import Bools, Ints

UNIT = 2**32


def round_edges(left: Ints, right: Ints, values: Ints, rng: np.random.Generator) -> Bools:
    """Return the chosen edges. The vertices of each side are numbered from 0."""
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
