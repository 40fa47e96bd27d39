"""LP-SPA and LP-NA in one form, which both solvers take.

x[i, t] says how far box i is probed in slot t. Each scenario then buys one unit as cheaply as it
can: at most x[i, t] of each pair (i, t), and any amount of its fallback. In LP-SPA, x assigns
boxes to slots. In LP-NA there is one slot, and x pays the prices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...datasets.table import Floats, Ints
from .excess import Excess

Indices = NDArray[np.int32]

MOST_DELAYS = 20_000_000  # 160 MB. Beyond it, the cells of a scenario share their delays.


class Cells(NamedTuple):
    """The boxes worth buying from in each scenario, cheapest first.

    Scenario s has the cells ``starts[s]`` to ``starts[s + 1]``. In slot t, cell j costs
    ``costs[j] + delays[rows[j], t]``. A row of delays starts at 0, never falls, and ends in an inf.
    """

    starts: Ints
    boxes: Indices
    costs: Floats
    rows: Indices
    delays: Floats
    fallbacks: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """One linear program. ``fees`` is the price of each x in LP-NA, and None in LP-SPA."""

    cells: Cells
    width: int
    fees: Floats | None = None

    @property
    def slots(self) -> int:
        """The number of slots that some scenario can use."""
        return int(self.cells.delays.shape[1]) - 1

    @property
    def scenarios(self) -> Ints:
        """The scenario of each cell."""
        return np.repeat(np.arange(len(self.cells.shares)), np.diff(self.cells.starts))


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible x whose value is ``upper``, and a proof that none is below ``lower``."""

    x: Floats
    lower: float
    upper: float
    iterations: int = 0

    @property
    def gap(self) -> float:
        """The share of ``upper`` that is not proven to be necessary."""
        return (self.upper - self.lower) / self.upper if self.upper > self.lower else 0.0


def spa_program(problem: Excess, most_delays: int = MOST_DELAYS) -> Program:
    """Return a relaxation of every fixed order that stops at the best moment in hindsight.

    With one price p, slot t costs p t, which is LP-SPA. Otherwise a box in slot t costs its own
    price and the least that t - 1 earlier probes can cost in that scenario.
    """
    excess, settled = problem.costs, problem.settled
    paid = problem.mean_prices > 0
    prices = problem.prices[:, paid]
    first = excess + problem.prices
    # However the boxes are ordered, probing them all finds the least cost.
    fallbacks = np.minimum(settled, prices.sum(axis=1))
    starts, boxes, costs, scenarios = _useful(first, fallbacks)
    if not len(boxes) or prices.min() == prices.max():
        rows, steps = np.zeros_like(boxes), prices[:1]
    elif len(boxes) * prices.shape[1] <= most_delays:
        rows = np.arange(len(boxes), dtype=np.int32)
        steps = _earlier_prices(excess[:, paid], prices, scenarios, excess[scenarios, boxes])
    else:
        rows = (scenarios % len(prices)).astype(np.int32)
        steps = np.sort(prices, axis=1)
    delays = _delays(steps, rows, fallbacks[scenarios] - costs)
    cells = Cells(starts, boxes, costs, rows, delays, fallbacks, problem.shares)
    return Program(cells, problem.width)


def na_program(problem: Excess) -> Program:
    """Return LP-NA, the relaxation of the best fixed set. A set pays the mean of each price."""
    excess, settled = problem.costs, problem.settled
    # A scenario can always pay by itself for one more box.
    alone = (excess + problem.mean_prices / problem.shares[:, None]).min(axis=1)
    fallbacks = np.minimum(settled, alone)
    starts, boxes, costs, _ = _useful(excess, fallbacks)
    delays = np.array([[0.0, np.inf]])
    cells = Cells(starts, boxes, costs, np.zeros_like(boxes), delays, fallbacks, problem.shares)
    return Program(cells, problem.width, fees=problem.mean_prices)


def _useful(first: Floats, fallbacks: Floats) -> tuple[Ints, Indices, Floats, Ints]:
    """Return starts, boxes, costs and scenarios of the cells whose first slot beats the fallback."""
    counts = (first < fallbacks[:, None]).sum(axis=1)
    ranked = np.argsort(first, axis=1)
    boxes = ranked[np.arange(first.shape[1]) < counts[:, None]].astype(np.int32)
    scenarios = np.repeat(np.arange(len(first)), counts)
    return np.append(0, np.cumsum(counts)), boxes, first[scenarios, boxes], scenarios


def _earlier_prices(excess: Floats, prices: Floats, scenarios: Ints, chosen: Floats) -> Floats:
    """Return, for each cell, the prices that can be paid before it, cheapest first.

    Hindsight never passes a box to choose one that is no better, so only worse boxes come earlier.
    The slots left over can have any price. They get the highest, which keeps LP-SPA as it is.
    """
    prices = np.broadcast_to(prices, excess.shape)
    steps = prices[scenarios]
    np.copyto(
        steps, prices.max(axis=1)[scenarios, None], where=excess[scenarios] <= chosen[:, None]
    )
    steps.sort(axis=1)
    return steps


def _delays(steps: Floats, rows: Indices, room: Floats) -> Floats:
    """Sum ``steps`` up to each slot, and drop the slots in which no cell has ``room`` left."""
    delays = np.zeros((len(steps), steps.shape[1] + 2))
    np.cumsum(steps, axis=1, out=delays[:, 1:-1])
    slots, most = 1, steps.shape[1]
    while slots < most:
        middle = (slots + most) // 2
        slots, most = (middle + 1, most) if (delays[rows, middle] < room).any() else (slots, middle)
    delays[:, slots] = np.inf
    return np.ascontiguousarray(delays[:, : slots + 1])
