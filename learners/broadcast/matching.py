"""Matching windows to slots: relaxed schedules (Section 3.1.3), and a bound on response times."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .demand import TooLarge, demand_of
from .lp import solve_lp
from .online import edf
from .requests import Requests, Sends

_LP_ENTRIES = 300_000  # The search solves several, and with windows this long each takes seconds.


def widened(requests: Requests) -> Requests:
    """Move both ends of each window out by deadline - arrival, but not to before the log began."""
    slack = requests.deadline - requests.arrival
    arrival = np.maximum(requests.arrival - slack, requests.arrival.min())
    return replace(requests, arrival=arrival, deadline=requests.deadline + slack)


def filter_and_match(requests: Requests, speed: int) -> tuple[Sends, bool]:
    """Match disjoint windows of each page to slots, and say whether all of them got one.

    If so, everyone is served in ``widened`` windows. If not, even the LP cannot serve everyone.
    """
    rows = _disjoint_windows(requests)
    columns = requests.page[rows], requests.arrival[rows], requests.deadline[rows]
    kept = Requests(requests.names, *columns, np.ones(len(rows)))
    sends = edf(kept, speed)
    return sends, len(sends.slot) == len(kept)


def postponed(requests: Requests, sends: Sends, speed: int) -> Sends:
    """Move each send that comes before its requests arrive to a later slot, where one is free.

    No request is lost, from its true window or from its ``widened`` one.
    """
    wide = widened(requests)
    (wait, in_time), (wide_wait, served) = requests.waits(sends), wide.waits(sends)
    slots = np.where(in_time, requests.arrival + wait, wide.arrival + wide_wait)
    limits = np.where(in_time, requests.deadline, wide.deadline)
    clients: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for row in np.flatnonzero(served).tolist():
        clients[int(slots[row]), int(requests.page[row])].append(row)
    made = set(zip(sends.slot.tolist(), sends.page.tolist(), strict=True))
    load = Counter(sends.slot.tolist())
    for (slot, page), rows in sorted(clients.items(), reverse=True):
        target = int(min(requests.arrival[rows].max(), limits[rows].min()))
        while target > slot and (load[target] >= speed or (target, page) in made):
            target -= 1
        if target > slot:
            made ^= {(slot, page), (target, page)}
            load.update({slot: -1, target: 1})
    return Sends(*np.array(sorted(made), np.int64).reshape(-1, 2).T)


def _disjoint_windows(requests: Requests) -> list[int]:
    """Keep, shortest first, each window that shares no slot with one kept for its page."""
    page = requests.page.tolist()
    arrival, deadline = requests.arrival.tolist(), requests.deadline.tolist()
    kept: defaultdict[int, list[int]] = defaultdict(list)
    for row in np.lexsort((requests.arrival, requests.deadline - requests.arrival)).tolist():
        rows = kept[page[row]]
        place = bisect_right(rows, deadline[row], key=arrival.__getitem__)
        if place == 0 or deadline[rows[place - 1]] < arrival[row]:
            rows.insert(place, row)
    return [row for rows in kept.values() for row in rows]


def response_bound(requests: Requests, speed: int, reached: int) -> tuple[int, bool]:
    """Return the least longest response of any fractional schedule, given one that is ``reached``.

    A response counts the slots of both arrival and send. A matching rules out short ones cheaply.
    Where the LP is too large, that weaker bound stands, and the flag is False.
    """

    def within(response: int) -> Requests:
        deadline = requests.arrival + response - 1
        return replace(requests, deadline=deadline, weight=np.ones(len(requests)))

    low = 1 + bisect_left(
        range(1, reached), True, key=lambda response: filter_and_match(within(response), speed)[1]
    )
    high, trial = reached, low  # The matching's bound is often the LP's, so it is tried first.
    with suppress(TooLarge):
        while low < high:
            demand = demand_of(within(trial), speed, _LP_ENTRIES)
            if solve_lp(demand, speed).bound > len(requests) - 1e-6:
                high = trial
            else:
                low = trial + 1
            trial = (low + high) // 2
    return low, low == high
