"""Choosing several boxes: the cheapest basis of a matroid among those seen so far."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from ..common.errors import InputError
from .matroids import Matroid, UniformMatroid

_MOST_REMEMBERED = 200_000


class Basis:
    """A matroid on numbered boxes, checked against their names.

    Attributes:
        size: How many boxes a basis has.
    """

    def __init__(self, matroid: Matroid, boxes: Sequence[str]) -> None:
        if not callable(getattr(matroid, "rank", None)):
            raise InputError(f"A matroid needs a method rank(boxes), and {matroid!r} has none.")
        if isinstance(matroid, UniformMatroid) and matroid.k > len(boxes):
            raise InputError(
                f"--k (k=) is {matroid.k}, but the log has only {len(boxes)} boxes. Lower it."
            )
        self.matroid, self.boxes = matroid, tuple(boxes)
        self._ranks: dict[frozenset[int], int] = {}
        for box, name in enumerate(boxes):
            try:
                self.rank([box])
            except (LookupError, ValueError) as error:
                raise InputError(
                    f"The matroid does not know the box {name!r}. Add the box to it "
                    "(--partition or --graph), or take it out of the log."
                ) from error
        self.size = self.rank(range(len(boxes)))
        if not 0 < self.size <= len(boxes):
            raise InputError(
                f"The matroid gives the log's {len(boxes)} boxes the rank {self.size}. "
                "It must allow at least one box, and no more than there are."
            )

    def rank(self, boxes: Sequence[int]) -> int:
        """Return the most of these boxes that may be chosen together."""
        key = frozenset(boxes)
        rank = self._ranks.get(key)
        if rank is None:
            if len(self._ranks) > _MOST_REMEMBERED:
                self._ranks.clear()
            rank = self._ranks[key] = int(self.matroid.rank({self.boxes[box] for box in key}))
        return rank

    def place_for(self, chosen: Sequence[int], box: int) -> int:
        """Return the place that ``box`` would contest in an independent list, cheapest first.

        That is the dearest on the circuit that it closes, or else the last place, which is then
        empty. It is -1 for a box that can never be chosen.
        """
        spanned_by = bisect_left(
            range(len(chosen) + 1),
            True,
            key=lambda count: self.rank([*chosen[:count], box]) == count,
        )
        return spanned_by - 1 if spanned_by <= len(chosen) else self.size - 1


class Chosen:
    """The cheapest basis of one search. A place left empty costs ``give_up``."""

    def __init__(self, basis: Basis, give_up: float) -> None:
        self._basis = basis
        self.boxes: list[int] = []
        self.costs = [give_up] * basis.size

    def replaced(self, box: int) -> float:
        """Return the cost that ``box`` has to beat to be chosen."""
        place = self._basis.place_for(self.boxes, box)
        return self.costs[place] if place >= 0 else -math.inf

    def add(self, box: int, cost: float) -> None:
        """Take the box in if it is cheaper than the one it contests, or no dearer than a gap."""
        place = self._basis.place_for(self.boxes, box)
        if place < 0 or cost == math.inf or cost > self.costs[place]:
            return
        if place < len(self.boxes) and cost == self.costs[place]:
            return
        del self.costs[place], self.boxes[place : place + 1]
        place = bisect_right(self.costs, cost, hi=len(self.boxes))
        self.boxes.insert(place, box)
        self.costs.insert(place, cost)

    def total(self) -> float:
        """Return the sum over all places."""
        total = 0.0
        for cost in self.costs:  # Not sum(), whose rounding differs between versions of Python.
            total += cost
        return total
