"""The structured solver: primal-dual steps on x and the scenarios' levels, with a certified gap."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...datasets.table import Floats
from .knapsacks import EXACT, Knapsacks
from .program import Program, Solution
from .regions import Assignments, Region, Sets

REACH = 0.5
PRODUCT = 2.0
CHECK = 10


def solve_fast(
    program: Program, gap: float, max_iterations: int, deadline: float | None = None
) -> Solution:
    region: Region = (
        Assignments(program.width, program.slots) if program.fees is None else Sets(program.fees)
    )
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        moving, judge = Knapsacks(program, pool.map), Knapsacks(program, pool.map)
        best_x = region.repair(region.x)
        gains = moving.move(best_x, EXACT)
        upper = moving.mean_level - region.profit(gains, best_x)
        lower, iterations = 0.0, 0
        while upper - lower > gap * upper and iterations < max_iterations:
            if deadline is not None and time.monotonic() > deadline:
                break
            reach = REACH * upper
            steps = min(max(CHECK, iterations // 3), max_iterations - iterations)
            xs, levels = np.zeros_like(best_x), np.zeros_like(moving.levels)
            earlier = gains
            for _ in range(steps):
                region.climb(2 * gains - earlier, PRODUCT / reach)
                earlier, gains = gains, moving.move(region.x, reach)
                xs += region.x
                levels += moving.levels
            iterations += steps
            g = judge.gains_at(levels / steps)
            lower = max(lower, judge.mean_level - region.profit(g, region.best(g)))
            x = region.repair(xs / steps)
            g = judge.move(x, EXACT)
            value = judge.mean_level - region.profit(g, x)
            if value < upper:
                upper, best_x = value, x
    return Solution(best_x, min(lower, upper), upper, iterations)
