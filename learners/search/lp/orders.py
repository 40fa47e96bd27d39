"""The learners lp-spa, lp-na and mssc. Each returns every column number once."""

import math
import warnings

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.common.errors import DataWarning
from .bound import LEAST_GAP, solve_to_gap
from .cover import Covering, Order
from .excess import Excess
from .fast import solve_fast
from .knapsacks import purchases
from .program import Program
from .regions import by_median_slot
from .relaxations import set_program, slot_program
from .solving import check_settings

# The last has the proof. The others usually do better, and keeping the best loses nothing.
_ALPHAS = (1.0, 1.5, 2.0, 3.0, 3 + 2 * math.sqrt(2))
_RADII = (0, 0.5, 1, 2, 4, 8, 16, 32)  # In probes.
_DRAWS = 32
_MOST_DELAYS = 1_000_000
GAP = 0.01  # Of an LP whose ratio is relied on.
_WORK = 6e6  # About a tenth of a second, counted without a clock so that orders repeat.


def lp_spa_order(problem: Problem, solver: str = "auto", gap: float | None = None) -> Order:
    """Solve LP-SPA, call a box good where it costs little more than the LP pays, and cover.

    Guarantee: with one price, and stopping in hindsight, at most 3 + 2 sqrt(2) times the value of
    the LP solution, both counted above each scenario's least cost.
    Source: Chawla et al. (2019), Section 5.
    """
    excess = Excess.of(problem).on_grid()
    covering, program = Covering(excess), slot_program(excess, _MOST_DELAYS)
    x = _solve(program, solver, gap)
    if not x.size:
        return covering.complete([])
    chosen = _mean_chosen_costs(program, x, covering)
    covers = [covering.cover(alpha * chosen * (1 + 1e-9)) for alpha in _ALPHAS]
    as_solved = covering.complete(program.columns[by_median_slot(x)].tolist())
    return covering.cheapest([*covers, as_solved])


def lp_na_order(
    problem: Problem, seed: int = 0, solver: str = "auto", gap: float | None = None
) -> Order:
    """Solve LP-NA, draw boxes without replacement in proportion to x, and keep the best draw.

    Guarantee: with known prices, and stopping in hindsight, one draw is expected to cost at most
    the value of the LP solution, whose optimum no fixed set beats.
    Source: Chawla et al. (2019), Section 4.1.
    """
    excess = Excess.of(problem).on_grid()
    covering = Covering(excess)
    program, x = set_program(excess), np.zeros(excess.width)
    x[program.columns] = _solve(program, solver, gap)[:, 0]
    opened = np.flatnonzero(x > 1e-3 / len(x))
    # The order in which exponential clocks of rate x ring is a draw without replacement.
    clocks = np.random.default_rng(seed).exponential(size=(_DRAWS, len(opened)))
    clocks[0] = 1  # The likeliest draw: the highest x first.
    draws = opened[np.argsort(clocks / x[opened], kind="stable")]
    rest = [box for box in covering.complete(opened.tolist()) if box not in opened]
    best = covering.cheapest((*draw, *rest) for draw in draws.tolist())
    return covering.complete(best)


def mssc_order(problem: Problem) -> Order:
    """Order boxes by the greedy for min-sum set cover, without any LP.

    A box is good where it is within a radius of the scenario's least cost. Several radii are
    tried; on a pass-or-fail log they all give the same sets.
    Guarantee: on such a log with one price, at most 4 times the probes of the best order.
    """
    excess = Excess.of(problem).on_grid()
    covering = Covering(excess)
    return covering.cheapest(covering.cover(radius) for radius in _RADII)


def _solve(program: Program, solver: str, gap: float | None) -> Floats:
    """Reach the gap, or warn. Only "auto" with no gap may stop sooner, as one start among many."""
    if gap is None and solver == "auto":
        return solve_fast(program, GAP, program.affordable_iterations(_WORK, least=24, most=300)).x
    gap = GAP if gap is None else gap
    check_settings(solver, gap)
    gap = max(gap, LEAST_GAP)
    found = solve_to_gap(program, gap, solver)
    if found.lower < (1 - gap) * found.upper:
        warnings.warn(
            f"The LP stopped at a gap of {1 - found.lower / found.upper:.3g}, short of {gap:.3g}, "
            "and the order's proven ratio loosens by as much. Use the solver 'exact', or fewer "
            "scenarios.",
            DataWarning,
            stacklevel=3,
        )
    return found.x


def _mean_chosen_costs(program: Program, x: Floats, covering: Covering) -> Floats:
    """Return what each scenario pays under ``x`` for the box chosen, apart from its probes."""
    scenarios, count = program.scenarios, len(covering.settled)
    bought = purchases(program, x)
    costs = covering.excess[scenarios, program.columns[program.cells.boxes]]
    chosen = np.bincount(scenarios, bought * costs, count)
    rest = np.maximum(1 - np.bincount(scenarios, bought, count), 0)
    # The other fallback is to probe everything, which ends on the least cost.
    settles = covering.settled <= program.cells.fallbacks
    return np.asarray(chosen + rest * np.where(settles, covering.settled, 0))
