"""The default for throughput and profit: the best of several roundings, then local search."""

import math
from collections.abc import Iterator

import numpy as np

from ...datasets.logs.scenarios import Bools
from ...datasets.progress import task
from .demand import Demand
from .improve import improve
from .lp import EXACT_ENTRIES, Fractional, solve_exactly, solve_lp
from .rounding import Line

ROUNDINGS = 4  # Of each kind.
_TOLERANCE = 1e-9


def best_schedule(demand: Demand, speed: int, rng: np.random.Generator) -> tuple[Bools, float]:
    """Return the cells to send and the LP's bound. Independent stretches are planned apart."""
    parts = list(demand.parts())
    sent, bound = [np.zeros(0, bool)], 0.0
    with task("Planning the sends", len(parts)) as advance:
        for part in parts:
            lp = solve_lp(part, speed)
            sent.append(round_and_improve(part, lp, speed, rng))
            bound += lp.bound
            advance()
    return np.concatenate(sent), bound


def round_and_improve(
    demand: Demand, lp: Fractional, speed: int, rng: np.random.Generator
) -> Bools:
    """Return the best schedule found from the LP's solution. The work ends at the bound."""
    goal = lp.bound * (1 - _TOLERANCE)
    if (demand.profit % 1 == 0).all():
        goal = min(goal, math.floor(lp.bound * (1 + _TOLERANCE)))
    best, most = np.zeros(demand.size, bool), 0.0
    for sent in _candidates(demand, lp, speed, rng):
        if (value := demand.value(sent)) > most:
            best, most = sent, value
        if most >= goal:
            break
    return improve(demand, best, lp.share, speed, goal, rng)


def _candidates(
    demand: Demand, lp: Fractional, speed: int, rng: np.random.Generator
) -> Iterator[Bools]:
    line = Line(demand, lp.share, speed)
    for _ in range(ROUNDINGS):
        yield line.independent(rng).sent(demand)
        yield line.dependent(rng).sent(demand)
    if len(demand.cell) <= EXACT_ENTRIES:
        yield solve_exactly(demand, speed)
