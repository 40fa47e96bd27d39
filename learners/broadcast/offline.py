"""The default for throughput and profit: the best rounding of the LP, filled up greedily."""

import heapq
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats
from ...datasets.progress import task
from .demand import Demand
from .lp import EXACT_ENTRIES, Fractional, solve_exactly, solve_lp
from .rounding import rounded

_DRAWS = 8
_MOST_FRACTIONAL = 1000  # Cells. With more, branch and bound may take far longer than the LP.
TOLERANCE = 1e-9


def greedy(demand: Demand, speed: int, start: Bools | None = None) -> Bools:
    """Keep adding the send that adds most, wherever there is room: at least half of the best.

    Gains only shrink, so a cell is scored again only when it comes to the top of the heap.
    Source: Section 3.1.1, the greedy for a submodular function under a partition matroid.
    """
    rows = demand.profit, demand.cell, demand.starts
    matrix = sparse.csr_array(rows, (len(demand.opens), demand.size)).tocsc()
    starts, clients, profits = matrix.indptr, matrix.indices.astype(np.intp), matrix.data
    sent = np.zeros(demand.size, bool) if start is None else start.copy()
    earned, turn = demand.earned(sent), demand.turn.tolist()
    load = np.bincount(demand.turn, sent).tolist()
    gains = np.bincount(demand.cell, (demand.profit - earned[demand.client]).clip(0), demand.size)
    heap = sorted((-gain, cell) for cell, gain in enumerate(gains.tolist()) if gain > 0)
    while heap:
        _, cell = heapq.heappop(heap)
        if load[turn[cell]] >= speed:
            continue
        entries = slice(starts[cell], starts[cell + 1])
        before = earned[clients[entries]]
        after = np.maximum(before, profits[entries])
        gain = float((after - before).sum())
        if gain <= 0:
            continue
        if heap and (-gain, cell) > heap[0]:
            heapq.heappush(heap, (-gain, cell))
            continue
        sent[cell] = True
        load[turn[cell]] += 1
        earned[clients[entries]] = after
    return sent


def best_schedule(demand: Demand, speed: int, rng: np.random.Generator) -> tuple[Bools, float]:
    """Return the cells to send and the LP's bound. Independent stretches are planned apart."""
    parts = list(demand.parts())
    sent, bound = [np.zeros(0, bool)], 0.0
    with task("Planning the sends", len(parts)) as advance:
        for part in parts:
            lp = solve_lp(part, speed)
            sent.append(best_rounding(part, lp, speed, rng))
            bound += lp.bound
            advance()
    return np.concatenate(sent), bound


def best_rounding(
    demand: Demand, lp: Fractional, speed: int, rng: np.random.Generator, method: str = "auto"
) -> Bools:
    """Return the best schedule found from the LP's solution. The work ends at the bound."""
    goal = lp.bound * (1 - TOLERANCE)
    if (demand.profit % 1 == 0).all():
        goal = min(goal, math.floor(lp.bound * (1 + TOLERANCE)))
    best = np.zeros(demand.size, bool)
    for sent in roundings(demand, lp.share, speed, rng, method):
        best = max(best, sent, key=demand.value)
        if demand.value(best) >= goal:
            return _useful(demand, best)
    if method == "auto" and len(demand.cell) <= EXACT_ENTRIES:
        best = max(best, solve_exactly(demand, speed), key=demand.value)
    return _useful(demand, greedy(demand, speed, _useful(demand, best)))


def roundings(
    demand: Demand, share: Floats, speed: int, rng: np.random.Generator, method: str
) -> Iterator[Bools]:
    """Yield several random roundings. "auto" draws both kinds, and then asks the solver for one."""
    for kind in ["independent", "dependent"] * (_DRAWS // 2):
        yield rounded(demand, share, speed, kind if method == "auto" else method, rng)
    fractional = np.count_nonzero(share.round(6) % 1)
    if method == "auto" and 0 < fractional <= _MOST_FRACTIONAL and demand.profit.any():
        yield solve_exactly(demand, speed, share)


def _useful(demand: Demand, sent: Bools) -> Bools:
    """Drop the sends that are no client's best."""
    paying = np.flatnonzero(sent[demand.cell] & (demand.profit > 0))
    best = paying[np.diff(demand.client[paying], prepend=-1) != 0]
    return np.bincount(demand.cell[best], minlength=demand.size) > 0
