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
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....datasets.logs.scenarios import Floats, Ints
from ....policies.common.errors import InputError
from ..workers import Mapper
from . import SOLVERS
from .primal_dual import EXACT, Knapsacks, Schedules, Sets
from .program import LinearProgram, LpSolution

LEAST_GAP = 1e-9  # A gap this small counts as closed.
_FEW_PAIRS = 30_000  # HiGHS needs a few seconds for these.
_ITERATIONS_BEFORE_HIGHS = 1_000
_WORK_WITHOUT_CLOCK = 3e9  # About half a minute.
_MOST_PAIRS = 500_000  # HiGHS needs minutes for these.
_SHORTEST_ROUND = 8


def check_settings(solver: str, gap: float, time_limit: float | None = None) -> None:
    """Refuse a solver, a gap or a time limit that means nothing."""
    if solver not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}; got {solver!r}.")
    if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise InputError(f"gap must be at least 0 and below 1; got {gap!r}. For 1%, give 0.01.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be seconds, at least 0, or None; got {time_limit!r}.")


def solve_to_gap(
    program: LinearProgram, gap: float, solver: str, deadline: float = math.inf, known: float = 0.0
) -> LpSolution:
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


def _is_small(program: LinearProgram) -> bool:
    return len(program.cells.boxes) <= _FEW_PAIRS and _useful_slots(program).sum() <= _FEW_PAIRS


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
        solver = _Solver(program, pool.map)
        while (
            max(solver.lower, known) < (1 - gap) * solver.upper
            and solver.iterations < max_iterations
            and time.monotonic() < deadline
        ):
            length = max(_SHORTEST_ROUND, solver.iterations // 4)
            solver.play_round(int(min(length, max_iterations - solver.iterations)), deadline)
    return LpSolution(solver.x, min(solver.lower, solver.upper), solver.upper, solver.iterations)


class _Means(NamedTuple):
    x: Floats
    levels: Floats
    tolls: Floats


@dataclass
class _Steps:
    """Step sizes. ``reach`` is for the levels, as a share of the best value so far.

    ``boldness`` is its product with the rate of x. Theory allows about 1, but far more is faster
    while it works, so it starts high and falls whenever a round stalls.
    """

    boldness: float
    reach: float = 0.5
    last_gap: float = math.inf

    def note_gap(self, gap: float) -> None:
        if gap > 0.9 * self.last_gap:
            self.boldness = max(0.6 * self.boldness, 2.0)
        self.last_gap = gap

    def balance(self, level_travel: float, x_travel: float) -> None:
        """Give the longer steps to the side that went further, by squared distance."""
        if level_travel > 1e-30 and x_travel > 1e-20:
            even = math.sqrt(self.boldness * level_travel / x_travel)
            self.reach = min(max(self.reach**0.75 * even**0.25, 0.02), 1.0)


class _Solver:
    def __init__(self, program: LinearProgram, mapper: Mapper) -> None:
        sizes, room = program.sizes, program.room
        self._region = Sets(sizes) if room is None else Schedules(sizes, room)
        self._steps = _Steps(boldness=5.0 if room is None else 32.0)
        self._shares = program.cells.shares
        self._moving, self._judge = Knapsacks(program, mapper), Knapsacks(program, mapper)
        self._means: _Means | None = None
        self.iterations = 0
        self.x = self._region.repaired(self._region.x)
        self._gains = self._earlier_gains = self._moving.move(self.x, EXACT)
        self.upper = self._moving.mean_level - self._region.profit(self._gains, self.x)
        self.lower = program.clairvoyant_value

    def play_round(self, length: int, deadline: float) -> None:
        """Make ``length`` iterations, and tighten the bounds with their means."""
        scale, steps = self.upper, self._steps
        # A scenario whose level is high has further to go.
        strides = 0.1 / self._shares.sum() + 0.9 * self._moving.levels / (
            self._moving.mean_level or 1
        )
        reach = steps.reach * scale
        means = self._iterate(length, reach * strides, steps.boldness / reach, deadline)

        gains = self._judge.gains_at(means.levels)
        lower = self._judge.mean_level - self._region.most_profit(gains, means.tolls)
        self.lower = max(self.lower, lower)
        steps.note_gap(self._offer(self._region.repaired(means.x)) - lower)
        self._offer(self._region.rounded(means.x))  # Often the optimum is a plain order or set.
        if self._means is not None:
            travel = (
                self._shares * ((means.levels - self._means.levels) / scale) ** 2 / strides
            ).sum()
            steps.balance(float(travel), self._region.distance(means.x, self._means.x))
        self._means = means

    def _iterate(self, length: int, reaches: Floats, rate: float, deadline: float) -> _Means:
        region, moving = self._region, self._moving
        x, levels, tolls = map(np.zeros_like, (region.x, moving.levels, region.tolls))
        made = 0
        while made < length and (not made or time.monotonic() < deadline):
            region.climb(2 * self._gains - self._earlier_gains, rate)
            self._earlier_gains, self._gains = self._gains, moving.move(region.x, reaches)
            x += region.x
            levels += moving.levels
            tolls += region.tolls
            made += 1
        self.iterations += made
        return _Means(x / made, levels / made, tolls / made)

    def _offer(self, x: Floats) -> float:
        """Return the value of a feasible ``x``, and keep it if it is the best so far."""
        gains = self._judge.move(x, EXACT)
        value = self._judge.mean_level - self._region.profit(gains, x)
        if value < self.upper:
            self.x, self.upper = x, value
        return value
