"""What is chosen in many scenarios at once: the array form of ``policies.search.state``."""

import copy
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ..datasets.logs.scenarios import Floats, Ints
from ..policies.search.basis import Basis, GraphicMatroid, PartitionMatroid, UniformMatroid
from .compiled import compiled

_structures: WeakKeyDictionary[Basis, tuple[str, Ints]] = WeakKeyDictionary()


def structure(basis: Basis) -> tuple[str, Ints]:
    """Return "partition" and each box's part and capacity, "graphic" and its ends, or "oracle"."""
    if basis not in _structures:
        _structures[basis] = _structure(basis)
    return _structures[basis]


def _structure(basis: Basis) -> tuple[str, Ints]:
    matroid, boxes = basis.matroid, basis.boxes
    if type(matroid) is UniformMatroid:
        return "partition", np.array([(0, matroid.k)] * len(boxes))
    if type(matroid) is PartitionMatroid:
        parts = [matroid.parts[box] for box in boxes]
        capacities = [min(matroid.capacities[part], len(boxes)) for part in parts]
        return "partition", np.column_stack([np.unique(parts, return_inverse=True)[1], capacities])
    if type(matroid) is GraphicMatroid:
        ends = np.unique([matroid.edges[box] for box in boxes], return_inverse=True)[1]
        return "graphic", ends.reshape(-1, 2)
    return "oracle", np.zeros((0, 2), dtype=np.int64)


class Choices:
    """The cheapest box shown in each scenario, the earliest among equals, as by ``Chooser``.

    Attributes:
        boxes: A row of places for each scenario, cheapest first; -1 is an empty one.
        best: What those boxes have shown in all, with the give-up cost for an empty place.
    """

    def __init__(self, scenarios: int, give_up: float) -> None:
        self.boxes = np.full((scenarios, 1), -1)
        self.best = np.full(scenarios, give_up, dtype=float)

    def add(self, rows: Ints, box: int, costs: Floats) -> None:
        """Take the box in wherever it improves the choice."""
        best, boxes = self.best[rows], self.boxes[:, 0]
        better = (costs < best) | ((costs == best) & (costs < np.inf) & (boxes[rows] < 0))
        boxes[rows[better]], self.best[rows] = box, np.minimum(best, costs)

    def add_all(self, costs: Floats) -> Self:
        """Choose among all the boxes at once, in place of any ``add``."""
        least = costs.min(axis=1)
        self.boxes[:, 0] = np.where((least <= self.best) & (least < np.inf), costs.argmin(1), -1)
        self.best = np.minimum(least, self.best)
        return self

    def to_beat(self, rows: Ints, box: int) -> Floats:
        """Return the cost that ``box`` has to beat to be chosen."""
        return self.best[rows]

    def dearest(self) -> Floats:
        """Return what the last place has shown."""
        return self.best

    def take(self, rows: Ints) -> Self:
        """Return a copy of these rows."""
        part = copy.copy(self)
        part.boxes, part.best = self.boxes[rows], self.best[rows]
        return part


def choices_for(basis: Basis | None, scenarios: int, give_up: float) -> Choices:
    """Return the choices before any probe."""
    return Choices(scenarios, give_up) if basis is None else _Bases(basis, scenarios, give_up)


class _Bases(Choices):
    """The cheapest basis in each scenario, as by ``BasisChooser``."""

    def __init__(self, basis: Basis, scenarios: int, give_up: float) -> None:
        self.basis = basis
        self._kind, self._structure = structure(basis)
        self.boxes = np.full((scenarios, basis.size), -1)
        self.costs = np.full((scenarios, basis.size), give_up, dtype=float)
        self.best = _sums(self.costs, np.arange(scenarios))

    def add(self, rows: Ints, box: int, costs: Floats) -> None:
        _add(self.boxes, self.costs, rows, self._places(rows, box), box, costs)
        self.best[rows] = _sums(self.costs, rows)

    def add_all(self, costs: Floats) -> Self:
        rows = np.arange(len(costs))
        for box, column in enumerate(map(np.ascontiguousarray, costs.T)):
            _add(self.boxes, self.costs, rows, self._places(rows, box), box, column)
        self.best = _sums(self.costs, rows)
        return self

    def to_beat(self, rows: Ints, box: int) -> Floats:
        places = self._places(rows, box)
        return np.where(places >= 0, self.costs[rows, places], -np.inf)

    def dearest(self) -> Floats:
        return self.costs[:, -1]

    def take(self, rows: Ints) -> Self:
        part = super().take(rows)
        part.costs = self.costs[rows]
        return part

    def _places(self, rows: Ints, box: int) -> Ints:
        if self._kind == "partition":
            return _places_in_part(self.boxes, rows, box, self._structure)
        if self._kind == "graphic":
            return _places_on_cycle(self.boxes, rows, box, self._structure)
        lists = list(map(tuple, self.boxes[rows].tolist()))
        found = {row: self.basis.place_for([b for b in row if b >= 0], box) for row in set(lists)}
        return np.array([found[row] for row in lists], dtype=np.int64)


@compiled
def _places_in_part(boxes: Ints, rows: Ints, box: int, parts: Ints) -> Ints:
    part, capacity = parts[box, 0], parts[box, 1]
    places = np.full(len(rows), boxes.shape[1] - 1 if capacity else -1)
    for turn, row in enumerate(rows):
        taken = 0
        for place in range(boxes.shape[1]):
            if boxes[row, place] >= 0 and parts[boxes[row, place], 0] == part:
                taken += 1
                if taken == capacity:
                    places[turn] = place
    return places


@compiled
def _places_on_cycle(boxes: Ints, rows: Ints, box: int, ends: Ints) -> Ints:
    u, v = ends[box, 0], ends[box, 1]
    places = np.full(len(rows), -1 if u == v else boxes.shape[1] - 1)
    parents = np.empty(ends.max() + 1, dtype=np.int64)
    for turn in range(0 if u == v else len(rows)):
        for node in range(len(parents)):
            parents[node] = node
        for place, edge in enumerate(boxes[rows[turn]]):
            if edge < 0:
                break
            parents[_root(parents, ends[edge, 0])] = _root(parents, ends[edge, 1])
            if _root(parents, u) == _root(parents, v):
                places[turn] = place
                break
    return places


@compiled
def _root(parents: Ints, node: int) -> int:
    while parents[node] != node:
        node = parents[node]
    return node


@compiled
def _add(boxes: Ints, costs: Floats, rows: Ints, places: Ints, box: int, seen: Floats) -> None:
    for turn, row in enumerate(rows):
        place, cost = places[turn], seen[turn]
        if place < 0 or cost == np.inf or cost > costs[row, place]:
            continue
        if boxes[row, place] >= 0 and cost == costs[row, place]:
            continue
        while place and (boxes[row, place - 1] < 0 or costs[row, place - 1] > cost):
            boxes[row, place], costs[row, place] = boxes[row, place - 1], costs[row, place - 1]
            place -= 1
        boxes[row, place], costs[row, place] = box, cost


@compiled
def _sums(costs: Floats, rows: Ints) -> Floats:
    sums = np.zeros(len(rows))
    for turn, row in enumerate(rows):
        for cost in costs[row]:
            sums[turn] += cost
    return sums
