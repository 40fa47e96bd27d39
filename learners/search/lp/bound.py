"""A lower bound on every policy with one fixed order, no context and no cut-offs."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Self

from ....features.problem import Problem
from ....policies.common.description import Described
from ....policies.common.words import figure
from .exact import count_pairs, solve_exact
from .excess import Excess, serves_none
from .fast import solve_fast
from .program import Program, Solution
from .relaxations import slot_program, time_program
from .solving import check_settings

LEAST_GAP = 1e-9  # A gap this small counts as closed.
_FEW_PAIRS = 30_000  # HiGHS needs a few seconds for these.
_ITERATIONS_BEFORE_HIGHS = 1_000
_WORK_WITHOUT_CLOCK = 3e9  # About half a minute.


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


def spa_bound(
    problem: Problem, gap: float = 0.01, solver: str = "auto", time_limit: float | None = None
) -> Bound:
    """Bracket the optimum of LP-SPA on the scenarios that can be served; inf if there are none.

    With unequal prices there are two relaxations, and this brackets the higher optimum.
    Source: Chawla et al. (2019), Section 3.3.
    """
    check_settings(solver, gap, time_limit)
    start, seconds = time.monotonic(), math.inf if time_limit is None else time_limit
    served = problem.served()
    if serves_none(served):
        return Bound(math.inf, math.inf, gap=0.0, reached=True, unserved=1.0)
    excess, wanted = Excess.of(served), max(gap, LEAST_GAP)
    lower = upper = 0.0
    relaxations: list[Callable[[Excess], Program]]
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
        unserved=float(1 - served.weights.sum() / problem.weights.sum()),
    )


def _is_small(program: Program) -> bool:
    return len(program.cells.boxes) <= _FEW_PAIRS and count_pairs(program) <= _FEW_PAIRS


def solve_to_gap(
    program: Program, gap: float, solver: str, deadline: float = math.inf, known: float = 0.0
) -> Solution:
    """Work until the gap is reached or time is up; with no deadline, for about half a minute."""
    if solver == "exact":
        return solve_exact(program, deadline) or solve_fast(program, gap, deadline=deadline)
    if solver == "auto" and _is_small(program):
        # The last digits come slowly to a first-order method, and at once to the simplex method.
        found = solve_fast(program, gap, _ITERATIONS_BEFORE_HIGHS, deadline, known)
        if max(found.lower, known) >= (1 - gap) * found.upper or time.monotonic() >= deadline:
            return found
        return solve_exact(program, deadline) or found
    affordable = program.affordable_iterations(_WORK_WITHOUT_CLOCK, least=200, most=10_000)
    iterations = affordable if math.isinf(deadline) else math.inf
    return solve_fast(program, gap, iterations, deadline, known)
