"""What the decisions over points in space share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from ..common.caching import cached
from .arrays import Decisions, Places, fused, in_turn, overlaid
from .goal import Space
from .rule import Decider, Rule


class _Lazy(dict[int, Any]):
    """A row whose entries are worked out when they are first read."""

    def __init__(self, make: Callable[[int], object]) -> None:
        self._make = make

    def __missing__(self, key: int) -> object:
        return self.setdefault(key, self._make(key))


class MetricRule(Rule):
    """A box is a node, and its value is the number of the point at which it stands.

    Decisions speak of vertices: first the nodes, then the ``extras``. A vertex has a place: a
    point, or, for a node that was not probed, its own row of ``ground``.
    """

    @abstractmethod
    def connect(self, places: Decisions) -> Decisions:
        """Return a decision for each row of places."""

    def decider(self, probed: Places) -> Decider:
        return lambda seen: self.connect(self.run(overlaid, self.unseen_places, probed, seen))

    @property
    def space(self) -> Space:
        """Return the points."""
        assert self.goal.space is not None
        return self.goal.space

    @property
    def nodes(self) -> int:
        """Return the number of nodes."""
        return len(self.goal.boxes)

    @cached
    def extras(self) -> Places:
        """Return the fixed points that a decision may use."""
        return list(range(len(self.space.points))) if self.goal.objective == "steiner" else []

    @property
    def unseen_places(self) -> Places:
        """Return the place of each vertex before any probe."""
        return [len(self.space.points) + node for node in range(self.nodes)] + self.extras

    @cached
    def ground(self) -> Any:
        """Return the expected distances between places (Guha and Munagala, 2007, Claim D.1)."""
        return _Lazy(lambda start: _Lazy(partial(self._distance, start)))

    def _distance(self, start: int, end: int) -> float:
        space, (start, end) = self.space, sorted((start, end))
        if start == end:  # A node is never away from itself.
            return 0.0
        if start >= len(space.points):
            return (self._to_node(start, end) + self._to_node(end, start)) / 2
        if end >= len(space.points):
            return self._to_node(start, end)
        if space.table is not None:
            return float(space.table[start][end])
        ends = zip(space.coordinates[start], space.coordinates[end], strict=True)
        return math.sqrt(in_turn((a - b) * (a - b) for a, b in ends))

    def _to_node(self, start: int, end: int) -> float:
        """Round as the plans already saved did: the last bit settles which way a tour runs."""
        total = 0.0
        for point, chance in zip(*self.atoms[end - len(self.space.points)], strict=True):
            total = fused(chance, self.ground[start][int(point)], total)
        return total

    def name(self, vertex: int) -> str:
        """Return a vertex's name. A point that could be mistaken for a box is marked."""
        if vertex < self.nodes:
            return self.goal.boxes[vertex]
        point = self.space.points[self.extras[vertex - self.nodes]]
        mixed = self.goal.objective == "steiner" or self.goal.centres == "both"
        return f"point {point}" if mixed and point in self.goal.boxes else point
