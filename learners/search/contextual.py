"""The context learner: a library of plans for kinds of scenario, and a forest to pick among them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...datasets.table import Floats, Ints
from ...features.problem import Problem
from ...policies.plans import Order
from ...policies.routing import ByContext
from .forests import grow, leaves
from .orders import local_search
from .slices import Timings
from .stopping import thresholds, unlimited
from .walks import totals

_SHRINKAGE = 0.1  # The share of weight that goes to all scenarios alike.
_ROWS_PER_PLAN = 400
_PLAN_WORK = 1_000_000
# These bound the size of the file.
_MOST_MEMBERS = 200_000
_MOST_REGRETS = 300_000


def by_context(
    problem: Problem,
    fine: bool,
    blur: float | None,
    rule: Callable[..., Order] = thresholds,
    seed: int = 0,
) -> ByContext:
    """Fit a plan to the neighbourhood of each of some scenarios, and learn when to use which.

    Args:
        fine: Small leaves and many plans, for a context that says much. Otherwise large and few.
        blur: Makes the plans time slices, blurred by so much. With None they are orders.
    """
    assert problem.context is not None
    rng, size = np.random.default_rng(seed), len(problem)
    fills = _fills(problem.context)
    inputs = np.where(np.isnan(problem.context), fills, problem.context)
    trees = grow(
        inputs,
        _profiles(problem),
        problem.shares,
        seed,
        n_estimators=min(100 if fine else 40, max(_MOST_MEMBERS // size, 10)),
        min_samples_leaf=max(3, size // 800) if fine else max(3, round(math.sqrt(size) / 2)),
        max_features=max(1 / 3, min(1.0, 3 / inputs.shape[1])),
    )
    found = np.array([leaves(tree, inputs) for tree in trees])
    # Scenarios that share every leaf would give the same plan.
    distinct = np.unique(found, axis=1, return_index=True)[1]
    wanted = min(160 if fine else 48, _MOST_REGRETS // size)
    anchors = rng.choice(distinct, min(len(distinct), max(wanted, 8)), replace=False)
    library = _Library(problem, blur, rule, rng)
    plans = [library.plan(np.ones(size), 10 * _ROWS_PER_PLAN)]
    plans += [library.plan(_neighbourhood(found, anchor), _ROWS_PER_PLAN) for anchor in anchors]
    plans = list(dict.fromkeys(plans))
    regrets = _regrets(np.column_stack([library.totals(plan) for plan in plans]), problem.shares)
    return ByContext(
        fallback=plans[0],
        plans=tuple(plans),
        fills=tuple(fills.tolist()),
        trees=trees,
        members=tuple(_members(row, tree.leaves) for row, tree in zip(found, trees, strict=True)),
        regrets=tuple(map(tuple, regrets.tolist())),
        prior=tuple((regrets.mean(axis=0) * len(trees) * _SHRINKAGE / (1 - _SHRINKAGE)).tolist()),
    )


class _Library:
    """Fits plans to reweighted scenarios, and replays them on all."""

    def __init__(
        self,
        problem: Problem,
        blur: float | None,
        rule: Callable[..., Order],
        rng: np.random.Generator,
    ) -> None:
        self._timings = (
            None if blur is None else Timings.of(replace(problem, context=None), blur, rng)
        )
        self._problem = self._timings.problem if self._timings else replace(problem, context=None)
        self._copies = len(self._problem) // len(problem)
        self._rule, self._rng = rule, rng

    def plan(self, likeness: Floats, rows: int) -> Order:
        shares = self._problem.shares
        near = np.tile(likeness, self._copies) * shares
        weights = (1 - _SHRINKAGE) * near / near.sum() + _SHRINKAGE * shares
        sample = self._problem.thinned(rows, self._rng, weights)
        if self._timings:
            return replace(self._timings, problem=sample).schedule(self._rule)
        return self._rule(sample, unlimited(local_search(sample, work=_PLAN_WORK)))

    def totals(self, plan: Order) -> Floats:
        return np.asarray(totals(plan, self._problem).reshape(self._copies, -1).mean(axis=0))


def _fills(context: Floats) -> Floats:
    """A feature that was missing in training is missing below all values; any other, typical."""
    return np.where(
        np.isnan(context).any(axis=0), -np.inf, np.median(np.nan_to_num(context), axis=0)
    )


def _profiles(problem: Problem) -> Floats:
    """Return what the forest sorts scenarios by: each box's total, on a scale with short tails."""
    alone = np.minimum(problem.capped + problem.prices, problem.ceiling)
    # Prices keep their level, which sets limits; the level of the costs changes no decision.
    least = problem.capped.min(axis=1, keepdims=True)
    alone -= np.where(least < problem.ceiling, least, problem.cost_range[0])
    profiles = np.log(np.maximum(alone, 0) + (float(alone.max()) or 1.0) / 1000)
    profiles -= profiles.mean(axis=1, keepdims=True) / 2
    if problem.width <= 32:
        return np.asarray(profiles)
    # The time to grow a tree is proportional to the number of targets.
    centred = profiles - profiles.mean(axis=0)
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -32:])


def _neighbourhood(found: Ints, anchor: int) -> Floats:
    """Return how much each other scenario shares the anchor's leaves."""
    together = found == found[:, [anchor]]
    likeness = (together / together.sum(axis=1, keepdims=True)).sum(axis=0)
    likeness[anchor] = np.delete(likeness, anchor).max(initial=0) or 1.0
    return np.asarray(likeness)


def _regrets(outcomes: Floats, shares: Floats) -> Ints:
    outcomes = np.nan_to_num(outcomes, posinf=0)  # No plan serves a scenario that one does not.
    weighted = (outcomes - outcomes.min(axis=1, keepdims=True)) * shares[:, None]
    return np.rint(weighted / (weighted.mean() or 1.0) * 10_000).astype(np.int64)


def _members(found: Ints, count: int) -> tuple[tuple[int, ...], ...]:
    rows = np.argsort(found, kind="stable").tolist()
    ends = np.cumsum(np.bincount(found, minlength=count)).tolist()
    return tuple(tuple(rows[start:end]) for start, end in zip([0, *ends], ends, strict=False))
