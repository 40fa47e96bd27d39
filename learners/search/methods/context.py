"""The context learner: plans for kinds of scenario, and a forest to pick among them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Order
from ....policies.search.routing import ByContext
from ..method import Candidate, Method, Starts, Tier
from ..replay.plans import totals
from .asking import asking
from .forests import grow, leaves
from .local_search import local_search
from .slices import BLURS, Timings
from .stopping import RULES, unlimited

_SHRINKAGE = 0.1  # The share of weight that goes to all scenarios alike.
_ROWS_PER_PLAN = 400
_WORK_PER_PLAN = 1_000_000  # Of the local search.
# These bound the size of the file.
_MOST_MEMBERS = 200_000
_MOST_REGRETS = 300_000


class Context(Method):
    """Asked for by name, it also puts up a plan for the searches that are given no context."""

    @property
    def rule(self) -> str:
        """The stopping rule. So many plans cannot each carry forests."""
        return "threshold" if self.rules[0] == "fitted" else self.rules[0]

    def candidates(self) -> list[Candidate]:
        forms = asking(self.forms(), self.priced) if self.priced else self.forms()
        if not self.named:
            return forms if self.has_context or self.priced else []
        if not (self.has_context or self.priced):
            raise InputError(
                "The context learner needs a context with a column that varies. "
                "Give --context FILE (context=), or choose another learner."
            )
        plain = self.candidates_of("slices") or self.candidates_of("local-search")
        return [plain[0], *forms]

    def forms(self) -> list[Candidate]:
        """List the candidates that read the context."""
        return [
            Candidate(name, self.name, self.rule, Tier.CONTEXT, partial(self._fit, fine))
            for name, fine in (("context (fine)", True), ("context (coarse)", False))
        ]

    def _fit(self, fine: bool, problem: Problem, _: Starts) -> ByContext:
        stop, seed = RULES[self.rule], self.settings.seed
        blur, rng = BLURS["loose" if fine else "tight"], np.random.default_rng(seed)
        timings = Timings.of(problem, blur, rng) if self.settings.interruptible else None

        def plan(sample: Problem) -> Order:
            if timings:
                return replace(timings, problem=sample).schedule(stop)
            return stop(sample, unlimited(local_search(sample, work=_WORK_PER_PLAN)))

        copies = timings.problem if timings else replace(problem, context=None)
        return by_context(problem, copies, plan, fine, seed)


def by_context(
    problem: Problem, copies: Problem, fit: Callable[[Problem], Order], fine: bool, seed: int = 0
) -> ByContext:
    """Fit a plan to the neighbourhood of each of some scenarios, and learn when to use which.

    Args:
        copies: The scenarios on which plans are fitted and judged: those of ``problem``, or
            several blurred copies of them, one block after the other.
        fit: Makes one plan from weighted scenarios.
        fine: Small leaves and many plans, for a context that says much. Otherwise large and few.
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
        count=min(100 if fine else 40, max(_MOST_MEMBERS // size, 10)),
        min_samples_leaf=max(3, size // 800) if fine else max(3, round(math.sqrt(size) / 2)),
        max_features=max(1 / 3, min(1.0, 3 / inputs.shape[1])),
    )
    found = np.array([leaves(tree, inputs) for tree in trees])
    # Scenarios that share every leaf would give the same plan.
    distinct = np.unique(found, axis=1, return_index=True)[1]
    wanted = min(160 if fine else 48, _MOST_REGRETS // size)
    anchors = rng.choice(distinct, min(len(distinct), max(wanted, 8)), replace=False)
    plans = [fit(copies.thinned(10 * _ROWS_PER_PLAN, rng))]
    for anchor in anchors:
        near = np.resize(_neighbourhood(found, anchor), len(copies)) * copies.shares
        weights = (1 - _SHRINKAGE) * near / near.sum() + _SHRINKAGE * copies.shares
        plans.append(fit(copies.thinned(_ROWS_PER_PLAN, rng, weights)))
    plans = list(dict.fromkeys(plans))
    outcomes = [totals(plan, copies).reshape(-1, size).mean(axis=0) for plan in plans]
    regrets = _regrets(np.column_stack(outcomes), problem.shares)
    return ByContext(
        fallback=plans[0],
        plans=tuple(plans),
        fills=tuple(fills.tolist()),
        trees=trees,
        members=tuple(_members(row, tree.leaves) for row, tree in zip(found, trees, strict=True)),
        regrets=tuple(map(tuple, regrets.tolist())),
        prior=tuple((regrets.mean(axis=0) * len(trees) * _SHRINKAGE / (1 - _SHRINKAGE)).tolist()),
    )


def _fills(context: Floats) -> Floats:
    """A feature that was missing in training is missing below all values; any other, typical."""
    typical = 2 * np.median(np.nan_to_num(context) / 2, axis=0)  # Whole ones may add up to inf.
    return np.where(np.isnan(context).any(axis=0), -np.inf, typical)


def _profiles(problem: Problem) -> Floats:
    """Return what the forest sorts scenarios by: each box's total, on a scale with short tails."""
    alone = np.minimum(problem.capped + problem.prices, problem.ceiling)
    # Prices keep their level, which sets limits; the level of the costs changes no decision.
    least = problem.capped.min(axis=1, keepdims=True)
    alone = np.maximum(alone - np.where(least < problem.ceiling, least, problem.cost_range[0]), 0)
    profiles = np.log(alone + (float(alone.max()) or 1.0) / 1000)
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
    weighted: Floats = (outcomes - outcomes.min(axis=1, keepdims=True)) * shares[:, None]
    return np.asarray(np.rint(weighted / (weighted.mean() or 1.0) * 10_000), dtype=np.int64)


def _members(found: Ints, count: int) -> tuple[tuple[int, ...], ...]:
    rows = np.argsort(found, kind="stable").tolist()
    ends = np.cumsum(np.bincount(found, minlength=count)).tolist()
    return tuple(tuple(rows[start:end]) for start, end in zip([0, *ends], ends, strict=False))
