"""Small matroids, and the answers of brute force."""

import itertools

import numpy as np

from probewise import GraphicMatroid, PartitionMatroid, UniformMatroid

KINDS = ["uniform", "partition", "graphic", "linear"]


class Vectors:
    """A user's own matroid: boxes are independent if their vectors are."""

    def __init__(self, vectors):
        self.vectors = vectors

    def rank(self, boxes):
        return np.linalg.matrix_rank([self.vectors[box] for box in boxes]) if boxes else 0


def matroid_of(kind, boxes, rng):
    if kind == "uniform":
        return UniformMatroid(int(rng.integers(2, 4)))
    if kind == "partition":
        return PartitionMatroid({box: n % 3 for n, box in enumerate(boxes)}, {0: 2, 1: 1, 2: 0})
    if kind == "graphic":
        ends = [(0, 1), (1, 2), *rng.integers(len(boxes) // 2 + 2, size=(len(boxes) - 2, 2))]
        return GraphicMatroid(dict(zip(boxes, ends, strict=True)))
    vectors = [(1, 0, 0), (0, 1, 0), *rng.integers(-1, 2, (len(boxes) - 2, 3))]
    return Vectors(dict(zip(boxes, vectors, strict=True)))


def subsets(items):
    items = list(items)
    return [set_ for n in range(len(items) + 1) for set_ in itertools.combinations(items, n)]


def cheapest(basis, costs, seen, give_up):
    """The least cost of an independent set of the boxes seen, with the places left empty."""
    return min(
        sum(costs[box] for box in chosen) + sum([give_up] * (basis.size - len(chosen)))
        for chosen in subsets(seen)
        if basis.rank(chosen) == len(chosen)
    )


def best_order_total(problem):
    """The mean total of the best order, stopping in hindsight."""
    stop = {
        frozenset(seen): problem.prices[:, list(seen)].sum(axis=1)
        + [cheapest(problem.basis, costs, seen, problem.give_up) for costs in problem.costs]
        for seen in subsets(range(problem.width))
    }
    return min(
        problem.shares @ np.min([stop[frozenset(order[:n])] for n in range(len(order) + 1)], axis=0)
        for order in itertools.permutations(range(problem.width))
    )
