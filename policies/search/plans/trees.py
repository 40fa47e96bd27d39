"""Decision trees as plain lists, for the models inside a policy."""

from collections.abc import Sequence
from typing import Annotated

from ...common.records import Numbers, Record, one_for_each, require


class DecisionTree(Record):
    """Node i sends x to ``above[i]`` if ``x[features[i]] > cuts[i]``, and else to ``below[i]``.

    A child is a later node, or ``~leaf`` for a leaf. Leaves are numbered from 0.
    """

    _is_row = True

    features: Annotated[tuple[int, ...], one_for_each("cuts")]
    cuts: Numbers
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

    def reads_only(self, inputs: int) -> bool:
        """Whether all its features are among so many inputs."""
        return all(0 <= feature < inputs for feature in self.features)

    def _check(self) -> None:
        count = len(self.cuts)
        for node, *children in zip(range(count), self.below, self.above, strict=True):
            for child in children:
                require(node < child < count or 0 <= ~child <= count, "a tree has a loop or a gap")
