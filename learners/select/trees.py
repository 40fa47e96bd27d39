"""Spanning trees over the nodes, and Steiner trees that may also pass through points."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from .metric import TOLERANCE, MetricObjective

_EXACT_STEPS = 400_000


class Trees(MetricObjective):
    """A decision gives each vertex's parent. The root, and a point not used, is its own.

    The spanning tree is exact. So is the Steiner tree of few nodes in a metric; for more, points
    are added and dropped while that shortens the spanning tree.
    """

    @cached_property
    def extras(self) -> Ints:
        return np.arange(len(self.space.points) if self.goal.objective == "steiner" else 0)

    @cached_property
    def _exact_steps(self) -> int:
        vertices = self.nodes + len(self.extras)
        return int(3 ** (self.nodes - 1) * vertices // 2 + 2 ** (self.nodes - 1) * vertices**2)

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        places = self.believed_places(probed, seen)
        used = np.zeros(places.shape, bool)
        used[:, : self.nodes] = True
        if len(self.extras):
            if self.nodes > 2 and self._exact_steps <= _EXACT_STEPS:
                _best_junctions(self.ground, places, self.nodes, used)
            _improve_junctions(self.ground, places, self.nodes, used)
        return spanning_trees(self.ground, places, used)[0]

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return self.length(np.arange(decisions.shape[1])[None, :], decisions, values)

    def describe(self, decision: Ints) -> Any:
        return [(self.name(up), self.name(down)) for down, up in enumerate(decision) if up != down]

    def steps(self, probes: int) -> float:
        spanning = 500 + 3 * self.nodes * (self.nodes + len(self.extras))
        if not len(self.extras):
            return spanning
        exact = self._exact_steps if self._exact_steps <= _EXACT_STEPS else 0
        return 1.5 * exact + spanning * (2 + self.nodes)


@compiled
def spanning_trees(ground: Floats, places: Ints, used: Bools) -> tuple[Ints, Ints]:
    """Return each row's parents, and the order in which its vertices joined the tree."""
    parents, orders = np.empty(places.shape, np.int64), np.empty(places.shape, np.int64)
    for row in range(len(places)):
        _prim(ground, places[row], used[row], parents[row], orders[row])
    return parents, orders


@compiled
def _prim(
    ground: Floats, places: Ints, used: Bools, parents: Ints, order: Ints
) -> tuple[float, int]:
    """Return the length and size of the tree. Being dense, it takes a distance of 0 for an edge."""
    gaps, count, length = np.empty(len(places)), 0, 0.0
    for vertex in range(len(places)):
        parents[vertex], gaps[vertex] = vertex, math.inf
        if used[vertex]:
            order[count] = vertex
            count += 1
    for joined in range(1, count):
        newest, closest = order[joined - 1], joined
        for position in range(joined, count):
            vertex = order[position]
            if ground[places[newest], places[vertex]] < gaps[vertex]:
                gaps[vertex], parents[vertex] = ground[places[newest], places[vertex]], newest
            if gaps[vertex] < gaps[order[closest]]:
                closest = position
        order[joined], order[closest] = order[closest], order[joined]
        length += gaps[order[joined]]
    return length, count


@compiled
def _improve_junctions(ground: Floats, places: Ints, nodes: int, used: Bools) -> None:
    """Drop the points that do not shorten the tree, add the one that does most, and repeat."""
    width = places.shape[1]
    parents, order, links = np.empty(width, np.int64), np.empty(width, np.int64), np.empty(width)
    for row in range(len(places)):
        place, inside = places[row], used[row]
        for _ in range(2 * nodes):
            length = _prim(ground, place, inside, parents, order)[0]
            for point in range(nodes, width):
                if inside[point]:
                    inside[point] = False
                    without = _prim(ground, place, inside, parents, order)[0]
                    inside[point] = without * TOLERANCE > length
                    length = min(length, without)
            (length, count), best = _prim(ground, place, inside, parents, order), -1
            for point in range(nodes, width):
                # One more vertex joins a spanning tree in linear time, from the leaves upward.
                for position in range(count):
                    links[order[position]] = ground[place[point], place[order[position]]]
                total = 0.0
                for position in range(count - 1, 0, -1):
                    child, parent = order[position], parents[order[position]]
                    edge = ground[place[child], place[parent]]
                    total += min(edge, links[child])
                    links[parent] = min(links[parent], max(edge, links[child]))
                if total + links[0] < length * TOLERANCE**2:
                    length, best = total + links[0], point
            if best < 0:
                break
            inside[best] = True


@compiled
def _best_junctions(ground: Floats, places: Ints, nodes: int, used: Bools) -> None:
    """Mark the vertices of the shortest Steiner tree (Dreyfus and Wagner, 1971)."""
    sets, width = 1 << (nodes - 1), places.shape[1]
    trees, forks = np.empty((sets, width)), np.empty((sets, width))
    for row in range(len(places)):
        place = places[row]
        for members in range(1, sets):
            forks[members] = math.inf
            for node in range(nodes - 1):
                if members == 1 << node:
                    forks[members, node] = 0.0
            part = (members - 1) & members
            while part > members ^ part:
                for vertex in range(width):
                    joined = trees[part, vertex] + trees[members ^ part, vertex]
                    forks[members, vertex] = min(forks[members, vertex], joined)
                part = (part - 1) & members
            for vertex in range(width):
                shortest = math.inf
                for fork in range(width):
                    shortest = min(
                        shortest, forks[members, fork] + ground[place[vertex], place[fork]]
                    )
                trees[members, vertex] = shortest
        _trace_junctions(ground, place, nodes, trees, forks, used[row])


@compiled
def _trace_junctions(
    ground: Floats, place: Ints, nodes: int, trees: Floats, forks: Floats, used: Bools
) -> None:
    pending, count = np.empty((nodes, 2), np.int64), 1
    pending[0, 0], pending[0, 1] = len(trees) - 1, nodes - 1
    while count:
        count -= 1
        members, vertex, fork = pending[count, 0], pending[count, 1], 0
        while forks[members, fork] + ground[place[vertex], place[fork]] > trees[members, vertex]:
            fork += 1
        used[fork] = True
        part = (members - 1) & members
        while part and trees[part, fork] + trees[members ^ part, fork] > forks[members, fork]:
            part = (part - 1) & members
        if part:
            pending[count, 0], pending[count, 1] = part, fork
            pending[count + 1, 0], pending[count + 1, 1] = members ^ part, fork
            count += 2
