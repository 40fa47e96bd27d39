"""The neighbours learner: remember the scenarios, and choose the first probe."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.intervals import ONE_STANDARD_ERROR, difference, mean_interval
from ....features.problem import Problem
from ....features.reservation import SortedCosts
from ....policies.search.plans import Neighbours, Plan
from ....policies.search.plans.neighbours import price_signal
from ..method import Candidate, Complexity, Method, Starts
from ..replay.plans import judged, walk_neighbours
from ..replay.states import Batch
from ..stopping import edge
from .local_search import regrets
from .split_selection import most_informative_box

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
        fits = {form: partial(self._fit, form) for form in _FORMS}
        polish = partial(tuned, seed=self.settings.seed)
        return [
            Candidate(
                f"neighbours ({form})", self.name, "fitted", Complexity.MODEL, fit, polish=polish
            )
            for form, fit in fits.items()
            if form != "wide" or (self.named and self.scenarios <= _FEW)
            if self.named or self.scenarios <= _OUTGROWN
        ]

    def _fit(self, form: str, problem: Problem, _: Starts) -> Neighbours:
        return neighbours(problem, *_FORMS[form], self.settings.seed)


def neighbours(problem: Problem, breadth: float, informative: bool, seed: int = 0) -> Neighbours:
    """Return a plan that weighs about ``breadth`` times the root of the number of scenarios.

    It starts with the box of least reservation value, on costs less each scenario's least; or,
    if ``informative``, with the box that says most about the others.
    """
    values = SortedCosts(regrets(problem), np.inf)
    first = int(values.reservation_values(problem.shares, problem.mean_prices).argmin())
    first = most_informative_box(problem) if informative else first
    highest = float(problem.capped.max())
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
        edge=edge(problem, highest),
        window=_WINDOW if len(kept) > _WINDOW else 0,
        nearest=2 * count if len(kept) > _FEW else 0,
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
    widths = [{"count": n, "nearest": min(plan.nearest, 2 * n)} for n in counts]
    best, current = plan, totals(plan)
    for changes in [*_CHANGES, widths]:
        record, start, before = 0.0, best, current
        for change in changes:
            if start.roots and "discount" in change:
                continue
            found = totals(rival := replace(start, **change))
            gain = mean_interval(
                difference(before, found), kept.weights, kept.clusters, ONE_STANDARD_ERROR
            )
            if gain.low > record:
                record, best, current = gain.low, rival, found
    return best


def _remembered(problem: Problem, first: int, seed: int) -> Problem:
    room = min(_MOST_SCENARIOS, max(_MOST_CELLS // problem.width, 100))
    kept = problem if len(problem) <= room else problem.thinned(room, np.random.default_rng(seed))
    return kept.take(np.argsort(kept.costs[:, first], kind="stable"))


def _scale(values: Floats) -> tuple[float, ...]:
    quantiles = np.quantile(values, np.linspace(0, 1, min(_SCALE, values.size)), method="nearest")
    return tuple(quantiles.tolist())
