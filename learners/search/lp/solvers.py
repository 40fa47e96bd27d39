"""The two solvers of a linear program, and the choice between them. The exact one is HiGHS.

The fast one is a primal-dual method with restarts: mirror ascent on x, a proximal step on the
scenarios' levels. After each round, the mean x gives an upper bound and the mean levels a lower
one. Both hold whatever the step sizes, which decide only how soon they meet.
Cost: O(m n + n^2) an iteration for m scenarios and n boxes at one price.
"""

import math
import os
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from ....datasets.logs.scenarios import Ints
from ....datasets.progress import Mapper
from ....policies.common.errors import InputError
from .primal_dual import EXACT, Knapsacks, Schedules, Sets
from .program import LinearProgram, LpSolution

LEAST_GAP = 1e-9  # A gap this small counts as closed.
_FEW_PAIRS = 30_000  # HiGHS needs a few seconds for these.
_ITERATIONS_BEFORE_HIGHS = 1_000
_WORK_WITHOUT_CLOCK = 3e9  # About half a minute.
_MOST_PAIRS = 500_000  # HiGHS needs minutes for these.
_SHORTEST_ROUND = 8


def solve_to_gap(
    program: LinearProgram, gap: float, solver: str, deadline: float = math.inf, known: float = 0.0
) -> LpSolution:
    """Work until the gap is reached or time is up; with no deadline, for about half a minute."""
    if solver == "exact":
        return solve_exact(program, deadline) or solve_fast(program, gap, deadline=deadline)
    is_small = len(program.cells.boxes) <= _FEW_PAIRS and solver == "auto"
    if is_small and _useful_slots(program).sum() <= _FEW_PAIRS:
        # The last digits come slowly to a first-order method, and at once to the simplex method.
        found = solve_fast(program, gap, _ITERATIONS_BEFORE_HIGHS, deadline, known)
        if max(found.lower, known) >= (1 - gap) * found.upper or time.monotonic() >= deadline:
            return found
        return solve_exact(program, deadline) or found
    affordable = program.affordable_iterations(_WORK_WITHOUT_CLOCK, least=200, most=10_000)
    iterations = affordable if math.isinf(deadline) else math.inf
    return solve_fast(program, gap, iterations, deadline, known)


def solve_exact(program: LinearProgram, deadline: float = math.inf) -> LpSolution | None:
    """Return an optimal solution, or None if ``time.monotonic`` reaches ``deadline`` first."""
    cells, depths = program.cells, _useful_slots(program)
    pairs = int(depths.sum())
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"The exact solver takes at most {_MOST_PAIRS:,} variables, and {len(cells.shares):,} "
            f"scenarios of {program.shape[0]:,} boxes need {pairs:,}. Use the solver 'auto', or "
            "fewer scenarios."
        )
    idle = program.idle_value
    if not pairs:
        return LpSolution(np.zeros(program.shape), idle, idle)
    # HiGHS's tolerances are absolute, so it works in a unit near the optimum.
    scale = math.sqrt(idle) * math.sqrt(max(program.clairvoyant_value, 1e-6 * idle))

    import cvxpy as cp

    cell = np.repeat(np.arange(len(depths)), depths)
    slot = np.arange(pairs) - np.repeat(np.cumsum(depths) - depths, depths)
    scenario = program.scenarios[cell]
    costs = cells.costs[cell] + cells.delays[cells.runs[cell] + slot]
    count = len(cells.shares)
    weights = cells.shares * count / scale

    x = cp.Variable(program.shape, bounds=[0, 1])
    z, rest = cp.Variable(pairs, nonneg=True), cp.Variable(count, nonneg=True)
    bought = sparse.csr_array((np.ones(pairs), (scenario, np.arange(pairs))), (count, pairs))
    total = (weights[scenario] * costs) @ z + (weights * cells.fallbacks) @ rest
    rules = [z <= x[cells.boxes[cell], slot], bought @ z + rest == 1]
    if program.room is not None:
        rules += [(program.sizes @ x) / program.room <= 1, x.sum(axis=1) <= 1]
    else:
        total += (program.sizes * count / scale) @ x[:, 0]
    model = cp.Problem(cp.Minimize(total), rules)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The status says so too.
        model.solve(solver=cp.HIGHS, time_limit=max(deadline - time.monotonic(), 0.0))
    if model.status == cp.USER_LIMIT:
        return None
    if model.status != cp.OPTIMAL:
        raise InputError(f"HiGHS ended with the status {model.status!r}. Use the solver 'fast'.")
    value = float(model.value) * scale / count
    return LpSolution(np.clip(np.asarray(x.value), 0, 1), value, value)


def _useful_slots(program: LinearProgram) -> Ints:
    """Return, for each cell, the number of slots in which it beats the fallback."""
    knapsacks = Knapsacks(program)
    knapsacks.gains_at(program.cells.fallbacks)
    return knapsacks.depths.astype(np.int64)


def solve_fast(
    program: LinearProgram,
    gap: float,
    max_iterations: float = math.inf,
    deadline: float = math.inf,
    known: float = 0.0,
) -> LpSolution:
    """Improve both bounds until they are within ``gap`` of the upper one, or a limit is reached.

    ``deadline`` is a reading of ``time.monotonic``. ``known`` is a lower bound from elsewhere,
    which ends the work early if this program cannot beat it.
    """
    if not len(program.columns):
        return LpSolution(np.zeros(program.shape), program.idle_value, program.idle_value)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for found in _rounds(program, pool.map, max_iterations, deadline):
            is_close = max(found.lower, known) >= (1 - gap) * found.upper
            if is_close or found.iterations >= max_iterations or time.monotonic() >= deadline:
                break
    return found


def _rounds(
    program: LinearProgram, mapper: Mapper, max_iterations: float, deadline: float
) -> Iterator[LpSolution]:
    """Yield the best solution and bounds so far: at the start, and then after each round."""
    sizes, room, shares = program.sizes, program.room, program.cells.shares
    region = Sets(sizes) if room is None else Schedules(sizes, room)
    moving, judge = Knapsacks(program, mapper), Knapsacks(program, mapper)
    best = region.repaired(region.x)
    gains = earlier_gains = moving.move(best, EXACT)
    lower, upper = program.clairvoyant_value, moving.mean_level - region.profit(gains, best)
    # The step of the levels is ``reach`` times the best value. Theory allows its product with the
    # step of x to be about 1, but far more is faster until a round stalls.
    reach, step_product = 0.5, 5.0 if room is None else 32.0
    iterations, last_gap, before = 0, math.inf, None
    while True:
        yield LpSolution(best, min(lower, upper), upper, iterations)
        length = min(max(_SHORTEST_ROUND, iterations // 4), max_iterations - iterations)
        # A scenario whose level is high has further to go.
        strides = 0.1 / shares.sum() + 0.9 * moving.levels / (moving.mean_level or 1)
        scale, reaches, made = upper, reach * upper * strides, 0
        sums = [np.zeros_like(each) for each in (region.x, moving.levels, region.duals)]
        while made < length and (not made or time.monotonic() < deadline):
            region.climb(2 * gains - earlier_gains, step_product / (reach * scale))
            earlier_gains, gains = gains, moving.move(region.x, reaches)
            for total, now in zip(sums, (region.x, moving.levels, region.duals), strict=True):
                total += now
            made += 1
        iterations += made
        x, levels, duals = (total / made for total in sums)

        most_profit = region.most_profit(judge.gains_at(levels), duals)
        proven, values = judge.mean_level - most_profit, []
        for offer in region.repaired(x), region.rounded(x):  # The optimum is often a plain order.
            profit = region.profit(judge.move(offer, EXACT), offer)
            values.append(judge.mean_level - profit)
            if values[-1] < upper:
                best, upper = offer, values[-1]
        if values[0] - proven > 0.9 * last_gap:
            step_product = max(0.6 * step_product, 2.0)
        if before is not None:  # The side that went further gets the longer steps.
            level_travel = float((shares * ((levels - before[1]) / scale) ** 2 / strides).sum())
            moves = 4 * (np.sqrt(x) - np.sqrt(before[0])) ** 2
            x_travel = float((region.row_weights * moves.sum(axis=1)).sum())
            if level_travel > 1e-30 and x_travel > 1e-20:
                even = math.sqrt(step_product * level_travel / x_travel)
                reach = min(max(reach**0.75 * even**0.25, 0.02), 1.0)
        lower, last_gap, before = max(lower, proven), values[0] - proven, (x, levels)
