"""Decision trees as plain lists, for the models inside a policy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ...common.checks import Json, numbers, position, require_length


@dataclass(frozen=True)
class DecisionTree:
    """Node i sends x to ``above[i]`` if ``x[features[i]] > cuts[i]``, and else to ``below[i]``.

    A child is a later node, or ``~leaf`` for a leaf. Leaves are numbered from 0.
    """

    features: tuple[int, ...]
    cuts: tuple[float, ...]
    below: tuple[int, ...]
    above: tuple[int, ...]

    @property
    def leaves(self) -> int:
        """The number of leaves."""
        return len(self.cuts) + 1

    def leaf(self, x: Sequence[float]) -> int:
        """Return the leaf that ``x`` falls in."""
        features, cuts, below, above = self.features, self.cuts, self.below, self.above
        node = 0 if cuts else ~0
        while node >= 0:
            node = above[node] if x[features[node]] > cuts[node] else below[node]
        return ~node

    def to_data(self) -> Json:
        """Return the tree as it stands in a policy file."""
        return [self.features, self.cuts, self.below, self.above]

    @classmethod
    def from_data(cls, data: Json, inputs: int) -> Self:
        """Read a tree over so many inputs."""
        features, cuts, below, above = data
        for column in data:
            require_length(column, len(cuts), "tree nodes")
        for children in below, above:
            for node, child in enumerate(children):
                position(~child if child < 0 else child, len(cuts) + (child < 0))
                if 0 <= child <= node:
                    raise ValueError("a tree has a loop")
        used = tuple(position(feature, inputs) for feature in features)
        return cls(used, numbers(cuts), tuple(below), tuple(above))
