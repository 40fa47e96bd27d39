"""A lower bound on every policy with one fixed order, no context and no cut-offs."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from ....features.problem import Problem
from ....policies.common.description import Described
from ....policies.common.words import figure
from .program import Excess, LinearProgram, slot_program, time_program
from .solvers import LEAST_GAP, solve_to_gap


@dataclass(frozen=True, repr=False)
class Bound(Described):
    """A bracket around the optimum of LP-SPA, which no fixed order beats on the given scenarios.

    Attributes:
        lower: No policy with one fixed order has a lower mean total.
        upper: The value of a feasible solution of the LP. It is not the total of any policy.
        gap: (upper - lower) / (upper - the mean of each scenario's least cost).
        reached: Whether ``gap`` is as small as was asked.
        unserved: The share of scenarios left out, since no box serves them and none may give up.
        maximize: Whether these are rewards. Then it is ``upper`` that no fixed order exceeds.
    """

    lower: float
    upper: float
    gap: float
    reached: bool
    unserved: float = 0.0
    maximize: bool = False

    _brief = "lower", "upper", "reached"

    def _blocks(self) -> Iterator[str]:
        limit = f"above {figure(self.upper)}" if self.maximize else f"below {figure(self.lower)}"
        yield f"On these scenarios, no fixed order has a mean total {limit}."
        yield "That assumes no context, no cut-offs, and that no box is passed over."
        yield f"The LP's optimum lies between {figure(self.lower)} and {figure(self.upper)}."
        if self.unserved:
            yield f"{figure(100 * self.unserved, 3)}% of them are left out, as no box serves them."

    def _json(self) -> dict[str, object]:
        return asdict(self)

    def as_rewards(self) -> Self:
        """Return the bound in the sign of a user who maximises."""
        return replace(self, lower=0.0 - self.upper, upper=0.0 - self.lower, maximize=True)


NONE_SERVED = Bound(math.inf, math.inf, gap=0.0, reached=True, unserved=1.0)


def unserved_share(problem: Problem) -> float:
    """Return the share of the scenarios in which every search has an infinite total."""
    served = np.isfinite(problem.cheapest(problem.costs))
    return float(1 - problem.weights[served].sum() / problem.weights.sum())


def spa_bound(
    problem: Problem, gap: float = 0.01, solver: str = "auto", time_limit: float | None = None
) -> Bound:
    """Bracket the optimum of LP-SPA on the scenarios that can be served; inf if there are none.

    With unequal prices there are two relaxations, and this brackets the higher optimum.
    Source: Chawla et al. (2019), Section 3.3.
    """
    start, seconds = time.monotonic(), math.inf if time_limit is None else time_limit
    if (unserved := unserved_share(problem)) == 1:
        return NONE_SERVED
    excess, wanted = Excess.of(problem), max(gap, LEAST_GAP)
    lower = upper = 0.0
    relaxations: list[Callable[[Excess], LinearProgram]]
    relaxations = [slot_program] if excess.one_price else [slot_program, time_program]
    for turn, relax in enumerate(relaxations, start=1):
        deadline = start + seconds * turn / len(relaxations)
        found = solve_to_gap(relax(excess), wanted, solver, deadline, lower)
        lower, upper = max(lower, found.lower), max(upper, found.upper)
    return Bound(
        lower=excess.least + lower,
        upper=excess.least + upper,
        gap=(upper - lower) / upper if upper > lower else 0.0,
        reached=lower >= (1 - wanted) * upper,
        unserved=unserved,
    )
