"""Choosing several boxes: the bases of a matroid, on a policy's numbering of the boxes."""

from bisect import bisect_left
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
