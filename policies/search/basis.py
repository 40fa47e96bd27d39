"""Choosing several boxes: matroids, and their bases on a policy's numbering of the boxes."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Protocol, cast

from ..common.checks import Json
from ..common.errors import InputError
from ..common.records import Record


class Matroid(Protocol):
    """Any object with this method will do."""

    def rank(self, boxes: Collection[str]) -> int:
        """Return the most of these boxes that may be chosen together."""


class _BuiltIn(Record):
    """A matroid that a policy file can hold."""

    kind: ClassVar[str]


class UniformMatroid(_BuiltIn):
    """Any ``k`` boxes.

    Examples:
        >>> probewise.UniformMatroid(2).rank(["a", "b", "c"])
        2
    """

    kind = "uniform"

    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", _count(self.k, "k"))

    def rank(self, boxes: Collection[str]) -> int:
        """Return the number of boxes, or ``k`` if that is less."""
        return min(len(set(boxes)), self.k)


class PartitionMatroid(_BuiltIn):
    """So many boxes from each part.

    Args:
        parts: The part of each box.
        capacities: How many boxes to choose from each part: a mapping, or one number for all.

    Examples:
        >>> probewise.PartitionMatroid({"a": "east", "b": "east", "c": "west"}).rank(["a", "b"])
        1
    """

    kind = "partition"

    parts: Mapping[str, str]
    capacities: Mapping[str, int]

    def __init__(self, parts: Mapping[Any, Any], capacities: Mapping[Any, int] | int = 1) -> None:
        counts = {}
        for part in parts.values():
            count = capacities.get(part) if isinstance(capacities, Mapping) else capacities
            counts[str(part)] = _count(count, f"The capacity of part {part!r}")
        object.__setattr__(self, "parts", dict(sorted((str(b), str(p)) for b, p in parts.items())))
        object.__setattr__(self, "capacities", dict(sorted(counts.items())))

    def rank(self, boxes: Collection[str]) -> int:
        """Return how many of the boxes fit in their parts."""
        counts = Counter(self.parts[box] for box in set(boxes))
        return sum(min(count, self.capacities[part]) for part, count in counts.items())


class GraphicMatroid(_BuiltIn):
    """Boxes are the edges of a graph, and a basis is a spanning tree of each component.

    Args:
        edges: The two ends of each box.

    Examples:
        >>> probewise.GraphicMatroid({"a": (1, 2), "b": (2, 3), "c": (3, 1)}).rank(["a", "b", "c"])
        2
    """

    kind = "graphic"

    edges: Mapping[str, tuple[str, str]]

    def __init__(self, edges: Mapping[Any, tuple[Any, Any]]) -> None:
        ends = {str(box): (str(u), str(v)) for box, (u, v) in edges.items()}
        object.__setattr__(self, "edges", dict(sorted(ends.items())))

    def rank(self, boxes: Collection[str]) -> int:
        """Return the size of the largest forest among the boxes."""
        parents: dict[str, str] = {}

        def root(node: str) -> str:
            while node in parents:
                node = parents[node]
            return node

        for box in boxes:
            u, v = map(root, self.edges[box])
            if u != v:
                parents[u] = v
        return len(parents)


def matroid_to_data(matroid: Matroid | None) -> Json:
    """Return a built-in matroid as it stands in a policy file, and refuse any other."""
    # A subclass may have a rank of its own, which the file would lose.
    if matroid is not None and type(matroid).__base__ is not _BuiltIn:
        raise InputError(
            f"A file cannot hold your own matroid ({type(matroid).__name__}), which is code. "
            "Use the policy in memory, or learn it with a UniformMatroid, PartitionMatroid or "
            "GraphicMatroid."
        )
    return matroid and cast(_BuiltIn, matroid).to_data()


def matroid_from_data(data: Json) -> Matroid | None:
    """Read what ``matroid_to_data`` returned."""
    return None if data is None else cast(Matroid, _BuiltIn.from_data(data))


def _count(value: object, what: str) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{what} must be a whole number, at least 0; got {value!r}.")
    return int(value)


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
