"""Decisions that join all nodes: spanning trees, Steiner trees and tours."""

import math
from typing import Any

from ..common.caching import cached
from .arrays import Grid, Places, grid, vector
from .metric import MetricRule
from .rule import TOLERANCE, Decider, Decisions

_JUNCTION_STEPS = 400_000
EXACT_NODES = 11


class TreeRule(MetricRule):
    """A decision gives each vertex's parent. The root, and a point not used, is its own.

    The spanning tree is exact. So is the Steiner tree of few nodes in a metric; for more, points
    are added and dropped while that shortens the spanning tree.
    """

    @cached
    def exact_steps(self) -> int:
        """The work of finding the best junctions, or 0 if that is too much."""
        vertices = self.nodes + len(self.extras)
        steps = int(3 ** (self.nodes - 1) * vertices // 2 + 2 ** (self.nodes - 1) * vertices**2)
        return steps if steps <= _JUNCTION_STEPS else 0

    def decider(self, probed: Places) -> Decider:
        terms = self.ground, self.nodes, self.nodes > 2 and self.exact_steps > 0
        return lambda seen: self.run(_trees, *terms, self.places(probed, seen))

    def describe(self, decision: Places) -> Any:
        return [(self.name(up), self.name(down)) for down, up in enumerate(decision) if up != down]


def _trees(ground: Grid, nodes: int, exact: bool, places: Decisions) -> Decisions:
    width = len(places[0])
    parents, order = grid(len(places), width, 0), vector(width, 0)
    for row in range(len(places)):
        used = vector(width, False)
        for node in range(nodes):
            used[node] = True
        if width > nodes:
            if exact:
                _best_junctions(ground, places[row], nodes, used)
            _improve_junctions(ground, places[row], nodes, used)
        _prim(ground, places[row], used, parents[row], order)
    return parents


def _prim(
    ground: Grid, places: Places, used: list[bool], parents: Places, order: Places
) -> tuple[float, int]:
    """Span the used vertices, noting the order in which they join. Return the length and count."""
    gaps, count, length = vector(len(places), 0.0), 0, 0.0
    for vertex in range(len(places)):
        parents[vertex], gaps[vertex] = vertex, math.inf
        if used[vertex]:
            order[count] = vertex
            count += 1
    for joined in range(1, count):
        newest, closest = order[joined - 1], joined
        for position in range(joined, count):
            vertex = order[position]
            if ground[places[newest]][places[vertex]] < gaps[vertex]:
                gaps[vertex], parents[vertex] = ground[places[newest]][places[vertex]], newest
            if gaps[vertex] < gaps[order[closest]]:
                closest = position
        order[joined], order[closest] = order[closest], order[joined]
        length += gaps[order[joined]]
    return length, count


def _improve_junctions(ground: Grid, place: Places, nodes: int, used: list[bool]) -> None:
    """Drop the points that do not shorten the tree, add the one that does most, and repeat."""
    width = len(place)
    parents, order, links = vector(width, 0), vector(width, 0), vector(width, 0.0)
    for _ in range(2 * nodes):
        length = _prim(ground, place, used, parents, order)[0]
        for point in range(nodes, width):
            if used[point]:
                used[point] = False
                without = _prim(ground, place, used, parents, order)[0]
                used[point] = without * TOLERANCE > length
                length = min(length, without)
        (length, count), best = _prim(ground, place, used, parents, order), -1
        for point in range(nodes, width):
            # One more vertex joins a spanning tree in linear time, from the leaves upward.
            for position in range(count):
                links[order[position]] = ground[place[point]][place[order[position]]]
            total = 0.0
            for position in range(count - 1, 0, -1):
                child, parent = order[position], parents[order[position]]
                edge = ground[place[child]][place[parent]]
                total += min(edge, links[child])
                links[parent] = min(links[parent], max(edge, links[child]))
            if total + links[0] < length * TOLERANCE**2:
                length, best = total + links[0], point
        if best < 0:
            break
        used[best] = True


def _best_junctions(ground: Grid, place: Places, nodes: int, used: list[bool]) -> None:
    """Mark the vertices of the shortest Steiner tree (Dreyfus and Wagner, 1971)."""
    sets, width = 1 << (nodes - 1), len(place)
    trees, forks = grid(sets, width, math.inf), grid(sets, width, math.inf)
    for members in range(1, sets):
        for node in range(nodes - 1):
            if members == 1 << node:
                forks[members][node] = 0.0
        part = (members - 1) & members
        while part > members ^ part:
            for vertex in range(width):
                joined = trees[part][vertex] + trees[members ^ part][vertex]
                forks[members][vertex] = min(forks[members][vertex], joined)
            part = (part - 1) & members
        for vertex in range(width):
            shortest = math.inf
            for fork in range(width):
                shortest = min(shortest, forks[members][fork] + ground[place[vertex]][place[fork]])
            trees[members][vertex] = shortest
    _trace_junctions(ground, place, nodes, trees, forks, used)


def _trace_junctions(
    ground: Grid, place: Places, nodes: int, trees: Grid, forks: Grid, used: list[bool]
) -> None:
    pending = [(len(trees) - 1, nodes - 1)]
    while pending:
        (members, vertex), fork = pending.pop(), 0
        while forks[members][fork] + ground[place[vertex]][place[fork]] > trees[members][vertex]:
            fork += 1
        used[fork] = True
        part = (members - 1) & members
        while part and trees[part][fork] + trees[members ^ part][fork] > forks[members][fork]:
            part = (part - 1) & members
        if part:
            pending.extend([(part, fork), (members ^ part, fork)])


class TourRule(MetricRule):
    """A decision lists the nodes in the order visited.

    Few nodes are toured exactly. For more, the walk around the spanning tree, which is at most
    twice as long as the tree in a metric, is shortened by reversals and moves.
    """

    def decider(self, probed: Places) -> Decider:
        kernel = _best_tours if self.nodes <= EXACT_NODES else _short_tours
        return lambda seen: self.run(kernel, self.ground, self.places(probed, seen))


def _best_tours(ground: Grid, places: Decisions) -> Decisions:
    """Held and Karp (1962). ``rest[left][v]`` leads from v through the set ``left`` to node 0."""
    nodes = len(places[0])
    tours = grid(len(places), len(places[0]), 0)
    rest, onward = grid(1 << nodes, nodes, 0.0), grid(1 << nodes, nodes, 0)
    for row in range(len(places)):
        place = places[row]
        for left in range(0, 1 << nodes, 2):
            for here in range(nodes):
                if left >> here & 1:
                    continue
                best, onward[left][here] = math.inf if left else ground[place[here]][place[0]], 0
                for there in range(1, nodes):
                    if left >> there & 1:
                        length = ground[place[here]][place[there]] + rest[left ^ 1 << there][there]
                        if length < best:
                            best, onward[left][here] = length, there
                rest[left][here] = best
        here, left = 0, (1 << nodes) - 2
        for stop in range(nodes):
            tours[row][stop], here = here, onward[left][here]
            left &= ~(1 << here)
    return tours


def _short_tours(ground: Grid, places: Decisions) -> Decisions:
    nodes = len(places[0])
    tours = grid(len(places), nodes, 0)
    everyone = vector(nodes, True)
    parents, order, following = vector(nodes, 0), vector(nodes, 0), vector(nodes, 0)
    for row in range(len(places)):
        _prim(ground, places[row], everyone, parents, order)
        following[0] = 0
        for node in order[1:]:  # Each node goes right behind its parent.
            following[node] = following[parents[node]]
            following[parents[node]] = node
        node = 0
        for stop in range(len(following)):
            tours[row][stop], node = node, following[node]
        while _shorten(ground, places[row], tours[row]):
            pass
    return tours


def _shorten(ground: Grid, place: Places, tour: Places) -> bool:
    """Reverse each stretch, or move one of its ends to the other, where that shortens the tour."""
    changed = False
    for first in range(1, len(tour) - 1):
        for last in range(first + 1, len(tour)):
            before, after = place[tour[first - 1]], place[tour[(last + 1) % len(tour)]]
            head, second = place[tour[first]], place[tour[first + 1]]
            tail, next_to_last = place[tour[last]], place[tour[last - 1]]
            ends, across = ground[before][head] + ground[tail][after], ground[head][tail]
            head_moved = ground[before][second] + across + ground[head][after]
            tail_moved = ground[before][tail] + across + ground[next_to_last][after]
            if ground[before][tail] + ground[head][after] < ends * TOLERANCE:
                _reverse(tour, first, last)
            elif head_moved < (ends + ground[head][second]) * TOLERANCE:
                _reverse(tour, first, last)
                _reverse(tour, first, last - 1)
            elif tail_moved < (ends + ground[next_to_last][tail]) * TOLERANCE:
                _reverse(tour, first, last)
                _reverse(tour, first + 1, last)
            else:
                continue
            changed = True
    return changed


def _reverse(tour: Places, first: int, last: int) -> None:
    for step in range((last - first + 1) // 2):
        tour[first + step], tour[last - step] = tour[last - step], tour[first + step]
