"""What is chosen in many scenarios at once: the array form of ``policies.search.state``."""

import copy
from functools import lru_cache
from typing import Self

import numpy as np

from ..datasets.logs.scenarios import Floats, Ints
from ..policies.search.basis import Basis, GraphicMatroid, PartitionMatroid, UniformMatroid
from .compiled import compiled


@lru_cache(maxsize=8)
def structure(basis: Basis) -> tuple[str, Ints]:
    """Return "partition" and each box's part and capacity, "graphic" and its ends, or "oracle"."""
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
        self.best = np.full(scenarios, np.cumsum(np.full(basis.size, float(give_up)))[-1])
        # In a graph, the chosen edges form rooted trees: each node has its edge up, or -1.
        nodes = self._structure.max() + 1 if self._kind == "graphic" else 0
        self._ups = np.full((scenarios, nodes), -1, np.int32)

    def add(self, rows: Ints, box: int, costs: Floats) -> None:
        hopeful = np.flatnonzero(costs <= self.costs[rows, -1])
        rows, state = rows[hopeful], (self.boxes, self.costs, self.best, self._ups)
        _add(*state, self._structure, rows, self._places(rows, box), box, costs[hopeful])

    def add_all(self, costs: Floats) -> Self:
        for box, column in enumerate(costs.T):
            self.add(np.arange(len(costs)), box, column)
        return self

    def to_beat(self, rows: Ints, box: int) -> Floats:
        places = self._places(rows, box)
        return np.where(places >= 0, self.costs.take(rows * self.basis.size + places), -np.inf)

    def dearest(self) -> Floats:
        return self.costs[:, -1]

    def take(self, rows: Ints) -> Self:
        part = super().take(rows)
        part.costs, part._ups = self.costs[rows], self._ups[rows]
        return part

    def _places(self, rows: Ints, box: int) -> Ints:
        """Return the place whose box this one would replace; -1 if it can have none."""
        places = np.full(len(rows), self.basis.size - 1)
        if self._kind == "graphic":
            marks = np.full(len(self._structure) + 1, -1)  # The last is for an empty place.
            _places_on_cycle(self.boxes, self._ups, rows, box, self._structure, marks, places)
        elif self._kind == "oracle":
            lists = list(map(tuple, self.boxes[rows].tolist()))
            found = {r: self.basis.place_for([b for b in r if b >= 0], box) for r in set(lists)}
            places[:] = [found[row] for row in lists]
        elif self._structure[box, 1] < self.basis.size:
            _places_in_part(self.boxes, rows, box, self._structure, places)
        return places


@compiled
def _places_in_part(boxes: Ints, rows: Ints, box: int, parts: Ints, places: Ints) -> None:
    part, capacity = parts[box, 0], parts[box, 1]
    for turn, row in enumerate(rows):
        taken, place = 0, -1
        while taken < capacity and place + 1 < boxes.shape[1]:
            place += 1
            taken += boxes[row, place] >= 0 and parts[boxes[row, place], 0] == part
        places[turn] = place


@compiled
def _places_on_cycle(
    boxes: Ints, ups: Ints, rows: Ints, box: int, ends: Ints, marks: Ints, places: Ints
) -> None:
    """Make one end of the edge a root. The way up from the other end then closes the cycle."""
    for turn, row in enumerate(rows):
        node, edge = ends[box, 0], ups[row, ends[box, 0]]
        ups[row, node] = -1
        while edge >= 0:
            node = ends[edge, 0] + ends[edge, 1] - node
            edge, ups[row, node] = ups[row, node], edge
        node, place = ends[box, 1], places[turn]
        while ups[row, node] >= 0:
            edge = ups[row, node]
            node, marks[edge] = ends[edge, 0] + ends[edge, 1] - node, turn
        while node == ends[box, 0] and place >= 0 and marks[boxes[row, place]] != turn:
            place -= 1
        places[turn] = place


@compiled
def _add(
    boxes: Ints,
    costs: Floats,
    best: Floats,
    ups: Ints,
    ends: Ints,
    rows: Ints,
    places: Ints,
    box: int,
    seen: Floats,
) -> None:
    for turn, row in enumerate(rows):
        place, cost = places[turn], seen[turn]
        dropped, old = boxes[row, place], costs[row, place]
        if place < 0 or cost == np.inf or cost > old or (dropped >= 0 and cost == old):
            continue
        if ups.shape[1]:
            if dropped >= 0:
                ups[row, ends[dropped, int(ups[row, ends[dropped, 1]] == dropped)]] = -1
            ups[row, ends[box, 0]] = box
        while place and (boxes[row, place - 1] < 0 or costs[row, place - 1] > cost):
            boxes[row, place], costs[row, place] = boxes[row, place - 1], costs[row, place - 1]
            place -= 1
        boxes[row, place], costs[row, place], best[row] = box, cost, 0.0
        for place in range(costs.shape[1]):
            best[row] += costs[row, place]
