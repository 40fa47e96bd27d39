"""The longest response: slots from a request's arrival to its send, counting both."""

from bisect import bisect_left
from contextlib import suppress

from .demand import TooLarge
from .relaxed import filter_and_match, lp_serves_all
from .requests import Requests, Sends

_LP_ENTRIES = 300_000  # The search solves several, and with windows this long each takes seconds.


def longest_response(requests: Requests, sends: Sends) -> int:
    """Return the longest response under a schedule that serves everyone."""
    return int(requests.waits(sends)[0].max()) + 1


def response_bound(requests: Requests, speed: int, reached: int) -> tuple[int, bool]:
    """Return the least longest response of any fractional schedule, given one that is ``reached``.

    A matching rules out short ones cheaply. Where the LP is too large, that weaker bound stands,
    and the flag is False.
    """

    def within(response: int) -> Requests:
        return requests.counting_one_each(requests.arrival, requests.arrival + response - 1)

    low = 1 + bisect_left(
        range(1, reached), True, key=lambda response: filter_and_match(within(response), speed)[1]
    )
    high, trial = reached, low  # The matching's bound is often the LP's, so it is tried first.
    with suppress(TooLarge):
        while low < high:
            if lp_serves_all(within(trial), speed, _LP_ENTRIES):
                high = trial
            else:
                low = trial + 1
            trial = (low + high) // 2
    return low, low == high
