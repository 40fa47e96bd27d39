"""The reference solver: a program written out in cvxpy and solved by HiGHS."""

import math
import time
import warnings

import numpy as np
from scipy import sparse

from ....datasets.logs.scenarios import Ints
from ....policies.common.errors import InputError
from .knapsacks import Knapsacks
from .program import Program, Solution

_MOST_PAIRS = 500_000  # HiGHS needs minutes for these.


def count_pairs(program: Program) -> int:
    """Return how many variables z the program has, once the useless ones are pruned."""
    return int(_useful_slots(program).sum())


def solve_exact(program: Program, deadline: float = math.inf) -> Solution | None:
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
        return Solution(np.zeros(program.shape), idle, idle)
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
    return Solution(np.clip(np.asarray(x.value), 0, 1), value, value)


def _useful_slots(program: Program) -> Ints:
    """Return, for each cell, the number of slots in which it beats the fallback."""
    knapsacks = Knapsacks(program)
    knapsacks.gains_at(program.cells.fallbacks)
    return knapsacks.depths.astype(np.int64)
