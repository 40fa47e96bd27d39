"""Decisions over points in space: what they share, and k-median."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ..common.caching import cached
from .arrays import Grid, Places, Reals, fused, grid, in_turn, overlaid, reset, vector
from .draws import Distribution
from .goal import Goal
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

    Attributes:
        extras: The fixed points that a decision may use.
        unseen_places: The place of each vertex before any probe.
    """

    def __init__(self, goal: Goal, atoms: list[Distribution]) -> None:
        super().__init__(goal, atoms)
        assert goal.space is not None
        self.space = goal.space
        self.nodes = len(goal.boxes)
        points = len(goal.space.points)
        at_points = goal.objective == "k-median" and goal.centres != "nodes"
        uses_points = at_points or goal.objective == "steiner"
        self.extras = list(goal.candidates or range(points)) if uses_points else []
        self.unseen_places = [*range(points, points + self.nodes), *self.extras]

    def places(self, probed: Places, seen: Grid) -> Any:
        """Return the place of each vertex, for each row of the points at which probes found one."""
        return self.run(overlaid, self.unseen_places, probed, seen)

    @cached
    def ground(self) -> Any:
        """The expected distances between places (Guha and Munagala, 2007, Claim D.1)."""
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
        assert space.coordinates is not None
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

    Attributes:
        candidates: The vertices that may be centres.
        exact: Whether each decision is the best one.
    """

    def __init__(self, goal: Goal, atoms: list[Distribution]) -> None:
        super().__init__(goal, atoms)
        first = self.nodes if goal.centres == "points" else 0
        self.candidates = list(range(first, len(self.unseen_places)))
        self.k = min(goal.k, len(self.candidates))
        sets = math.comb(len(self.candidates) + 1, self.k)
        self.exact = self.k == 1 or sets * self.nodes <= _CENTRE_STEPS

    def decider(self, probed: Places) -> Decider:
        terms = self.ground, self.nodes, self.candidates, self.k, self.exact
        return lambda seen: self.run(_open_centres, *terms, self.places(probed, seen))

    def describe(self, decision: Places) -> Any:
        served = decision[self.k :]
        return {
            self.name(centre): [self.name(node) for node, own in enumerate(served) if own == centre]
            for centre in sorted(decision[: self.k])
        }


def _open_centres(
    ground: Grid, nodes: int, candidates: Places, k: int, exact: bool, places: Decisions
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
