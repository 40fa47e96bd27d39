"""A plan that picks among plans by what is known before the search."""

import math
import sys
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated

from ...common.caching import cached
from ...common.records import Numbers, one_for_each, require
from ...common.words import counted, printable
from ..outline import WITHOUT, Card, Line, Wording
from ..state import State, Step
from .base import Plan
from .trees import DecisionTree

_MOST_REGRET = 2**31
_SAMPLED = 6  # Of the many plans that it picks from.


class ByContext(Plan):
    """Run the plan that did best on the training scenarios whose context was most like this one.

    Proximity is how often two contexts share a leaf of a forest (Meinshausen 2006).

    Attributes:
        fallback: The plan for a search without context.
        plans: The plans to pick from.
        fills: What each feature counts as when it is missing.
        trees: The forest.
        members: For each tree and leaf, the training scenarios in it.
        regrets: For each training scenario and plan, the weighted total above the best plan's.
            Whole numbers, so that sums do not depend on their order.
        prior: Each plan's score before any tree speaks, which shrinks the pick towards the plan
            that is best overall.
    """

    kind = "context"

    fallback: Plan
    plans: tuple[Plan, ...]
    fills: Annotated[Numbers, one_for_each("features")]
    trees: tuple[DecisionTree, ...]
    members: tuple[tuple[tuple[int, ...], ...], ...]
    regrets: tuple[Annotated[tuple[int, ...], one_for_each("plans")], ...]
    prior: Annotated[Numbers, one_for_each("plans")]

    def walk(self, state: State) -> Iterator[Step]:
        plan = self.fallback if state.context is None else self.plans[self.pick(state.context)]
        return plan.walk(state)

    def pick(self, context: Sequence[float]) -> int:
        """Return the position of the plan for an encoded context."""
        x = [fill if math.isnan(v) else v for v, fill in zip(context, self.fills, strict=True)]
        rows, scores, unit = self._packed
        for tree, leaves in zip(self.trees, self.members, strict=True):
            members = leaves[tree.leaf(x)]
            scores += sum(map(rows.__getitem__, members)) * (unit // len(members))
        found = array("q", scores.to_bytes(8 * len(self.plans), sys.byteorder))
        return found.index(min(found))

    @cached
    def whole_scores(self) -> tuple[list[Sequence[int]], list[int], int]:
        """The regrets, and the prior in a unit so fine that a leaf's mean is a whole number too.

        No sum of them overflows 64 bits.
        """
        unit, most = max(2**30 // (len(self.trees) + 1), 1), _MOST_REGRET * (len(self.trees) + 1)
        rows: list[Sequence[int]] = [
            [min(x - least, _MOST_REGRET) for x in row] if least or max(row) > _MOST_REGRET else row
            for row in self.regrets
            for least in [min(row)]
        ]
        gaps = (x - min(self.prior) for x in self.prior)
        return rows, [round((gap if gap < most else most) * unit) for gap in gaps], unit

    @cached
    def _packed(self) -> tuple[list[int], int, int]:
        """Each row as one long integer, so that a single addition serves all plans."""
        rows, prior, unit = self.whole_scores
        packed = [int.from_bytes(array("q", row), sys.byteorder) for row in [prior, *rows]]
        return packed[1:], packed[0], unit

    def _own_traits(self) -> dict[str, bool]:
        return {"context": True}

    def sample(self) -> Sequence[Plan]:
        return [self.fallback, *self.plans[:: len(self.plans) // _SAMPLED + 1]]

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        roots = (f for tree in self.trees for f in tree.features[:3])  # These sort most scenarios.
        columns = Counter(say.features[feature].column for feature in roots)
        names = ", ".join(printable(name) for name, _ in columns.most_common(4))
        firsts = Counter(plan.reach[0] for plan in self.plans if plan.reach).most_common(3)
        starts, plans = "; ".join(say.step(s) for s, _ in firsts), counted(len(self.plans), "plan")
        rest = [Line("", Card("", "the rest of it"))]
        return [
            Line(
                f"Pick one of {plans} by the context{f', chiefly by {names}' if names else ''}.",
                Card("by the context, pick", f"one of {plans}"),
            ),
            Line(starts and f"Common first steps: {starts}."),
            *(Line("", say.card(f"first in {counted(n, 'plan')}", s), rest) for s, n in firsts),
            Line(WITHOUT, Card("", "no context"), self.fallback.outline(say, most)),
        ]

    def _check(self) -> None:
        require(self.plans, "a context has no plan")
        for tree, leaves in zip(self.trees, self.members, strict=True):
            fits = tree.reads_only(len(self.fills)) and len(leaves) == tree.leaves
            require(fits, "a tree does not fit the features, or its leaves")
            for leaf in leaves:
                require(0 <= min(leaf) <= max(leaf) < len(self.regrets), "a scenario is not known")
