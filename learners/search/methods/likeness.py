"""Which scenarios have a like context, by the leaves of a forest; and the plan that picks by it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....policies.search.plans import Plan
from ....policies.search.routing import ByContext
from ....policies.search.trees import DecisionTree
from ..forests import grow, leaves

_SHRINKAGE = 0.1  # The share of weight that goes to all scenarios alike.


@dataclass(frozen=True)
class Likeness:
    """A forest over the context.

    Attributes:
        fills: What each feature counts as when it is missing.
        found: For each tree and training scenario, its leaf.
    """

    fills: Floats
    trees: tuple[DecisionTree, ...]
    found: Ints

    @classmethod
    def of(
        cls,
        context: Floats,
        views: Sequence[Floats],
        weights: Floats,
        seed: int,
        count: int,
        **options: float,
    ) -> Self:
        """Grow ``count`` trees for each view: a table of what to sort the scenarios by."""
        fills = fills_for(context)
        inputs = np.where(np.isnan(context), fills, context)
        trees = tuple(
            tree
            for turn, view in enumerate(views)
            for tree in grow(inputs, view, weights, seed + turn, count, **options)
        )
        return cls(fills, trees, np.array([leaves(tree, inputs) for tree in trees]))

    @property
    def distinct(self) -> Ints:
        """One scenario for each set of those that share every leaf."""
        return np.unique(self.found, axis=1, return_index=True)[1]

    def near(self, anchor: int) -> Floats:
        """Return how much each other scenario shares the anchor's leaves."""
        together = self.found == self.found[:, [anchor]]
        likeness = (together / together.sum(axis=1, keepdims=True)).sum(axis=0)
        likeness[anchor] = np.delete(likeness, anchor).max(initial=0) or 1.0
        return np.asarray(likeness)

    def router(self, plans: Sequence[Plan], outcomes: Floats, shares: Floats) -> ByContext:
        """Return the plan that picks by each scenario's total under each of the plans."""
        outcomes = np.nan_to_num(outcomes, posinf=0)  # No plan serves a scenario that one does not.
        weighted = (outcomes - outcomes.min(axis=1, keepdims=True)) * shares[:, None]
        regrets = np.rint(weighted / (weighted.mean() or 1.0) * 10_000).astype(np.int64)
        prior = regrets.mean(axis=0) * len(self.trees) * _SHRINKAGE / (1 - _SHRINKAGE)
        return ByContext(
            fallback=plans[0],
            plans=tuple(plans),
            fills=tuple(self.fills.tolist()),
            trees=self.trees,
            members=tuple(map(_members, self.found, (tree.leaves for tree in self.trees))),
            regrets=tuple(map(tuple, regrets.tolist())),
            prior=tuple(prior.tolist()),
        )


def shrunk(near: Floats, shares: Floats) -> Floats:
    """Return weights for the scenarios that are near, with a little for all the others."""
    near = near * shares
    return np.asarray((1 - _SHRINKAGE) * near / (near.sum() or 1.0) + _SHRINKAGE * shares)


def fills_for(context: Floats) -> Floats:
    """A feature that was missing in training is missing below all values; any other, typical."""
    typical = 2 * np.median(np.nan_to_num(context) / 2, axis=0)  # Whole ones may add up to inf.
    return np.where(np.isnan(context).any(axis=0), -np.inf, typical)


def narrowed(view: Floats, width: int = 32) -> Floats:
    """Keep the principal components of a wide view: a tree's time is proportional to its width."""
    if view.shape[1] <= width:
        return view
    centred = view - view.mean(axis=0)
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -width:])


def _members(found: Ints, count: int) -> tuple[tuple[int, ...], ...]:
    rows = np.argsort(found, kind="stable").tolist()
    ends = np.cumsum(np.bincount(found, minlength=count)).tolist()
    return tuple(tuple(rows[start:end]) for start, end in zip([0, *ends], ends, strict=False))
