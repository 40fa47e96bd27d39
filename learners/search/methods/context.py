"""The context learner: plans for kinds of scenario, and a forest to pick among them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Order
from ....policies.search.routing import ByContext
from ..method import Candidate, Method, Starts, Tier
from ..replay.plans import totals
from ..stopping import RULES, unlimited
from .asking import asking
from .likeness import Likeness, narrowed, shrunk
from .local_search import local_search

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
        forms = self.forms()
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
        forms = [
            Candidate(name, self.name, self.rule, Tier.CONTEXT, partial(self._fit, fine))
            for name, fine in (("context (fine)", True), ("context (coarse)", False))
        ]
        return asking(forms, self.priced) if self.priced else forms

    def _fit(self, fine: bool, problem: Problem, _: Starts) -> ByContext:
        def plan(sample: Problem) -> Order:
            return RULES[self.rule](sample, unlimited(local_search(sample, work=_WORK_PER_PLAN)))

        return by_context(problem, plan, fine, self.settings.seed)


def by_context(
    problem: Problem, fit: Callable[[Problem], Order], fine: bool, seed: int = 0
) -> ByContext:
    """Fit a plan to the neighbourhood of each of some scenarios, and learn when to use which.

    Args:
        fit: Makes one plan from weighted scenarios.
        fine: Small leaves and many plans, for a context that says much. Otherwise large and few.
    """
    assert problem.context is not None
    rng, size, plain = np.random.default_rng(seed), len(problem), replace(problem, context=None)
    likeness = Likeness.of(
        problem.context,
        [_profiles(problem)],
        problem.shares,
        seed,
        count=min(100 if fine else 40, max(_MOST_MEMBERS // size, 10)),
        min_samples_leaf=max(3, size // 800) if fine else max(3, round(math.sqrt(size) / 2)),
        max_features=max(1 / 3, min(1.0, 3 / problem.context.shape[1])),
    )
    distinct, wanted = likeness.distinct, min(160 if fine else 48, _MOST_REGRETS // size)
    anchors = rng.choice(distinct, min(len(distinct), max(wanted, 8)), replace=False)
    plans = [fit(plain.thinned(10 * _ROWS_PER_PLAN, rng))]
    for anchor in anchors:
        weights = shrunk(likeness.near(anchor), plain.shares)
        plans.append(fit(plain.thinned(_ROWS_PER_PLAN, rng, weights)))
    plans = list(dict.fromkeys(plans))
    outcomes = np.column_stack([totals(plan, plain) for plan in plans])
    return likeness.router(plans, outcomes, problem.shares)


def _profiles(problem: Problem) -> Floats:
    """Return what the forest sorts scenarios by: each box's total, on a scale with short tails."""
    alone = np.minimum(problem.capped + problem.prices, problem.ceiling)
    # Prices keep their level, which sets limits; the level of the costs changes no decision.
    least = problem.capped.min(axis=1, keepdims=True)
    alone = np.maximum(alone - np.where(least < problem.ceiling, least, problem.cost_range[0]), 0)
    profiles = np.log(alone / (float(alone.max()) or 1.0) + 0.001)
    profiles -= profiles.mean(axis=1, keepdims=True) / 2
    return narrowed(profiles)
