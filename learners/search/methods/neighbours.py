"""The neighbours learner: remember the scenarios, and choose the first probe."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.intervals import ONE_STANDARD_ERROR, difference, mean_interval
from ....features.problem import Problem
from ....features.reservation import reservation_values
from ....policies.search.plans import Neighbours, Plan
from ....policies.search.plans.neighbours import price_signal
from ..method import Candidate, Complexity, Method, Starts
from ..replay.neighbours import walk_neighbours
from ..replay.plans import judged
from ..replay.states import Batch
from ..stopping import edge
from .screening import most_informative_box

# These bound the size of the file and the time of a step.
_MOST_SCENARIOS = 3000
_MOST_CELLS = 250_000
_WINDOW = 400
_SCALE = 1024
_FEW = 200  # With more scenarios, the wide form and the far neighbours only slow a step down.
_OUTGROWN = 200_000  # With more scenarios, a tree does about as well, and is much quicker.
_FORMS = {"near": (0.5, False), "wide": (1.5, False), "signposted": (0.5, True)}

_CHANGES: list[list[dict[str, Any]]] = [
    [{"roots": True}],
    [{"emphasis": tenths} for tenths in (0, 10, 30)],
    [{"pull": share} for share in (0.3, 0.6)],
    [{"discount": tenths} for tenths in (3, 9)],
]


class NeighboursMethod(Method):
    """The neighbours learner, in two forms, and a third on short logs if it is asked for."""

    def candidates(self) -> list[Candidate]:
        if self.scenarios > _OUTGROWN and not self.named:
            return []
        forms = list(_FORMS) if self.named and self.scenarios <= _FEW else ["near", "signposted"]
        terms = self.name, "fitted", Complexity.MODEL
        polish = partial(tuned, seed=self.settings.seed)
        return [
            Candidate(f"neighbours ({form})", *terms, partial(self._fit, form), polish=polish)
            for form in forms
        ]

    def _fit(self, form: str, problem: Problem, _: Starts) -> Neighbours:
        return neighbours(problem, *_FORMS[form], self.settings.seed)


def neighbours(problem: Problem, breadth: float, informative: bool, seed: int = 0) -> Neighbours:
    """Return a plan that weighs about ``breadth`` times the root of the number of scenarios.

    It starts with the box of least reservation value, on costs less each scenario's least; or,
    if ``informative``, with the box that says most about the others.
    """
    if informative:
        first = most_informative_box(problem)
    else:
        first = int(reservation_values(problem, problem.regrets).argmin())
    kept = _remembered(problem, first, seed)
    costs = np.minimum(kept.costs, problem.ceiling)
    prices = [column if np.ptp(column) else column[:1] for column in kept.prices.T]
    count = min(int(breadth * math.sqrt(len(kept))), len(kept) - 1)
    # Prices may be money. If only their proportions count, a change of tariff misleads less.
    # A proportion holds the noise of two prices, so it gets half the ranks.
    relative = not (problem.interruptible or kept.prices_known)
    firsts = kept.prices[:, [first]]
    signals = np.vectorize(price_signal)(kept.prices, firsts, True) if relative else kept.prices
    return Neighbours(
        first=first,
        costs=tuple(map(tuple, costs.T.tolist())),
        prices=tuple(tuple(column.tolist()) for column in prices),
        weights=tuple((kept.weights / kept.weights.max()).tolist()),
        cost_scale=_scale(costs),
        price_scale=() if kept.prices_known else _scale(signals)[:: 1 + relative],
        count=count,
        ceiling=problem.ceiling,
        edge=edge(problem, float(problem.capped.max())),
        window=_WINDOW if len(kept) > _WINDOW else 0,
        nearest=count * 3 // 2 + 1 if len(kept) > _FEW else 0,
        relative=relative,
    )


def tuned(plan: Plan, problem: Problem, seed: int = 0) -> Plan:
    """Try other values for each setting in turn, and keep one that wins by a standard error.

    Each remembered scenario is searched without the help of its own group.
    """
    plan = cast(Neighbours, plan)
    kept = _remembered(problem, plan.first, seed)
    size = plan.window or len(kept)
    if kept.independent <= _FEW or np.bincount(kept.units).max() > size // 4:
        return plan

    def totals(rival: Neighbours) -> Floats:
        walk_neighbours(rival, batch := Batch(kept), np.arange(len(kept)), own=True)
        return np.asarray(judged(batch.best, kept, problem) + batch.paid)

    counts = max(plan.count // 2, 1), min(2 * plan.count, size // 4)
    widths = [{"count": n, "nearest": min(plan.nearest, n * 3 // 2 + 1)} for n in counts]
    best, current = plan, totals(plan)
    for changes in [*_CHANGES, widths]:
        record, start, before = 0.0, best, current
        for change in changes:
            if start.roots and "discount" in change:
                continue
            found = totals(rival := replace(start, **change))
            gains = difference(before, found)
            gain = mean_interval(gains, kept.weights, kept.clusters, ONE_STANDARD_ERROR)
            if gain.low > record:
                record, best, current = gain.low, rival, found
    return best


def _remembered(problem: Problem, first: int, seed: int) -> Problem:
    kept = problem.sample(min(_MOST_SCENARIOS, max(_MOST_CELLS // problem.width, 100)), seed)
    return kept.take(np.argsort(kept.costs[:, first], kind="stable"))


def _scale(values: Floats) -> tuple[float, ...]:
    quantiles = np.quantile(values, np.linspace(0, 1, min(_SCALE, values.size)), method="nearest")
    return tuple(quantiles.tolist())
