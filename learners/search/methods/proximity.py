"""Forest proximity: which scenarios have a like context, and how much that says of their costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem, systematic_sample
from ....policies.search.plans import ByContext, Plan
from ....policies.search.plans.trees import DecisionTree
from ..forests import grow, leaves
from .slices import JITTERS

_SHRINKAGE = 0.1  # The share of weight that goes to all scenarios alike.
_LEAF = 3
_CLEAR = 3.0  # Standard errors.
_TREES_PER_VIEW = 32
_MOST_SCENARIOS = 2000  # With the trees, it bounds the size of the file.
_SCOUTS, _SCOUTED = 12, 1000  # The trees for each half, and the scenarios, of a quick estimate.


@dataclass(frozen=True)
class Proximity:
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
        fills = _fills(context)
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
        proximity = (together / together.sum(axis=1, keepdims=True)).sum(axis=0)
        proximity[anchor] = np.delete(proximity, anchor).max(initial=0) or 1.0
        return np.asarray(proximity)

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


def _fills(context: Floats) -> Floats:
    """Return what a missing feature counts as: -inf if training had gaps, and else the median."""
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


def solo_totals(problem: Problem) -> Floats:
    """Return each box's total by itself, as a share of the dearest run. A failure counts 10."""
    answers = problem.costs < problem.give_up
    runs = problem.prices + np.where(answers, problem.regrets, 0)
    return np.where(answers, runs / (float(runs.max()) or 1.0), 10.0)


def importance(problem: Problem) -> Floats:
    """Return how much each scenario matters to a choice of box: little, if all fare alike."""
    return np.asarray(np.sqrt(solo_totals(problem).std(axis=1) + 0.01))


def importance_sample(
    problem: Problem, rng: np.random.Generator, size: int = _MOST_SCENARIOS
) -> Problem:
    """Return at most about ``size`` scenarios to stand for all, favouring the important ones."""
    if len(problem) <= size:
        return problem
    wanted = problem.shares * importance(problem) ** 2
    chances = np.minimum(wanted / wanted.sum() * size, 1)
    for _ in range(4):  # Scenarios that are sure to be drawn leave room for more of the others.
        chances = np.minimum(chances * size / chances.sum(), 1)
    rows = systematic_sample(chances, rng)
    return replace(problem.take(rows), weights=problem.weights[rows] / chances[rows])


def runtime_proximity(problem: Problem, context: Floats, seed: int) -> Proximity:
    """Grow a forest on three views, since no one of them is best on all logs.

    They are the logarithms of the totals; the same, with less say for how hard the scenario is;
    and the plain totals, which are mostly about which boxes fail.
    """
    totals = solo_totals(problem)
    logs, plain = np.log(totals + 0.01), np.minimum(totals, 3)
    views = logs, _centred(logs, 0.5), _centred(plain, 0.8)
    narrow, alike = [narrowed(view) for view in views], np.ones(len(problem))
    return Proximity.of(context, narrow, alike, seed, _TREES_PER_VIEW, **_options(context))


def jitter_within(proximity: Proximity, problem: Problem) -> float:
    """Return the jitter for running times: their spread among scenarios that share a leaf."""
    timed = (problem.costs < problem.give_up) & (problem.prices > 0)
    logs = np.log(np.where(timed, problem.prices, np.nan))
    found = proximity.found[-1]
    rows = np.argsort(found, kind="stable")
    gaps = np.diff(logs[rows], axis=0)[np.diff(found[rows]) == 0]
    gaps = gaps[~np.isnan(gaps)]
    spread = math.sqrt(float(np.mean(gaps**2))) if len(gaps) else math.inf
    return min(max(spread, JITTERS["tight"]), JITTERS["loose"])


def explained(problem: Problem, context: Floats, seed: int) -> tuple[float, float]:
    """Return how well the context predicts the differences between boxes, as a correlation.

    Picking by such a prediction gains about that share of what knowing the best box would. Each
    half of the scenarios predicts the other. The second figure is the evidence that there is any
    correlation, in standard errors.
    """
    rng = np.random.default_rng(seed)
    some = importance_sample(replace(problem, context=context, priced=None), rng, _SCOUTED)
    assert some.context is not None
    first = rng.permutation(some.units.max() + 1)[some.units] % 2 == 0
    if first.all():
        return 0.0, 0.0
    inputs = np.where(np.isnan(some.context), _fills(some.context), some.context)
    truth = narrowed(_centred(np.log(solo_totals(some) + 0.01), 1), 8)
    guess = np.zeros_like(truth)
    for half in first, ~first:
        truth[half] -= truth[half].mean(axis=0)
        known, alike = truth[half], np.ones(half.sum())
        for tree in grow(inputs[half], known, alike, seed, _SCOUTS, **_options(context)):
            found, sums = leaves(tree, inputs), np.zeros((tree.leaves, known.shape[1]))
            np.add.at(sums, found[half], known)
            guess[~half] += (sums / np.bincount(found[half])[:, None])[found[~half]]
    products = np.bincount(some.units, (guess * truth).sum(axis=1))
    agreement, scale = float(products.sum()), float((guess**2).sum() * (truth**2).sum())
    if agreement <= 0 or scale <= 1e-12:
        return 0.0, 0.0
    # Each pair of like scenarios counts in both directions, which doubles the variance.
    return agreement / math.sqrt(scale), agreement / math.sqrt(2 * float(products @ products))


def is_informative(problem: Problem, seed: int) -> bool:
    """Whether the context, free or not, clearly tells the boxes apart."""
    context = problem.context if problem.priced is None else problem.priced.sealed
    if context is None or not context.shape[1]:
        return False
    return explained(problem, context, seed)[1] > _CLEAR


def _centred(view: Floats, share: float) -> Floats:
    return np.asarray(view - share * view.mean(axis=1, keepdims=True))


def _options(context: Floats) -> dict[str, float]:
    return {"min_samples_leaf": _LEAF, "max_features": min(2 / math.sqrt(context.shape[1]), 1.0)}


def cost_profiles(problem: Problem) -> Floats:
    """Return what the forest sorts scenarios by: each box's total, on a scale with short tails."""
    alone = np.minimum(problem.capped + problem.prices, problem.ceiling)
    # Prices keep their level, which sets limits; the level of the costs changes no decision.
    least = problem.capped.min(axis=1, keepdims=True)
    alone = np.maximum(alone - np.where(least < problem.ceiling, least, problem.cost_range[0]), 0)
    return narrowed(_centred(np.log(alone / (float(alone.max()) or 1.0) + 0.001), 0.5))
