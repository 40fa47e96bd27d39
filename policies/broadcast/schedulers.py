"""Live schedulers: tell them of each request, and ask in each slot which pages to send.

One send serves everyone who waits for that page. Slots are whole numbers that only go up, and
any may be skipped. A scheduler is not thread-safe. The rules are from Chekuri et al. 2010.
"""

import heapq
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import SupportsIndex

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

    def worth(self, slot: int) -> float:
        share = 1.0 if self.profit is None else self.profit(slot)
        if not 0 <= share < math.inf:
            raise InputError(
                f"Page {self.page!r}: the profit in slot {slot} is {share}. "
                "Return a finite number of at least 0."
            )
        return self.weight * share


class _Scheduler:
    """Keeps the clock, and hides each request until it has arrived."""

    def __init__(self, speed: int = 1) -> None:
        self.speed = _whole(speed, "speed")
        if self.speed < 1:
            raise InputError(f"speed is the pages sent in a slot: give 1 or more, not {speed}.")
        self._slot: int | None = None
        self._tickets = itertools.count()  # Ties go to whoever came first.
        self._coming: list[tuple[int, int, _Request]] = []

    def next_pages(self, slot: int | None = None) -> list[str]:
        """Return the pages to send in ``slot``: by default the next one, starting from 0."""
        if slot is None:
            slot = 0 if self._slot is None else self._slot + 1
        slot = _whole(slot, "slot")
        if self._slot is not None and slot <= self._slot:
            raise InputError(f"Slot {slot} is past. Ask for a slot after {self._slot}.")
        self._slot = slot
        return self._choose(slot)

    def _expect(self, request: _Request) -> None:
        request.arrival = _whole(request.arrival, "arrival")
        if not request.deadline >= request.arrival:
            raise InputError(
                f"Page {request.page!r}: the deadline {request.deadline} is before the arrival "
                f"{request.arrival}. Give the last slot in which a send is still of use."
            )
        heapq.heappush(self._coming, (request.arrival, next(self._tickets), request))

    def _arrivals(self, slot: int) -> Iterator[_Request]:
        while self._coming and self._coming[0][0] <= slot:
            yield heapq.heappop(self._coming)[2]

    def _choose(self, slot: int) -> list[str]:
        raise NotImplementedError


class MapfScheduler(_Scheduler):
    """Maximum additional profit first: sends the ``speed`` pages that add the most profit now.

    It earns at least speed / (speed + 1) of the best schedule of one page a slot (Section 3.2).
    Ties go to the earliest deadline. A slot takes time in proportion to the requests on the pages
    that changed, and on those whose profit varies.

    Examples:
        >>> scheduler = probewise.MapfScheduler()
        >>> for page in "news", "maps", "maps":
        ...     scheduler.request(page, arrival=0, deadline=5)
        >>> scheduler.next_pages(), scheduler.next_pages()
        (['maps'], ['news'])
    """

    def __init__(self, speed: int = 1) -> None:
        super().__init__(speed)
        self._waiting: dict[str, list[_Request]] = {}
        self._changed: dict[str, None] = {}  # A set that keeps its order, so that runs repeat.
        self._current: dict[str, int] = {}  # Heap entries with any other ticket are out of date.
        self._by_gain: list[tuple[float, float, int, str]] = []
        self._by_deadline: list[tuple[float, int, str]] = []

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

    def _choose(self, slot: int) -> list[str]:
        for request in self._arrivals(slot):
            self._waiting.setdefault(request.page, []).append(request)
            self._changed[request.page] = None
        while self._by_deadline and self._by_deadline[0][0] < slot:
            _, ticket, page = heapq.heappop(self._by_deadline)
            if self._current.get(page) == ticket:
                self._changed[page] = None
        for page in list(self._changed):
            self._score(page, slot)
        self._drop_old_entries()

        pages: list[str] = []
        while self._by_gain and len(pages) < self.speed:
            _, _, ticket, page = heapq.heappop(self._by_gain)
            if self._current.get(page) == ticket:
                self._serve(page, slot)
                pages.append(page)
        return pages

    def _score(self, page: str, slot: int) -> None:
        waiting = [request for request in self._waiting[page] if request.deadline >= slot]
        gain = math.fsum(max(request.worth(slot) - request.earned, 0.0) for request in waiting)
        if all(request.profit is None for request in waiting):
            del self._changed[page]
        if not waiting:
            del self._waiting[page]
            self._current.pop(page, None)
            return
        self._waiting[page] = waiting
        self._current[page] = ticket = next(self._tickets)
        deadline = min(request.deadline for request in waiting)
        heapq.heappush(self._by_deadline, (deadline, ticket, page))
        if gain > 0:
            heapq.heappush(self._by_gain, (-gain, deadline, ticket, page))

    def _serve(self, page: str, slot: int) -> None:
        self._waiting[page] = [request for request in self._waiting[page] if not request.fading]
        for request in self._waiting[page]:
            request.earned = max(request.earned, request.worth(slot))
        self._changed[page] = None

    def _drop_old_entries(self) -> None:
        """Keep a scheduler that runs for ever from growing."""
        if len(self._by_gain) + len(self._by_deadline) > 8 * len(self._current):
            current = set(self._current.values())
            self._by_gain = sorted(entry for entry in self._by_gain if entry[2] in current)
            self._by_deadline = sorted(entry for entry in self._by_deadline if entry[1] in current)


class _QueueScheduler(_Scheduler):
    """Serves requests by deadline and then by arrival. A request takes logarithmic time."""

    def __init__(self, speed: int = 1) -> None:
        super().__init__(speed)
        self._line: list[tuple[float, int, int, _Request]] = []
        self._waiting: dict[str, set[int]] = {}  # The tickets that no send has served yet.

    def _choose(self, slot: int) -> list[str]:
        for request in self._arrivals(slot):
            ticket = next(self._tickets)
            self._waiting.setdefault(request.page, set()).add(ticket)
            heapq.heappush(self._line, (request.deadline, request.arrival, ticket, request))
        pages: list[str] = []
        while self._line and len(pages) < self.speed:
            _, _, ticket, request = heapq.heappop(self._line)
            tickets = self._waiting.get(request.page, set())
            if ticket not in tickets:
                continue
            tickets.remove(ticket)
            if request.deadline >= slot:
                pages.append(request.page)
                tickets.clear()
            if not tickets:
                del self._waiting[request.page]
        return pages


class FifoScheduler(_QueueScheduler):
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


class EdfScheduler(_QueueScheduler):
    """Earliest deadline first: the usual baseline, blind to how many wait for a page."""

    def request(self, page: str, arrival: int, deadline: float) -> None:
        """Add a request that a send in slots ``arrival`` to ``deadline`` serves."""
        self._expect(_Request(page, arrival, deadline))


def _whole(number: SupportsIndex, name: str) -> int:
    try:
        return operator.index(number)
    except TypeError as error:
        raise InputError(f"{name} must be a whole number, not {number!r}.") from error
