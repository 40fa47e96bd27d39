"""The greedy for a submodular function under a partition matroid (Section 3.1.1)."""

import heapq

import numpy as np

from ...datasets.logs.scenarios import Bools
from .demand import Demand


def greedy(demand: Demand, speed: int) -> Bools:
    """Keep adding the send that adds most, wherever there is room: at least half of the best.

    Gains only shrink, so a cell is scored again only when it comes to the top of the heap.
    """
    starts, clients, profits = demand.columns
    gains = np.bincount(demand.cell, demand.profit, demand.size).tolist()
    heap = sorted((-gain, cell) for cell, gain in enumerate(gains))
    turn, load = demand.turn.tolist(), [0] * demand.size
    earned, sent = np.zeros(len(demand.opens)), np.zeros(demand.size, bool)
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
