"""The longest response: slots from a request's arrival to its send, counting both."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .demand import TooLarge, demand_of
from .lp import solve_lp
from .relaxed import filter_and_match
from .requests import Requests

_LP_ENTRIES = 300_000  # The search solves several, and with windows this long each takes seconds.


def response_bound(requests: Requests, speed: int, reached: int) -> tuple[int, bool]:
    """Return the least longest response of any fractional schedule, given one that is ``reached``.

    A matching rules out short ones cheaply. Where the LP is too large, that weaker bound stands,
    and the flag is False.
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
