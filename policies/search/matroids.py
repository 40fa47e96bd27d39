"""Matroids: rules for which boxes may be chosen together."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Protocol, cast

from ..common.checks import Json
from ..common.errors import InputError


class Matroid(Protocol):
    """Any object with this method will do."""

    def rank(self, boxes: Collection[str]) -> int:
        """Return the most of these boxes that may be chosen together."""


@dataclass(frozen=True)
class _BuiltIn:
    def to_data(self) -> Json:
        """Return the matroid as it stands in a policy file."""
        return {"kind": next(k for k, c in _BUILT_IN.items() if isinstance(self, c)), **vars(self)}


@dataclass(frozen=True)
class UniformMatroid(_BuiltIn):
    """Any ``k`` boxes.

    Examples:
        >>> probewise.UniformMatroid(2).rank(["a", "b", "c"])
        2
    """

    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", _count(self.k, "k"))

    def rank(self, boxes: Collection[str]) -> int:
        """Return the number of boxes, or ``k`` if that is less."""
        return min(len(set(boxes)), self.k)


@dataclass(frozen=True, init=False)
class PartitionMatroid(_BuiltIn):
    """So many boxes from each part.

    Args:
        parts: The part of each box.
        capacities: How many boxes to choose from each part: a mapping, or one number for all.

    Examples:
        >>> probewise.PartitionMatroid({"a": "east", "b": "east", "c": "west"}).rank(["a", "b"])
        1
    """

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


@dataclass(frozen=True, init=False)
class GraphicMatroid(_BuiltIn):
    """Boxes are the edges of a graph, and a basis is a spanning tree of each component.

    Args:
        edges: The two ends of each box.

    Examples:
        >>> probewise.GraphicMatroid({"a": (1, 2), "b": (2, 3), "c": (3, 1)}).rank(["a", "b", "c"])
        2
    """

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


_BUILT_IN = {"uniform": UniformMatroid, "partition": PartitionMatroid, "graphic": GraphicMatroid}


def matroid_to_data(matroid: Matroid | None) -> Json:
    """Return a built-in matroid as it stands in a policy file, and refuse any other."""
    if matroid is None:
        return None
    # A subclass may have a rank of its own, which the file would lose.
    if type(matroid) not in _BUILT_IN.values() or not isinstance(matroid, _BuiltIn):
        raise InputError(
            f"A file cannot hold your own matroid ({type(matroid).__name__}), which is code. "
            "Use the policy in memory, or learn it with a UniformMatroid, PartitionMatroid or "
            "GraphicMatroid."
        )
    return matroid.to_data()


def matroid_from_data(data: Json) -> Matroid | None:
    """Read what ``matroid_to_data`` returned."""
    if data is None:
        return None
    kind = _BUILT_IN[data["kind"]]
    return cast(Matroid, kind(*(data[item.name] for item in fields(kind))))


def _count(value: object, what: str) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{what} must be a whole number, at least 0; got {value!r}.")
    return int(value)
