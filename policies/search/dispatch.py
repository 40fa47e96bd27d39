"""The limits of time: when the steps of a plan may start, and what the probes under way cost."""

import math
from collections.abc import Callable, Sequence

from .memory.memory import Memory
from .state import ASK, WAIT, State, Step
from .timing import EARLY, Clock, Timing

# The probes of a search in the order of starting: each step, its price, and whether it ran to its
# end. And by position in that list: when a probe started, and how long it ran if that is known.
Log = list[tuple[Step, float, bool]]
Spans = dict[int, tuple[float, float | None]]


class Dispatcher:
    """Lets the probes of one search overlap, as far as its ``Timing`` allows.

    Attributes:
        turns: For each box, the position of its last probe in the log.
        ahead: The time that a context took before the caller's clock began.
    """

    def __init__(
        self, state: State, timing: Timing, account: Memory, prices: Sequence[float]
    ) -> None:
        self.timing = timing
        self.clock = state.clock = Clock(timing, account)
        if not timing.latencies and state.cap is not None:
            self.clock.end = min(self.clock.end, state.cap.amount)
        self.log: Log = []
        self.spans: Spans = {}
        self.turns: dict[int, int] = {}
        self.ahead = 0.0
        self._state = state
        self._prices = prices
        self._pending: Step | None = None
        self._final = state.paid  # The prices of all that is no longer under way.

    def move_to(self, elapsed: float) -> float:
        """Set the clock by the caller's, though never back, and return its time."""
        self.clock.elapsed = max(elapsed + self.ahead, self.clock.elapsed)
        if not self.timing.latencies:
            self._pay(0.0)
        return self.clock.elapsed

    def next_step(self, ask_plan: Callable[[], Step | None]) -> Step | None:
        """Return the step that is due: WAIT if none is yet, and None if none ever will be."""
        clock = self.clock
        while True:
            step = self._pending
            if clock.reached(clock.end):
                for box, began in list(clock.running.items()):
                    self._end(box, None, None, clock.elapsed - began)
            elif step is WAIT:
                if not clock.reached(clock.wake):
                    return WAIT
            elif step is not None:
                is_blocked = len(clock.running) >= clock.slots or step[0] in clock.running
                return WAIT if is_blocked and step is not ASK else step
            clock.wake = math.inf
            step = self._pending = ask_plan()
            if step is None:
                if not clock.running:
                    return None
                clock.end = -math.inf
            elif not self._has_time(step):
                self._pending = None  # To the plan, such a step has failed.

    @property
    def wake(self) -> float:
        """While the search waits: the time on the caller's clock at which it goes on unprompted."""
        wake = self.clock.wake if self._pending is WAIT else math.inf
        return min(self.clock.end, wake) - self.ahead

    def begin(self, step: Step) -> Step:
        """Start a step, and return it with a limit of at most the time that is left."""
        clock, (box, limit) = self.clock, step
        left = clock.end - clock.elapsed
        if left < (math.inf if limit is None else limit):
            step = box, left
        turn = self.turns[box] = len(self.log)
        self.log.append((step, self._prices[box] if self.timing.latencies else 0.0, False))
        self.spans[turn] = clock.elapsed, 0.0
        clock.running[box] = clock.elapsed
        self._pending = WAIT
        self._pay(0.0)
        return step

    def observe(self, box: int, cost: float, price: float | None, elapsed: float | None) -> None:
        """Take the result of a probe that is under way, and move the clock to its end."""
        began, limit = self.clock.running[box], self._limit(box)
        if elapsed is None:
            elapsed = began + self._likely_time(box, cost, price) - self.ahead
        self.move_to(elapsed)
        took = max(elapsed + self.ahead - began, 0.0)
        if not self.timing.latencies and price is None:
            price = took
        ran = took if self.timing.latencies else price or 0.0
        if cost == math.inf and ran >= limit * EARLY:
            self._end(box, None, price, limit)
        else:
            self._end(box, cost, price, took)

    def pay_for_context(self, price: float, took_time: bool) -> None:
        """Pay for what was asked of the context. If the price is a time, the clock moves too."""
        if not self.timing.latencies:
            self.ahead += 0.0 if took_time else price
            self.clock.elapsed += price
        self._pending = None
        self._pay(price)

    def _has_time(self, step: Step) -> bool:
        clock, needs = self.clock, self.clock.needs
        if clock.reached(clock.end):
            return False
        if step is WAIT:
            return bool(clock.running) or clock.wake < math.inf
        return not 0 <= step[0] < len(needs) or clock.elapsed + needs[step[0]] <= clock.end

    def _limit(self, box: int) -> float:
        (_, limit), _, _ = self.log[self.turns[box]]
        return math.inf if limit is None else limit

    def _likely_time(self, box: int, cost: float, price: float | None) -> float:
        """Guess how long a probe took. One that failed under a time-out is taken to have met it."""
        limit, latencies = self._limit(box), self.timing.latencies
        if latencies:
            is_time_out = self.clock.running[box] + limit < self.clock.end * EARLY
            return limit if cost == math.inf and is_time_out else min(latencies[box], limit)
        if price is not None:
            return min(price, limit)
        return limit if cost == math.inf and limit < math.inf else min(self._prices[box], limit)

    def _end(self, box: int, cost: float | None, price: float | None, took: float) -> None:
        """Take a probe off those under way. One that did not run to its end has no cost."""
        state, clock, turn = self._state, self.clock, self.turns[box]
        price = self._prices[box] if price is None else price
        is_priced = bool(self.timing.latencies)  # Or else the time is all that it costs.
        logged = price if is_priced or cost is not None else took
        self.log[turn] = self.log[turn][0], logged, cost is not None
        self.spans[turn] = clock.running.pop(box), took
        clock.took[box] = took
        clock.wake = -math.inf
        self._pay(price if is_priced else 0.0)
        if cost is not None:
            state.enter(box, cost, price)
        if state.memory_view and (cost is not None or took >= self._limit(box) * EARLY):
            spent = price + self.timing.time_cost * took if is_priced else took
            state.remember(box, math.inf if cost is None else cost, spent)

    def _pay(self, price: float) -> None:
        """Add a price that is final. Under a budget, a probe under way counts at its dearest."""
        cap, paid = self._state.cap, self.clock.elapsed
        self._final += price
        if self.timing.latencies:
            held = self._prices if cap is None else cap.needs
            paid = self._final + sum([held[box] for box in self.clock.running])
        self._state.paid = paid if cap is None else cap.settled(paid)
