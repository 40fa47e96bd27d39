"""The structured solver: x and the scenarios' levels take turns, until the gap is certified.

It is a primal-dual method with restarts: mirror ascent on x, a proximal step on the levels. After
each round, the mean x gives an upper bound and the mean levels a lower one. Both hold whatever
the step sizes, which decide only how soon they meet.
Cost: O(m n + n^2) an iteration for m scenarios and n boxes at one price.
"""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Floats
from ..workers import Mapper
from .knapsacks import EXACT, Knapsacks
from .program import Program, Solution
from .regions import Region, Schedules, Sets

_SHORTEST_ROUND = 8


def solve_fast(
    program: Program,
    gap: float,
    max_iterations: float = math.inf,
    deadline: float = math.inf,
    known: float = 0.0,
) -> Solution:
    """Improve both bounds until they are within ``gap`` of the upper one, or a limit is reached.

    ``deadline`` is a reading of ``time.monotonic``. ``known`` is a lower bound from elsewhere,
    which ends the work early if this program cannot beat it.
    """
    if not len(program.columns):
        return Solution(np.zeros(program.shape), program.idle_value, program.idle_value)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        solver = _Solver(program, pool.map)
        while (
            max(solver.lower, known) < (1 - gap) * solver.upper
            and solver.iterations < max_iterations
            and time.monotonic() < deadline
        ):
            length = max(_SHORTEST_ROUND, solver.iterations // 4)
            solver.play_round(int(min(length, max_iterations - solver.iterations)), deadline)
    return Solution(solver.x, min(solver.lower, solver.upper), solver.upper, solver.iterations)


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
    def __init__(self, program: Program, mapper: Mapper) -> None:
        sizes, room = program.sizes, program.room
        self._region: Region = Sets(sizes) if room is None else Schedules(sizes, room)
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
