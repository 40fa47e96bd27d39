"""A round trip through all nodes."""

import math

from .arrays import TOLERANCE, Decisions, Grid, Places, grid, vector
from .metric import MetricRule
from .trees import spanning_trees

EXACT_NODES = 11


class TourRule(MetricRule):
    """A decision lists the nodes in the order visited.

    Few nodes are toured exactly. For more, the walk around the spanning tree, which is at most
    twice as long as the tree in a metric, is shortened by reversals and moves.
    """

    def connect(self, places: Decisions) -> Decisions:
        if self.nodes <= EXACT_NODES:
            return self.run(_best_tours, self.ground, places)
        trees = self.run(spanning_trees, self.ground, places, self.nodes, False)
        return self.run(_short_tours, self.ground, places, *trees)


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


def _short_tours(
    ground: Grid, places: Decisions, parents: Decisions, orders: Decisions
) -> Decisions:
    tours, following = grid(len(places), len(places[0]), 0), vector(len(places[0]), 0)
    for row in range(len(places)):
        following[0] = 0
        for position in range(1, len(following)):  # Each node goes right behind its parent.
            node = orders[row][position]
            following[node] = following[parents[row][node]]
            following[parents[row][node]] = node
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
