"""A search whose probes may overlap, and whose wait counts. Its caller tells it the time."""

import math
from typing import Any

from ..common.errors import InputError
from .memory.memory import Memory
from .observations import UNSEEN, checked_price, checked_time
from .running import Probe, Search
from .state import ASK, WAIT, Step
from .timing import EARLY, Clock, Timing


class TimedSearch(Search):
    """A ``Search`` of a policy that has a ``Timing``."""

    __slots__ = "_ahead", "_clock", "_fixed", "_timing", "_turns"

    def __init__(self, timing: Timing, account: Memory, *parts: Any) -> None:
        super().__init__(*parts)
        self._timing = timing
        self._clock = self._state.clock = clock = Clock(timing, account)
        if not timing.latencies and (cap := self._state.cap) is not None:
            clock.end = min(clock.end, cap.amount)
        self._turns: dict[int, int] = {}  # For each box, the place of its last probe in the log.
        self._fixed = 0.0  # The prices of all that is no longer under way.
        self._ahead = 0.0  # The time that a context took before the caller's clock began.

    def next_probe(self) -> Probe | None:
        if self._clock.slots > 1:
            raise InputError(
                f"This policy makes up to {self._clock.slots} probes at once. Search with run or "
                "run_async, or call due() in place of next_probe()."
            )
        self.due()
        return next((self._probe(self._turns[box]) for box in self._clock.running), None)

    def due(self, elapsed: float | None = None) -> list[Probe]:
        self._move_to(elapsed)
        found = []
        while (step := self._next_step()) is not None and step is not WAIT:
            if step is ASK:
                assert self._state.acquirer is not None
                self._told(self._state.acquirer.call())
            else:
                found.append(self._begin(step))
        return found if step is WAIT else []

    @property
    def wake(self) -> float:
        clock = self._clock
        if (step := self._next_step()) is not WAIT:
            return math.inf if step is None else clock.elapsed - self._ahead
        return min(clock.end, clock.wake if self._pending is WAIT else math.inf) - self._ahead

    def observe(
        self,
        cost: float | None = UNSEEN,
        probe_cost: float | None = None,
        *,
        answer: Any = None,
        signal: Any = None,
        probe: Probe | str | None = None,
        elapsed: float | None = None,
    ) -> None:
        clock, state, timing = self._clock, self._state, self._timing
        box = self._under_way(probe)
        price = None if probe_cost is None else checked_price(probe_cost)
        elapsed = None if elapsed is None else checked_time(elapsed)
        step, began = self._log[turn := self._turns[box]][0], self._spans[turn][0]
        limit = math.inf if step[1] is None else step[1]
        if box not in clock.running:  # It was cancelled.
            return
        cost = state.observer.read(box, cost, answer, signal, price, self._sign)
        if elapsed is None:
            elapsed = began + self._likely_time(box, cost, price, began, limit) - self._ahead
        self._move_to(elapsed)
        took = elapsed + self._ahead - began
        price = price if timing.latencies or price is not None else max(took, 0.0)
        is_cut = cost == math.inf and (took if timing.latencies else price or 0) >= limit * EARLY
        self._end(box, price, limit if is_cut else max(took, 0.0), None if is_cut else cost)

    def _likely_time(
        self, box: int, cost: float, price: float | None, began: float, limit: float
    ) -> float:
        """Guess how long a probe took. One that failed under a time-out is taken to have met it."""
        latencies, has_failed = self._timing.latencies, cost == math.inf
        if latencies:
            is_time_out = began + limit < self._clock.end * EARLY
            return limit if has_failed and is_time_out else min(latencies[box], limit)
        if price is not None:
            return min(price, limit)
        return limit if has_failed and limit < math.inf else min(self._prices[box], limit)

    def stop(self, elapsed: float | None = None) -> None:
        self._move_to(elapsed)
        self._clock.end, self.explores_later = -math.inf, False
        self._next_step()

    def _next_step(self) -> Step | None:
        """Return the step that is due: WAIT if none is yet, and None if none ever will be."""
        clock = self._clock
        while True:
            if is_over := clock.reached(clock.end):
                for box, began in [*clock.running.items()]:
                    self._end(box, None, clock.elapsed - began, None)
            elif self._pending is WAIT and not clock.reached(clock.wake):
                return WAIT
            elif self._pending is not None and self._pending is not WAIT:
                is_blocked = len(clock.running) >= clock.slots or self._pending[0] in clock.running
                return WAIT if is_blocked and self._pending is not ASK else self._pending
            clock.wake = math.inf
            step = self._pending = next(self._steps, None)
            if self.explores_later and self._exploration.began and self._replied is None:
                self._replied, clock.end, is_over = clock.elapsed, math.inf, False
            if step is None:
                if not clock.running:
                    return None
                clock.end = -math.inf
            elif is_over or not self._has_time(step):
                self._pending = None  # To the plan, such a step has failed.

    def _has_time(self, step: Step) -> bool:
        clock, needs = self._clock, self._timing.needs
        if step is WAIT:
            return bool(clock.running) or clock.wake < math.inf
        return not 0 <= step[0] < len(needs) or clock.elapsed + needs[step[0]] <= clock.end

    def _begin(self, step: Step) -> Probe:
        clock, (box, limit) = self._clock, step
        if (left := clock.end - clock.elapsed) < (math.inf if limit is None else limit):
            step = box, left
        clock.running[box], self._turns[box] = clock.elapsed, len(self._log)
        self._spans[len(self._log)] = clock.elapsed, 0.0
        self._log.append((step, None, False))
        self._pending = WAIT
        self._pay(0.0)
        return self._probe(self._turns[box])

    def _end(self, box: int, price: float | None, took: float, cost: float | None) -> None:
        """Take a probe off those under way. One that did not run to its end has no cost."""
        state, timing, turn = self._state, self._timing, self._turns[box]
        self._spans[turn] = self._clock.running.pop(box), took
        self._log[turn] = self._log[turn][0], price, cost is not None
        self._clock.wake, self._clock.took[box] = -math.inf, took
        price = self._prices[box] if price is None else price
        self._pay(price if timing.latencies else 0.0)
        if cost is not None:
            state.costs[box], state.prices[box] = cost, price
            state.chooser.add(state, box, cost)
        if (view := state.memory_view) is not None and view.names[box] not in state.excused:
            limit = self._log[turn][0][1]
            if cost is not None or (limit is not None and took >= limit * EARLY):
                spent = price + timing.time_cost * took if timing.latencies else took
                view.memory._note(
                    view.names[box], math.inf if cost is None else cost, spent, view.time
                )

    def _pay(self, price: float) -> None:
        """Add a price that is final. Under a budget, a probe under way counts at its dearest."""
        state, clock, cap = self._state, self._clock, self._state.cap
        self._fixed += price
        held = self._prices if cap is None else cap.needs
        paid = self._fixed + sum(held[box] for box in clock.running)
        paid = paid if self._timing.latencies else clock.elapsed
        state.paid = paid if cap is None else cap.settled(paid)

    def _pay_for_context(self, price: float, took_time: bool) -> None:
        if not self._timing.latencies:
            self._ahead += 0.0 if took_time else price
            self._elapsed = self._clock.elapsed = self._clock.elapsed + price
        self._pay(price)

    def _move_to(self, elapsed: float | None) -> None:
        if elapsed is not None:
            now = max(checked_time(elapsed) + self._ahead, self._elapsed)
            self._elapsed = self._clock.elapsed = now
            if not self._timing.latencies:
                self._pay(0.0)

    def _running(self) -> list[str]:
        return [self._probes[box].box for box in self._clock.running]

    def _under_way(self, probe: Probe | str | None) -> int:
        name, running = getattr(probe, "box", probe), self._clock.running
        if name is None and len(running) == 1:
            return next(iter(running))
        for box, turn in self._turns.items():
            if self._probes[box].box == name and not self._log[turn][2]:
                return box
        raise self._not_under_way(name, self._running())

    @property
    def total(self) -> float:
        return super().total + self._sign * self._timing.time_cost * self.wait

    def _cut_off(self, turn: int) -> tuple[float, float]:
        took, ((box, _), price, _) = self._spans[turn][1], self._log[turn]
        paid = self._prices[box] if price is None else price
        return took, paid if self._timing.latencies else took
