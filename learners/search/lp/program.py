"""The linear programs of Chawla et al. (2019), Section 3.3, in the form that both solvers take.

x[i, t] says how far box i is probed in slot t. Each scenario then buys one unit as cheaply as it
can: at most x[i, t] of each pair (i, t), and any amount of its fallback.

A fallback is the best free choice or, if that is dearer, a cost that the scenario can always
reach. It leaves the optimum as it is, and makes every pair that costs more useless.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem

_GRID = 4096  # Steps to a typical price.
_CUT = 0.381966  # Where a step begins: far from any round number, in base 10 or base 2.
Indices = NDArray[np.uint32]
MOST_DELAYS = 30_000_000  # 240 MB. Beyond it, the cells of a scenario share their delays.
_NONE = np.zeros(0, dtype=np.uint32)


@dataclass(frozen=True, eq=False)
class Excess:
    """The scenarios that can be served, each less its least cost, which changes no order's rank.

    Attributes:
        costs: At least 0, and inf for a failed probe.
        settled: The cost of the best free choice: giving up, or a box that never has a price.
        prices: One row if they are the same in all scenarios.
        mean_prices: What each probe is expected to cost.
        shares: The weights, scaled to sum to 1.
        least: The mean of what was taken off.
    """

    costs: Floats
    settled: Floats
    prices: Floats
    mean_prices: Floats
    shares: Floats
    least: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Take off the least costs. If nothing is served, one scenario of zeros stands in."""
        served = problem.served()
        if served.costs.min(initial=served.give_up) == np.inf:
            served = Problem(np.zeros((1, problem.width)), problem.mean_prices[None], np.ones(1))
        least = np.minimum(served.costs.min(axis=1), served.give_up)
        costs = np.subtract(served.costs, least[:, None], order="C")
        free = costs[:, served.mean_prices == 0].min(axis=1, initial=np.inf)
        settled = np.minimum(served.give_up - least, free)
        prices = served.prices[:1] if served.prices_known else served.prices
        prices = np.array(prices, float, order="C")
        mean = float((served.shares * least).sum())
        return cls(costs, settled, prices, served.mean_prices, served.shares, mean)

    @property
    def one_price(self) -> bool:
        """Whether all probes that are not free cost the same, apart from rounding."""
        prices = self.prices[:, self.mean_prices > 0]
        return not prices.size or bool(prices.min() >= (1 - 1e-12) * prices.max())

    def on_grid(self) -> Self:
        """Measure in typical prices, and round the costs to a fine grid.

        Adding a constant to all costs changes their last bits, which would otherwise decide ties.
        """
        paid = self.mean_prices[self.mean_prices > 0]
        unit = float(np.median(paid)) if len(paid) else 1.0

        def rounded(costs: Floats) -> Floats:
            with np.errstate(over="ignore"):  # So high a cost is as good as a failure.
                return np.asarray(np.floor(costs * (_GRID / unit) + _CUT) / _GRID)

        return replace(
            self,
            costs=rounded(self.costs),
            settled=rounded(self.settled),
            prices=self.prices / unit,
            mean_prices=self.mean_prices / unit,
            least=self.least / unit,
        )


class Offers(NamedTuple):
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
class LinearProgram:
    """Minimise what the scenarios pay, by their shares, for x between 0 and 1.

    Attributes:
        cells: What each scenario can buy.
        columns: For each row of x, the box's column in the problem. Useless boxes have no row.
        sizes: How much of a slot each box takes; in LP-NA, its price.
        room: How much each slot holds. None is LP-NA: one slot, whose content is paid for.
    """

    cells: Offers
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
class LpSolution:
    """A feasible x whose value is ``upper``, and a proof that none is below ``lower``."""

    x: Floats
    lower: float
    upper: float
    iterations: int = 0


def slot_program(problem: Excess, most_delays: int = MOST_DELAYS) -> LinearProgram:
    """Relax the fixed orders to assignments of boxes to places in the order.

    With one price p, slot t costs p t, which is LP-SPA. Otherwise a box in slot t costs its own
    price and the least that t - 1 earlier probes can cost in that scenario.
    """
    prices = problem.prices[:, problem.mean_prices > 0]
    fallbacks = np.minimum(problem.settled, prices.sum(axis=1))
    program = _program(problem.costs + problem.prices, fallbacks, problem.shares)
    cells, scenarios = program.cells, program.scenarios
    budgets = fallbacks[scenarios] - cells.costs
    # A box that no scenario wants goes last, so it delays nothing.
    prices = np.ascontiguousarray(problem.prices[:, program.columns])
    if not problem.one_price and 2 * len(budgets) <= most_delays:
        # Each cell gets a run of its own, if there is room. Pages of memory come only when used.
        runs, delays = np.zeros(len(budgets), dtype=np.uint32), np.empty(most_delays)
        costs = np.ascontiguousarray(problem.costs[:, program.columns])
        ranks = np.argsort(prices, axis=1)
        size, slots = _fill_runs(
            costs, prices, ranks, scenarios, cells.boxes, budgets, runs, delays
        )
        if size:
            cells = cells._replace(runs=runs, box_runs=_NONE, delays=delays[:size])
            return replace(program, cells=cells, room=np.ones(slots))
    shared = np.zeros(prices.shape)
    np.cumsum(np.sort(prices, axis=1)[:, :-1], axis=1, out=shared[:, 1:])
    slots = int((shared.min(axis=0) < budgets.max(initial=0)).sum())
    if len(prices) > 1:
        cells = cells._replace(runs=(scenarios * (slots + 1)).astype(np.uint32), box_runs=_NONE)
    cells = cells._replace(delays=_ended(shared[:, :slots]))
    return replace(program, cells=cells, room=np.ones(slots))


def time_program(problem: Excess) -> LinearProgram:
    """Relax the fixed orders to schedules, in which a probe lasts as long as its price.

    A probe ends half its length after the mean of the moments in which it runs, which is linear
    in x. Cheap boxes cannot stand in for dear ones here, as they can in ``slot_program``.
    Prices that vary are at least a multiple of their means in each scenario: its pace.
    """
    paid = problem.mean_prices > 0
    lengths = problem.mean_prices
    paces = (problem.prices[:, paid] / lengths[paid]).min(axis=1) + np.zeros(len(problem.shares))
    paces = np.maximum(paces, 1e-14)
    # In each scenario's own time, all scenarios have the same delays.
    fallbacks = np.minimum(problem.settled, problem.prices.sum(axis=1)) / paces
    wanted = (problem.costs + problem.prices) / paces[:, None]
    wanted[wanted >= fallbacks[:, None]] = np.inf
    horizon = min(lengths[np.isfinite(wanted).any(axis=0)].sum(), fallbacks.max())
    # Slots grow, since short probes and early moments need the fine ones.
    fine = max(lengths[paid].min(), 1e-4 * horizon)
    slots = min(32 + 2 * paid.sum(), 256)
    edges = fine * np.expm1(np.linspace(0, np.log1p(horizon / fine), slots + 1))
    waits = _least_waits(np.where(paid, lengths, 1)[:, None], edges)
    program = _program(wanted + np.minimum(waits[:, 0], 0), fallbacks, problem.shares * paces)
    box_runs = (np.arange(len(program.columns)) * len(edges)).astype(np.uint32)
    cells, delays = program.cells, _ended((waits - waits[:, :1])[program.columns])
    cells = cells._replace(runs=box_runs[cells.boxes], box_runs=box_runs, delays=delays)
    return LinearProgram(cells, program.columns, lengths[program.columns], np.diff(edges))


def set_program(problem: Excess) -> LinearProgram:
    """Relax the fixed sets, which pay the mean of each price: LP-NA."""
    # A scenario can always pay by itself for one more box.
    alone = (problem.costs + problem.mean_prices / problem.shares[:, None]).min(axis=1)
    program = _program(problem.costs, np.minimum(problem.settled, alone), problem.shares)
    return replace(program, sizes=problem.mean_prices[program.columns])


def _program(first: Floats, fallbacks: Floats, shares: Floats) -> LinearProgram:
    """Return a program of one slot, with the cells whose cost there beats the fallback."""
    useful = first < fallbacks[:, None]
    counts, used = useful.sum(axis=1), useful.any(axis=0)
    columns = np.argsort(first, axis=1)[np.arange(first.shape[1]) < counts[:, None]]
    costs = first[np.repeat(np.arange(len(first)), counts), columns]
    boxes, width = (np.cumsum(used) - 1).astype(np.uint32)[columns], np.count_nonzero(used)
    timing = np.zeros_like(boxes), np.zeros(width, np.uint32), np.array([0, np.inf])
    cells = Offers(np.append(0, np.cumsum(counts)), boxes, costs, *timing, fallbacks, shares)
    return LinearProgram(cells, np.flatnonzero(used), np.ones(width), None)


def _ended(delays: Floats) -> Floats:
    """Return the rows as runs, one after another."""
    return np.hstack([delays, np.full((len(delays), 1), np.inf)]).ravel()


def _least_waits(lengths: Floats, edges: Floats) -> Floats:
    """Return waits whose mean over the slots in which a probe runs is at most its start.

    A slot's middle overstates the moment only in the slot where the probe ends. The most that
    this can add to the mean, in the widest slot that the probe can reach, is taken off.
    """
    widths = np.diff(edges)
    widest = widths[np.minimum(np.searchsorted(edges[1:], edges[1:] + lengths), len(widths) - 1)]
    part = np.minimum(lengths, widest / 2)
    moments = edges[:-1] + widths / 2 - part * (widest - part) / (2 * lengths)
    moments = np.minimum.accumulate(moments[:, ::-1], axis=1)[:, ::-1]  # Delays must never fall.
    # A probe so short that it would end before time begins takes each slot's start instead.
    return np.where(moments[:, :1] + lengths / 2 < 0, edges[:-1], moments) - lengths / 2


@compiled
def _fill_runs(
    costs: Floats,
    prices: Floats,
    cheapest: Ints,
    scenarios: Ints,
    boxes: Indices,
    budgets: Floats,
    runs: Indices,
    delays: Floats,
) -> tuple[int, int]:
    """Sum, for each cell, the prices of the boxes that are worse, cheapest first.

    Hindsight never passes a box to choose one that is no better, so only worse boxes come earlier.
    The slots left over may have any price. They get the highest, which keeps LP-SPA as it is.
    """
    size, slots, width = 0, 0, costs.shape[1]
    for j in range(len(boxes)):
        if size + width + 1 > len(delays):
            return 0, 0
        s = scenarios[j]
        row, chosen, delay, slot, rank = min(s, len(prices) - 1), costs[s, boxes[j]], 0.0, 0, 0
        while slot < width and delay < budgets[j]:
            delays[size + slot] = delay
            while rank < width - 1 and costs[s, cheapest[row, rank]] <= chosen:
                rank += 1
            delay += prices[row, cheapest[row, rank]]
            slot, rank = slot + 1, min(rank + 1, width - 1)
        runs[j], delays[size + slot] = size, np.inf
        size, slots = size + slot + 1, max(slots, slot)
    return size, slots
