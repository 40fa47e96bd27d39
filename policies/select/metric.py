"""Decisions over points in space: what they share, and k-median."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from ..common.caching import cached
from .arrays import Grid, Places, Reals, fused, grid, in_turn, overlaid, reset, vector
from .goal import Space
from .rule import TOLERANCE, Decider, Decisions, Rule

_CENTRE_STEPS = 200_000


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


class MedianRule(MetricRule):
    """A decision holds the k centres, and then the centre of each node.

    All sets of centres are tried where they are few. Otherwise centres are added greedily and
    swapped, which is within 5 times the best in a metric (Arya et al., 2004).
    """

    @cached
    def extras(self) -> Places:
        if self.goal.centres == "nodes":
            return []
        allowed = self.goal.candidates
        return list(range(len(self.space.points)) if allowed is None else allowed)

    @cached
    def candidates(self) -> Places:
        """Return the vertices that may be centres."""
        first = self.nodes if self.goal.centres == "points" else 0
        return list(range(first, self.nodes + len(self.extras)))

    @property
    def k(self) -> int:
        """Return how many centres are opened."""
        return min(self.goal.k, len(self.candidates))

    @property
    def exact(self) -> bool:
        """Return whether each decision is the best one."""
        count = len(self.candidates)
        return self.k == 1 or math.comb(count + 1, self.k) * self.nodes <= _CENTRE_STEPS

    def connect(self, places: Decisions) -> Decisions:
        return self.run(
            _open_centres, self.ground, places, self.nodes, self.candidates, self.k, self.exact
        )

    def describe(self, decision: Places) -> Any:
        served = decision[self.k :]
        return {
            self.name(centre): [self.name(node) for node, own in enumerate(served) if own == centre]
            for centre in sorted(decision[: self.k])
        }


def _open_centres(
    ground: Grid, places: Decisions, nodes: int, candidates: Places, k: int, exact: bool
) -> Decisions:
    decisions = grid(len(places), k + nodes, 0)
    reach = grid(len(candidates), nodes, 0.0)
    for row in range(len(places)):
        for centre in range(len(candidates)):
            for node in range(nodes):
                reach[centre][node] = ground[places[row][node]][places[row][candidates[centre]]]
        centres = _best_centres(reach, k) if exact else _swapped_centres(reach, k)
        for slot in range(k):
            decisions[row][slot] = candidates[centres[slot]]
        for node in range(nodes):
            nearest = centres[0]
            for centre in centres:
                if reach[centre][node] < reach[nearest][node]:
                    nearest = centre
            decisions[row][k + node] = candidates[nearest]
    return decisions


def _serve(nearest: Reals, reach: Reals, after: Reals) -> float:
    """Fill ``after`` with each node's distance once one more centre is open; return the sum."""
    total = 0.0
    for node in range(len(nearest)):
        after[node] = min(nearest[node], reach[node])
        total += after[node]
    return total


def _best_centres(reach: Grid, k: int) -> Places:
    centres, trial = vector(k, 0), vector(k, -1)
    nearest = grid(k + 1, len(reach[0]), math.inf)
    best, depth = math.inf, 0
    while depth >= 0:
        trial[depth] += 1
        if trial[depth] > len(reach) - k + depth:
            depth -= 1
            continue
        total = _serve(nearest[depth], reach[trial[depth]], nearest[depth + 1])
        if depth < k - 1:
            depth += 1
            trial[depth] = trial[depth - 1]
        elif total < best * TOLERANCE:
            best = total
            for slot in range(k):
                centres[slot] = trial[slot]
    return centres


def _swapped_centres(reach: Grid, k: int) -> Places:
    """Refill the slots in turn with the best centre. The first round is the greedy."""
    centres, opened = vector(k, -1), vector(len(reach), 0)
    nearest, scratch = vector(len(reach[0]), 0.0), vector(len(reach[0]), 0.0)
    best, slot, unchanged = math.inf, 0, 0
    while unchanged < k:
        reset(nearest, math.inf)
        for other in range(k):
            if other != slot and centres[other] >= 0:
                _serve(nearest, reach[centres[other]], nearest)
        unchanged += 1
        for centre in range(len(reach)):
            total = _serve(nearest, reach[centre], scratch)
            if not opened[centre] and (centres[slot] < 0 or total < best * TOLERANCE):
                if centres[slot] >= 0:
                    opened[centres[slot]] = 0
                best, centres[slot], opened[centre], unchanged = total, centre, 1, 0
        slot = (slot + 1) % k
    return centres
