"""Finding the set A that minimises rank(A) - w(A), which gives the most violated row of an LP."""

from collections.abc import Sequence

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.choices import structure
from ....policies.search.basis import Basis

_TOLERANCE = 1e-10


def tightest(basis: Basis, weights: Floats) -> list[int]:
    """Return a minimiser, for weights of at least 0."""
    kind, layout = structure(basis)
    if kind == "partition":
        return _in_parts(layout, weights)
    if kind == "graphic":
        return _in_graph(layout, weights)
    return _by_least_norm(basis, weights)


def tight_guess(basis: Basis, weights: Floats) -> list[int]:
    """Return a set that is often a minimiser, and much quicker to find: the heaviest boxes."""
    if structure(basis)[0] == "partition":
        return tightest(basis, weights)
    return _best_prefix(basis, weights, np.argsort(-weights, kind="stable")[: (weights > 0).sum()])


def _best_prefix(basis: Basis, weights: Floats, order: Ints) -> list[int]:
    slack = np.cumsum(_marginals(basis, order.tolist()) - weights[order])
    return sorted(order[: int(np.append(0, slack).argmin())].tolist())


def _marginals(basis: Basis, order: Sequence[int]) -> Floats:
    return np.diff([basis.rank(order[:count]) for count in range(len(order) + 1)]).astype(float)


def _in_parts(layout: Ints, weights: Floats) -> list[int]:
    """Each part is taken whole, at its capacity, or else only in its boxes heavier than 1."""
    parts, capacities = layout.T
    whole = capacities - np.bincount(parts, weights)[parts]
    heavy = np.bincount(parts, np.minimum(1 - weights, 0))[parts]
    return [int(box) for box in np.flatnonzero((whole < heavy) | (weights > 1))]


def _in_graph(ends: Ints, weights: Floats) -> list[int]:
    """Group the nodes so as to maximise the weight within groups, less a tree's edges for each.

    When a node is added, the best grouping changes only by merging some groups with it, and one
    minimum cut says which. Source: Barahona (1992), on separating spanning-tree inequalities.
    """
    import networkx as nx

    group = np.arange(ends.max() + 1)
    for node in range(1, len(group)):
        graph = nx.Graph()
        for (u, v), weight in zip(group[ends].tolist(), weights.tolist(), strict=True):
            if u != v and max(u, v) <= node and weight > 0:
                before = graph.get_edge_data(u, v, {"capacity": 0})["capacity"]
                graph.add_edge(u, v, capacity=before + round(min(weight, 2) / 2 / _TOLERANCE))
        if node not in graph:
            continue
        # In halves of weight: a set pays for its cut, and 1 less its degree for each member.
        network = graph.to_directed()
        network.add_edge("in", node)
        network.add_node("out")
        for member, degree in graph.degree(weight="capacity"):
            fee = round(1 / _TOLERANCE) - degree
            if member != node:
                network.add_edge(
                    *((member, "out") if fee > 0 else ("in", member)), capacity=abs(fee)
                )
        merged = nx.minimum_cut(network, "in", "out")[1][0] - {"in"}
        group[np.isin(group, list(merged))] = node
    return [int(box) for box in np.flatnonzero(group[ends[:, 0]] == group[ends[:, 1]])]


def _by_least_norm(basis: Basis, weights: Floats) -> list[int]:
    """Find the shortest point of the base polytope; its negative entries are a minimiser.

    It needs only ranks. Source: Wolfe (1976) and Fujishige (1980).
    """
    from scipy.optimize import nnls

    # A box heavier than 1 is in every minimiser, however heavy.
    weights = np.minimum(weights, 2)
    corners, point = np.empty((0, len(weights))), -weights
    for _ in range(50 * len(weights)):
        order = np.argsort(point, kind="stable")
        corner = np.empty(len(weights))
        corner[order] = _marginals(basis, order.tolist()) - weights[order]
        if len(corners) and point @ (point - corner) <= _TOLERANCE**1.3:
            break
        corners = np.vstack([corners, corner])
        # Scaled to sum to 1, these multiples give the shortest point in the corners' hull.
        target = np.append(np.zeros(len(weights)), 1)
        mix = nnls(np.vstack([corners.T, np.ones(len(corners))]), target)[0]
        point, corners = mix @ corners / mix.sum(), corners[mix > 0]
    return _best_prefix(basis, weights, np.argsort(point, kind="stable"))
