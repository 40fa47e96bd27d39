"""Replay a log through the live schedulers, which see each request only once it has arrived."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Ints
from ...policies.broadcast.schedulers import EdfScheduler, FifoScheduler, MapfScheduler
from .requests import Decay, Requests, Sends, Steps


def mapf(requests: Requests, speed: int) -> Sends:
    """Send the pages that add the most profit now. Profit before an arrival cannot be had."""
    scheduler = MapfScheduler(speed)
    weight, steps, decay = requests.weight.tolist(), requests.steps, requests.decay
    edges = np.searchsorted(steps.request, np.arange(len(requests) + 1))

    def announce(row: int, page: str, arrival: int, deadline: int) -> None:
        if requests.table is not None:
            profit = _look_up(steps, slice(*edges[row : row + 2]))
            scheduler.request(page, arrival, deadline, profit=profit)
        else:
            fade = None if decay is None else partial(_decayed, decay, arrival, deadline)
            scheduler.request(page, arrival, deadline, weight[row], profit=fade, fading=True)

    return _replay(requests, announce, scheduler.next_pages, steps.start)


def edf(requests: Requests, speed: int) -> Sends:
    """Send the pages whose deadlines come first."""
    line = EdfScheduler(speed)
    return _replay(requests, lambda _, *each: line.request(*each), line.next_pages)


def fifo(requests: Requests, speed: int) -> Sends:
    """Send the pages that have waited longest, whatever their deadlines."""
    line = FifoScheduler(speed)
    return _replay(requests, lambda _, page, at, __: line.request(page, at), line.next_pages)


def _replay(
    requests: Requests,
    announce: Callable[..., None],
    next_pages: Callable[[int], list[Any]],
    *rises: Ints,
) -> Sends:
    """Run the clock, with numbers for pages. When idle, it jumps to the next arrival or rise."""
    order = np.argsort(requests.arrival, kind="stable")[::-1]
    columns = order, requests.page[order], requests.arrival[order], requests.deadline[order]
    coming = list(zip(*(column.tolist() for column in columns), strict=True))
    sent, slot = list[tuple[int, int]](), -math.inf
    for event in np.unique(np.concatenate([requests.arrival, *rises])).tolist():
        if event <= slot:
            continue
        for slot in count(event):
            while coming and coming[-1][2] <= slot:
                announce(*coming.pop())
            if not (chosen := next_pages(slot)):
                break
            sent += [(slot, page) for page in chosen]
    return Sends(*np.array(sent, np.int64).reshape(-1, 2).T)


def _decayed(decay: Decay, arrival: int, deadline: int, slot: int) -> float:
    return float(decay.share(slot - arrival, deadline - arrival + 1))


def _look_up(steps: Steps, own: slice) -> Callable[[int], float]:
    start, end, height = steps.start[own].tolist(), steps.end[own].tolist(), steps.height[own]

    def profit(slot: int) -> float:
        step = bisect_right(start, slot) - 1
        return float(height[step]) if step >= 0 and slot <= end[step] else 0.0

    return profit
