"""A lower bound on every policy with one fixed order, no context and no cut-offs."""

import time
from dataclasses import dataclass

from ...features.problem import Problem
from .exact import solve_exact
from .excess import Excess
from .fast import solve_fast
from .program import spa_program
from .solving import check_settings


@dataclass(frozen=True)
class Bound:
    """The optimum of LP-SPA lies between ``lower`` and ``upper``."""

    lower: float
    upper: float
    gap: float
    reached: bool


def spa_bound(
    problem: Problem, gap: float = 0.01, solver: str = "auto", time_limit: float | None = None
) -> Bound:
    """Bracket the optimum of LP-SPA on the scenarios that can be served."""
    check_settings(solver, gap)
    excess = Excess.of(problem)
    program = spa_program(excess)
    deadline = None if time_limit is None else time.monotonic() + time_limit
    exact = solve_exact(program, time_limit) if solver == "exact" else None
    found = exact or solve_fast(program, gap, 5000, deadline)
    return Bound(
        excess.least + found.lower, excess.least + found.upper, found.gap, found.gap <= gap
    )
