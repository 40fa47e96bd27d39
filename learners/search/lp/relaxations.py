"""The linear programs, built from a problem. Source: Chawla et al. (2019), Section 3.3.

A fallback is the best free choice or, if that is dearer, a cost that the scenario can always
reach. It leaves the optimum as it is, and makes every pair that costs more useless.
"""

from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from .excess import Excess
from .program import Cells, Indices, Program

MOST_DELAYS = 30_000_000  # 240 MB. Beyond it, the cells of a scenario share their delays.
_NONE = np.zeros(0, dtype=np.uint32)


class _Useful(NamedTuple):
    """The cells whose first slot beats the fallback, and the columns that have any."""

    starts: Ints
    scenarios: Ints
    boxes: Indices
    costs: Floats
    columns: Ints


def slot_program(problem: Excess, most_delays: int = MOST_DELAYS) -> Program:
    """Relax the fixed orders to assignments of boxes to places in the order.

    With one price p, slot t costs p t, which is LP-SPA. Otherwise a box in slot t costs its own
    price and the least that t - 1 earlier probes can cost in that scenario.
    """
    prices = problem.prices[:, problem.mean_prices > 0]
    fallbacks = np.minimum(problem.settled, prices.sum(axis=1))
    useful = _useful(problem.costs + problem.prices, fallbacks)
    width, budgets = len(useful.columns), fallbacks[useful.scenarios] - useful.costs
    # A box that no scenario wants goes last, so it delays nothing.
    prices = np.ascontiguousarray(problem.prices[:, useful.columns])
    own = None if problem.one_price else _own_delays(problem, useful, prices, budgets, most_delays)
    if own is None:
        delays = np.zeros(prices.shape)
        np.cumsum(np.sort(prices, axis=1)[:, :-1], axis=1, out=delays[:, 1:])
        slots = int((delays.min(axis=0) < budgets.max(initial=0)).sum())
        runs = (useful.scenarios % len(prices) * (slots + 1)).astype(np.uint32)
        box_runs = np.zeros(width, dtype=np.uint32) if len(prices) == 1 else _NONE
        timing = runs, box_runs, _ended(delays[:, :slots])
    else:
        runs, delays, slots = own
        timing = runs, _NONE, delays
    cells = Cells(useful.starts, useful.boxes, useful.costs, *timing, fallbacks, problem.shares)
    return Program(cells, useful.columns, np.ones(width), np.ones(slots))


def time_program(problem: Excess) -> Program:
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
    edges = _slot_edges(lengths[paid], horizon)
    waits = _least_waits(np.where(paid, lengths, 1)[:, None], edges)
    useful = _useful(wanted + np.minimum(waits[:, 0], 0), fallbacks)
    box_runs = (np.arange(len(useful.columns)) * len(edges)).astype(np.uint32)
    timing = box_runs[useful.boxes], box_runs, _ended((waits - waits[:, :1])[useful.columns])
    shares = problem.shares * paces
    cells = Cells(useful.starts, useful.boxes, useful.costs, *timing, fallbacks, shares)
    return Program(cells, useful.columns, lengths[useful.columns], np.diff(edges))


def set_program(problem: Excess) -> Program:
    """Relax the fixed sets, which pay the mean of each price: LP-NA."""
    # A scenario can always pay by itself for one more box.
    alone = (problem.costs + problem.mean_prices / problem.shares[:, None]).min(axis=1)
    fallbacks = np.minimum(problem.settled, alone)
    useful = _useful(problem.costs, fallbacks)
    box_runs = np.zeros(len(useful.columns), dtype=np.uint32)
    timing = box_runs[useful.boxes], box_runs, _ended(np.zeros((1, 1)))
    cells = Cells(useful.starts, useful.boxes, useful.costs, *timing, fallbacks, problem.shares)
    return Program(cells, useful.columns, problem.mean_prices[useful.columns], None)


def _useful(first: Floats, fallbacks: Floats) -> _Useful:
    useful = first < fallbacks[:, None]
    counts, used = useful.sum(axis=1), useful.any(axis=0)
    columns = np.argsort(first, axis=1)[np.arange(first.shape[1]) < counts[:, None]]
    scenarios = np.repeat(np.arange(len(first)), counts)
    boxes = (np.cumsum(used) - 1).astype(np.uint32)[columns]
    starts = np.append(0, np.cumsum(counts))
    return _Useful(starts, scenarios, boxes, first[scenarios, columns], np.flatnonzero(used))


def _ended(delays: Floats) -> Floats:
    """Return the rows as runs, one after another."""
    return np.hstack([delays, np.full((len(delays), 1), np.inf)]).ravel()


def _slot_edges(lengths: Floats, horizon: float) -> Floats:
    """Cut time into slots that grow: short probes and early moments need the fine ones."""
    fine = max(float(lengths.min()), 1e-4 * horizon)
    slots = min(32 + 2 * len(lengths), 256)
    return np.asarray(fine * np.expm1(np.linspace(0, np.log1p(horizon / fine), slots + 1)))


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


def _own_delays(
    problem: Excess, useful: _Useful, prices: Floats, budgets: Floats, most: int
) -> tuple[Indices, Floats, int] | None:
    """Return runs, delays and slots with one run for each cell, or None if they exceed ``most``."""
    if 2 * len(budgets) > most:
        return None
    costs = np.ascontiguousarray(problem.costs[:, useful.columns])
    runs, delays = np.zeros(len(budgets), dtype=np.uint32), np.empty(most)  # Pages come when used.
    cheapest = np.argsort(prices, axis=1)
    size, slots = _fill_runs(
        costs, prices, cheapest, useful.scenarios, useful.boxes, budgets, runs, delays
    )
    return (runs, delays[:size], slots) if size else None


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
