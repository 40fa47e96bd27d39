"""What is carried from one search to the next: running statistics of each box."""

import json
import math
import os
import threading
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from time import time as wall_clock
from typing import Any, NamedTuple, Self

from ...common.checks import Json, number
from ...common.credentials import masked
from ...common.files import PathLike, read_document, write_text
from ...common.records import require
from ..observations import checked_cost, checked_price
from ..recording import Moment, seconds_of

SHARES = 0.5, 0.1, 0.02  # How far one observation moves each fading rate towards its verdict.
_LOW_FADES = 0.002  # How far one dearer answer raises the least total, as a share of it.


class BoxStatistics(NamedTuple):
    """Running statistics of a box, called its note. Lower costs are better; None is not yet seen.

    Attributes:
        seen: When it was last probed.
        streak: How many probes in a row have answered or, if negative, have not.
        won: The number of the last search that chose it.
        cost, mean: The cost of its last answer, and a fading mean of those.
        up_price, down_price: The price of its last probe with an answer, and without.
        quick, middling, slow: Fading rates of answers, one for each of ``SHARES``.
        turn: How many searches there had been when it was last seen; 0 for a note from training.
        retried: The same for when it was last put ahead of a ranking; 0 if it never was.
        low: The least total that two answers in a row have met. Dearer ones slowly raise it.
        lag: How much slower than usual a hedge has found it lately.
    """

    seen: float = 0.0
    streak: int = 0
    won: int = 0
    cost: float | None = None
    mean: float | None = None
    up_price: float | None = None
    down_price: float | None = None
    quick: float = 0.5
    middling: float = 0.5
    slow: float = 0.5
    turn: int = 0
    retried: int = 0
    low: float | None = None
    lag: float | None = None

    def after(
        self, cost: float, price: float | None, time: float, turn: int = 0
    ) -> "BoxStatistics":
        """Return the note after one more probe. A cost of inf is no answer."""
        _, streak, won, last, mean, up_price, down_price, quick, middling, slow, *_, low, lag = self
        if price is not None and last is not None and up_price is not None:
            total = max(cost + price, last + up_price)
            if total < math.inf:
                low = total if low is None else min(total, low + _LOW_FADES * abs(low))
        if up := cost < math.inf:
            streak, last, up_price = max(streak, 0) + 1, cost, up_price if price is None else price
            mean = cost if mean is None else mean + (cost / 4 - mean / 4)  # It cannot overflow.
        else:
            streak, down_price = min(streak, 0) - 1, down_price if price is None else price
        quick += SHARES[0] * (up - quick)
        middling += SHARES[1] * (up - middling)
        slow += SHARES[2] * (up - slow)
        rates, prices = (quick, middling, slow), (up_price, down_price)
        return BoxStatistics(
            time, streak, won, last, mean, *prices, *rates, turn, self.retried, low, lag
        )

    def last_price(self, otherwise: float) -> float:
        """Return the price of its last probe."""
        price = self.up_price if self.streak > 0 else self.down_price
        return otherwise if price is None else price

    @classmethod
    def from_data(cls, data: Json, scope: object = None) -> "BoxStatistics":
        """Read a row of a file. Those of format version 1 end before ``turn``."""
        note = cls(*data)
        finite = all(map(math.isfinite, (note.seen, note.won, *filter(None, note))))
        require(finite and len(data) >= _OLD_FIELDS, "a note is not a row of finite numbers")
        rates = note.quick, note.middling, note.slow
        least = min(note.up_price or 0, note.down_price or 0, note.turn, note.retried, *rates)
        require(least >= 0 and max(rates) <= 1, "a note has a negative price, or a rate beyond 1")
        require(note.streak <= 0 or None not in (note.cost, note.mean), "an answer has no cost")
        return note


BLANK, _OLD_FIELDS = BoxStatistics(), 10


_FORMAT = "memory", 2
_LOCKS = defaultdict[tuple[int, str], Any](threading.Lock)
# The name under which a box is noted, with no password in it. A search looks up every box's.
note_key = lru_cache(maxsize=2**16)(masked)


def process_lock(name: str = "") -> Any:
    """Return this process's lock of that name. One inherited through a fork might never open."""
    return _LOCKS[os.getpid(), name]


class Memory:
    """Running statistics of each box, from ``Policy.memory``. Threads may share one.

    Examples:
        >>> log = [{"time": 1.7e9 + n, "ab"[n // 20 % 2]: 0} for n in range(80)]
        >>> policy = probewise.learn(log, probe_cost=1, memory=True, learner="fading-rate")
        >>> memory = policy.memory()
        >>> for _ in range(3):
        ...     memory.observe("a", None)
        >>> policy.run(lambda probe: probe.box == "b", memory=memory)
        Search(choice='b', total=1, probes=1)
    """

    def __init__(self, maximize: bool = False) -> None:
        self._maximize = maximize
        # A note is replaced whole, so reading needs no lock.
        self._notes: dict[str, BoxStatistics] = {}
        self._wins, self._searches = 0, 1
        # The latest time, and what a search adds to it if the times are no dates.
        self._clock, self._tick = 0.0, 0.0
        self._credit = 0.0  # How many searches' allowances of price are left unspent.

    def __repr__(self) -> str:
        return f"Memory(boxes={len(self._notes)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_data, (self.to_data(),)

    def observe(
        self,
        box: str,
        cost: float | None,
        probe_cost: float | None = None,
        time: Moment | None = None,
    ) -> None:
        """Take note of what was learned outside a search, as by a health check.

        The cost and the price are as for ``Search.observe``.
        """
        price = None if probe_cost is None else checked_price(probe_cost)
        cost = checked_cost(cost, -1.0 if self._maximize else 1.0)
        self._note(str(box), cost, price, self._now(time, 0), searched=False)

    def _now(self, time: Moment | None, searches: int) -> float:
        """Count so many more searches, and return the time."""
        with process_lock():
            if time is not None:
                self._clock = seconds_of(time)
            else:
                self._clock = self._clock + searches * self._tick if self._tick else wall_clock()
            self._searches += searches
            return self._clock

    def _note(
        self, box: str, cost: float, price: float | None, time: float, searched: bool = True
    ) -> None:
        key = note_key(box)
        with process_lock():
            note = self._notes.get(key, BLANK).after(cost, price, time, self._searches)
            if searched and price is None:  # A search counts it as the mean, and so does the note.
                note = note._replace(up_price=None, down_price=None)
            self._notes[key] = note if searched else note._replace(lag=None)

    def _amend(self, box: str, **fields: Any) -> None:
        key = note_key(box)
        with process_lock():
            self._notes[key] = self._notes.get(key, BLANK)._replace(**fields)

    def _add_credit(self, allowances: float, most: float) -> None:
        with process_lock():
            self._credit = min(max(self._credit + allowances, -2 * most), most)

    def _note_winner(self, box: str) -> None:
        with process_lock():
            self._wins = won = self._wins + 1
        self._amend(box, won=won)

    def _take_up(self, notes: Mapping[str, BoxStatistics], searches: int = 0) -> None:
        """Add the notes on boxes that it lacks and, from a memory in service, the newer ones."""
        with process_lock():
            self._searches = max(self._searches, searches)
            for box, note in notes.items():
                own = self._notes.get(box, BLANK)
                is_newer = searches and (note.seen, note.turn) > (own.seen, own.turn)
                if note.streak and (is_newer or not own.streak):
                    self._notes[box], self._wins = note, max(self._wins, note.won)
                    self._clock = max(self._clock, note.seen)

    def to_data(self) -> Json:
        """Return the memory in JSON's types."""
        with process_lock():
            clock = {"clock": self._clock, "tick": self._tick, "searches": self._searches}
            clock |= {"credit": self._credit} if self._credit else {}
            return {"maximize": self._maximize, **clock, "notes": dict(self._notes)}

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read what ``to_data`` returned."""
        memory = cls(bool(data["maximize"]))
        key = str if "searches" in data else note_key  # Format version 1 has the names as given.
        memory._notes = {
            key(box): BoxStatistics.from_data(note) for box, note in data["notes"].items()
        }
        memory._wins = max((note.won for note in memory._notes.values()), default=0)
        memory._clock, memory._tick = number(data["clock"]), number(data["tick"])
        memory._searches = max(int(data.get("searches", 1)), 1)
        memory._credit = min(max(number(data.get("credit", 0.0)), -24.0), 24.0)
        return memory

    def _text(self) -> str:
        document = {"format": f"probewise-{_FORMAT[0]}", "format_version": _FORMAT[1]}
        return json.dumps(document | self.to_data(), separators=(",", ":")) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the memory as JSON, atomically."""
        write_text(path, self._text())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file of ``save``. An InputError says that it is missing or damaged."""
        return read_document(path, *_FORMAT, cls.from_data)


class MemoryView(NamedTuple):
    """One search's view of a memory. ``names`` has the policy's boxes, and then any new ones."""

    memory: Memory
    time: float
    names: tuple[str, ...]

    def recall(self, box: int, tick: float) -> tuple[BoxStatistics, float]:
        """Return a box's note, and its age: in searches or in ticks of time, whichever is more."""
        note = self.memory._notes.get(note_key(self.names[box]), BLANK)
        searches = self.memory._searches - (note.turn or 1)
        return note, max(abs(self.time - note.seen) / tick, searches) if note.streak else math.inf

    def note_lag(self, box: int, lag: float, streak: int | None) -> None:
        """Note how much slower than usual a box is, and any streak of slow or failed probes."""
        memory, name = self.memory, self.names[box]
        streak = streak or memory._notes.get(note_key(name), BLANK).streak or -1
        memory._amend(name, lag=lag, seen=self.time, turn=memory._searches, streak=streak)
