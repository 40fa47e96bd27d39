"""The one form in which both solvers take a linear program.

x[i, t] says how far box i is probed in slot t. Each scenario then buys one unit as cheaply as it
can: at most x[i, t] of each pair (i, t), and any amount of its fallback.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Floats, Ints

Indices = NDArray[np.uint32]


class Cells(NamedTuple):
    """The boxes worth buying from in each scenario, cheapest first.

    Scenario s has the cells ``starts[s]`` to ``starts[s + 1]``. In slot t, cell j costs
    ``costs[j] + delays[runs[j] + t]``. A run of delays starts at 0, never falls, and ends in inf.
    If all cells of a box share a run, ``box_runs`` says where it is; otherwise it is empty.
    """

    starts: Ints
    boxes: Indices
    costs: Floats
    runs: Indices
    box_runs: Indices
    delays: Floats
    fallbacks: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise what the scenarios pay, by their shares, for x between 0 and 1.

    Attributes:
        cells: What each scenario can buy.
        columns: For each row of x, the box's column in the problem. Useless boxes have no row.
        sizes: How much of a slot each box takes; in LP-NA, its price.
        room: How much each slot holds. None is LP-NA: one slot, whose content is paid for.
    """

    cells: Cells
    columns: Ints
    sizes: Floats
    room: Floats | None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of x."""
        return len(self.columns), 1 if self.room is None else len(self.room)

    def affordable_iterations(self, work: float, least: int, most: int) -> int:
        """Return how many iterations visit about ``work`` cells and entries of x."""
        each = len(self.cells.boxes) + math.prod(self.shape) + 1
        return min(max(int(work / each), least), most)

    @cached_property
    def scenarios(self) -> Ints:
        """The scenario of each cell."""
        return np.repeat(np.arange(len(self.cells.shares)), np.diff(self.cells.starts))

    @property
    def clairvoyant_value(self) -> float:
        """The value if each scenario could have its best box first."""
        starts, best = self.cells.starts, self.cells.fallbacks.copy()
        buying = starts[1:] > starts[:-1]
        best[buying] = self.cells.costs[starts[:-1][buying]]
        return float((self.cells.shares * best).sum())

    @property
    def idle_value(self) -> float:
        """The value of probing nothing."""
        return float((self.cells.shares * self.cells.fallbacks).sum())


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible x whose value is ``upper``, and a proof that none is below ``lower``."""

    x: Floats
    lower: float
    upper: float
    iterations: int = 0
