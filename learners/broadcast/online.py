"""Replay a log through the live schedulers, which see each request only once it has arrived."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial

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
    announce: Callable[[int, str, int, int], None],
    next_pages: Callable[[int], list[str]],
    *rises: Ints,
) -> Sends:
    """Run the clock. After an idle slot it jumps to the next arrival or rise in a profit."""
    number = {name: position for position, name in enumerate(requests.names)}
    coming = np.argsort(requests.arrival, kind="stable")[::-1].tolist()
    page = [requests.names[each] for each in requests.page.tolist()]
    arrival, deadline = requests.arrival.tolist(), requests.deadline.tolist()
    slots: list[int] = []
    pages: list[int] = []
    slot = None
    for event in np.unique(np.concatenate([requests.arrival, *rises])).tolist():
        if slot is not None and event <= slot:
            continue
        slot = event
        while True:
            while coming and arrival[coming[-1]] <= slot:
                row = coming.pop()
                announce(row, page[row], arrival[row], deadline[row])
            if not (chosen := next_pages(slot)):
                break
            slots += [slot] * len(chosen)
            pages += [number[name] for name in chosen]
            slot += 1
    return Sends(np.array(slots, np.int64), np.array(pages, np.int64))


def _decayed(decay: Decay, arrival: int, deadline: int, slot: int) -> float:
    return float(decay.share(slot - arrival, deadline - arrival + 1))


def _look_up(steps: Steps, own: slice) -> Callable[[int], float]:
    start, end, height = steps.start[own].tolist(), steps.end[own].tolist(), steps.height[own]

    def profit(slot: int) -> float:
        step = bisect_right(start, slot) - 1
        return float(height[step]) if step >= 0 and slot <= end[step] else 0.0

    return profit
