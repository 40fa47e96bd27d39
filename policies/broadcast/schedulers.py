"""Live schedulers: tell them of each request, and ask in each slot which pages to send.

One send serves everyone who waits for that page. Slots are whole numbers that only go up, and
any may be skipped. A scheduler is not thread-safe. The rules are from Chekuri et al. 2010.
"""

import heapq
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, SupportsIndex

from ..common.errors import InputError


@dataclass(slots=True)
class _Request:
    page: str
    arrival: int
    deadline: float
    weight: float = 1.0
    profit: Callable[[int], float] | None = None
    fading: bool = True
    earned: float = 0.0
    ticket: int = 0  # Ties go to whoever came first.

    def worth(self, slot: int) -> float:
        share = 1.0 if self.profit is None else self.profit(slot)
        if not 0 <= share < math.inf:
            raise InputError(
                f"Page {self.page!r}: the profit in slot {slot} is {share}. "
                "Return a finite number of at least 0."
            )
        return self.weight * share


class _Scheduler:
    """Keeps the clock, and hides each request until it has arrived.

    This one serves the requests by deadline and then by arrival, each in logarithmic time.
    """

    def __init__(self, speed: int = 1) -> None:
        self.speed = _whole(speed, "speed")
        if self.speed < 1:
            raise InputError(f"speed is the pages sent in a slot: give 1 or more, not {speed}.")
        self._slot: int | None = None
        self._tickets = 0
        self._coming: list[tuple[int, int, _Request]] = []  # A heap, by arrival.
        self._waiting: dict[str, list[_Request]] = {}
        self._line: list[tuple[Any, ...]] = []  # A heap, with what is to be sent next on top.

    def next_pages(self, slot: int | None = None) -> list[str]:
        """Return the pages to send in ``slot``: by default the next one, starting from 0."""
        if slot is None:
            slot = 0 if self._slot is None else self._slot + 1
        slot = _whole(slot, "slot")
        if self._slot is not None and slot <= self._slot:
            raise InputError(f"Slot {slot} is past. Ask for a slot after {self._slot}.")
        self._slot = slot
        arrived = []
        while self._coming and self._coming[0][0] <= slot:
            request = heapq.heappop(self._coming)[2]
            arrived.append(request)
            self._waiting.setdefault(request.page, []).append(request)
        return self._choose(slot, arrived)

    def _expect(self, request: _Request) -> None:
        request.arrival = _whole(request.arrival, "arrival")
        if not request.deadline >= request.arrival:
            raise InputError(
                f"Page {request.page!r}: the deadline {request.deadline} is before the arrival "
                f"{request.arrival}. Give the last slot in which a send is still of use."
            )
        request.ticket = self._tickets = self._tickets + 1
        heapq.heappush(self._coming, (request.arrival, request.ticket, request))

    def _choose(self, slot: int, arrived: list[_Request]) -> list[str]:
        for request in arrived:
            heapq.heappush(self._line, (request.deadline, request.arrival, request.ticket, request))
        pages: list[str] = []
        while self._line and len(pages) < self.speed:
            request = heapq.heappop(self._line)[-1]
            if not request.earned and request.deadline >= slot:
                pages.append(request.page)
                for served in self._waiting.pop(request.page):
                    served.earned = served.weight
        return pages


class MapfScheduler(_Scheduler):
    """Maximum additional profit first: sends the ``speed`` pages that add the most profit now.

    It earns at least speed / (speed + 1) of the best schedule of one page a slot (Section 3.2).
    Ties go to the earliest deadline. A slot takes time in proportion to the requests on the pages
    that changed or are in the lead, and on those whose profit may rise.

    Examples:
        >>> scheduler = probewise.MapfScheduler()
        >>> for page in "news", "maps", "maps":
        ...     scheduler.request(page, arrival=0, deadline=5)
        >>> scheduler.next_pages(), scheduler.next_pages()
        (['maps'], ['news'])
    """

    def __init__(self, speed: int = 1) -> None:
        super().__init__(speed)
        self._rising: set[str] = set()  # The pages whose gain may rise with no new request.
        self._longest_line = 0

    def request(
        self,
        page: str,
        arrival: int,
        deadline: float,
        weight: float = 1.0,
        *,
        profit: Callable[[int], float] | None = None,
        fading: bool = False,
    ) -> None:
        """Add a request that earns ``weight`` from a send in slots ``arrival`` to ``deadline``.

        With ``profit``, it earns ``weight * profit(slot)`` from its best send, and so stays in play
        until its deadline. ``fading`` promises that the profit never rises: one send then ends it.
        """
        if not 0 <= weight < math.inf:
            raise InputError(f"Page {page!r}: give a finite weight of at least 0, not {weight}.")
        self._expect(_Request(page, arrival, deadline, weight, profit, fading or profit is None))

    def _choose(self, slot: int, arrived: list[_Request]) -> list[str]:
        """Other pages' gains only fall, so they are ranked again only when they come to the top."""
        ranked = self._rising | {request.page for request in arrived}
        self._rising = set()
        if is_crowded := len(self._line) > self._longest_line:  # It must not grow for ever.
            ranked = set(self._waiting)
            self._line = []
        for page in ranked:
            self._rank(page, slot)
        if is_crowded:
            self._longest_line = 4 * len(self._line) + 8
        pages: list[str] = []
        while self._line and self._line[0][0] < 0 and len(pages) < self.speed:
            *_, ranked_in, page = heapq.heappop(self._line)
            if ranked_in == slot:
                pages.append(page)
                for request in self._waiting.pop(page):
                    if not request.fading:
                        request.earned = max(request.earned, request.worth(slot))
                        self._waiting.setdefault(page, []).append(request)
            elif page not in ranked:
                ranked.add(page)
                self._rank(page, slot)
        return pages

    def _rank(self, page: str, slot: int) -> None:
        """Drop a page's expired requests, and put it in line by what a send would add now."""
        if waiting := [each for each in self._waiting.pop(page, []) if each.deadline >= slot]:
            self._waiting[page] = waiting
            gain = math.fsum(max(each.worth(slot) - each.earned, 0.0) for each in waiting)
            deadline = min(each.deadline for each in waiting)
            heapq.heappush(self._line, (-gain, deadline, waiting[0].ticket, slot, page))
            if not all(each.fading for each in waiting):
                self._rising.add(page)


class FifoScheduler(_Scheduler):
    """First in, first out: sends the pages of the oldest waiting requests, and serves them all.

    At one page a slot, its longest response is at most twice the least possible. No online rule
    can promise less (Section 1.2 and Appendix A).

    Examples:
        >>> scheduler = probewise.FifoScheduler()
        >>> for page in "news", "maps", "maps":
        ...     scheduler.request(page, arrival=0)
        >>> scheduler.next_pages(), scheduler.next_pages()
        (['news'], ['maps'])
    """

    def request(self, page: str, arrival: int) -> None:
        """Add a request that waits from slot ``arrival`` until it is served."""
        self._expect(_Request(page, arrival, math.inf))


class EdfScheduler(_Scheduler):
    """Earliest deadline first: the usual baseline, blind to how many wait for a page."""

    def request(self, page: str, arrival: int, deadline: float) -> None:
        """Add a request that a send in slots ``arrival`` to ``deadline`` serves."""
        self._expect(_Request(page, arrival, deadline))


def _whole(number: SupportsIndex, name: str) -> int:
    try:
        return operator.index(number)
    except TypeError as error:
        raise InputError(f"{name} must be a whole number, not {number!r}.") from error
