"""Plans that go by the clock: probes that overlap, a timetable, and a soft deadline."""

import math
import random
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Self

from ...common.caching import cached
from ...common.checks import Json, number, numbers, position, require_length
from ...common.words import figure
from ..outline import Card, Line, Wording
from ..state import ASK, WAIT, State, Step
from ..timing import Clock
from .base import Plan, PlanReading
from .order import read_step
from .rules import uniform

# Credit is counted in allowances. Each one saved shortens the delays by this factor's logarithm.
_PACING, _MOST_CREDIT, _MOST_DEBT = 0.3, 12.0, 12.0
_MOST_SLIP = 0.01  # By so much a start may follow the lateness of the one before it.
_LATE_DRAW = 2**32 + 1  # Which draw of the seed.


class _Failing(State):
    """A search begun anew, in which nothing is going to answer. All else is the search's own."""

    __slots__ = ("_real",)

    def __init__(self, real: State, give_up: float) -> None:
        self._real, self.best, self.chooser = real, give_up, copy(real.chooser)
        self.costs = self.closed = {}
        self.prices = {}
        self.chooser.restart(self)

    def __getattr__(self, name: str) -> object:
        return getattr(self._real, name)


@dataclass(frozen=True)
class Overlap(Plan):
    """Follow a plan, and start ahead of time the probes that it would make if all others failed.

    With no delays, its steps are dealt out to the cores as those come free. With delays, these are
    hedged requests (Dean and Barroso 2013). The plan takes up the results in its own order.

    Attributes:
        delays: For each box, and last for a new one, how long its probe runs before one more may
            start beside it.
        enough: The search ends, whatever is under way, once its best cost is finite and at most
            this. A cascade instead stops waiting for a probe that a later one has overtaken.
        allowance: If set, the mean price to keep to. Delays then shrink while searches have paid
            less than that, and grow while they have paid more.
        ahead: For a cascade, which seldom goes on because of a failure, the boxes to start early.
    """

    kind = "overlap"

    plan: Plan
    delays: tuple[float, ...]
    enough: float = -math.inf
    allowance: float | None = None
    ahead: tuple[int, ...] | None = None

    def walk(self, state: State) -> Iterator[Step]:
        clock = state.clock
        assert clock is not None
        credit = clock.account._credit if self.allowance else 0.0
        yield from self._overlapped(state, clock, math.exp(-_PACING * credit), credit > -_MOST_DEBT)
        if self.allowance:
            clock.account._save(1 - state.paid / self.allowance, _MOST_CREDIT)

    def _overlapped(self, state: State, clock: Clock, pace: float, may: bool) -> Iterator[Step]:
        give_up, is_cascade = state.chooser.places(state)[-1], "hidden" in self.traits
        ahead, started, taken = self._ahead(state, give_up), set[Step](), set[int]()
        state.closed = taken  # So that the plan still comes to a box that has answered early.
        for step in self.plan.walk(state):
            if step is ASK:
                yield step
                ahead = self._ahead(state, give_up)
                continue
            box, is_early = step[0], step[0] in state.costs
            while box not in state.costs and (step not in started or box in clock.running):
                if is_cascade and self._is_overtaken(state, taken, step in started):
                    break
                if not is_cascade and state.best <= self.enough and not state.chooser.lacks(state):
                    return
                due = max(
                    (at + pace * self._delay(b) for b, at in clock.running.items()), default=0
                )
                is_free, next_step = len(clock.running) < clock.slots, None
                if is_free and step not in started and box not in clock.running:
                    next_step = step
                elif is_free and may and clock.reached(due):
                    fresh = (s for s in ahead if s not in started and s[0] not in state.costs)
                    next_step = next((s for s in fresh if s[0] not in clock.running), None)
                elif is_free and may:
                    clock.wake = due
                if next_step is not None:
                    started.add(next_step)
                    clock.wake = clock.elapsed
                yield next_step or WAIT
            if box in state.costs:
                taken.add(box)
                if is_early and is_cascade:  # Only now does the plan say how to judge it.
                    state.chooser.add(state, box, state.costs[box])

    def _ahead(self, state: State, give_up: float) -> Iterator[Step]:
        """Yield the probes that the plan makes if all fail, up to any request for context."""
        if self.ahead is not None:
            yield from ((box, None) for box in self.ahead)
            return
        failing = _Failing(state, give_up)
        for step in self.plan.walk(failing):
            if step is ASK:
                return
            if step[1] is None:
                failing.costs[step[0]], failing.prices[step[0]] = math.inf, 0.0
            yield step

    def _delay(self, box: int) -> float:
        return self.delays[min(box, len(self.delays) - 1)]

    def _is_overtaken(self, state: State, taken: set[int], is_started: bool) -> bool:
        early = (cost for box, cost in state.costs.items() if box not in taken)
        return is_started and self.enough > -math.inf and min(early, default=math.inf) < math.inf

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "overlaps": True, "paces": bool(self.allowance)}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        boxes = dict.fromkeys(box for box, _ in self.plan.reach if self.delays[box] < math.inf)
        text, card = "Start each next step as soon as there is room.", Card("overlap", "at once")
        if any(self.delays[box] for box, _ in self.plan.reach):
            waits = [f"{figure(self.delays[b], 3)} for {say.step((b, None))}" for b in boxes]
            waits[4:] = ["..."] * (len(waits) > 4)
            text = f"Start the next step as well once a probe has run for: {'; '.join(waits)}."
            card = Card("if one is slow", "start the next")
        pacing = (
            f"Adjust those times so that the mean price stays at {figure(self.allowance or 0)}."
        )
        first = "Go on with the first answer to come."
        return [
            Line(text, card),
            Line(pacing * bool(self.allowance)),
            Line(
                first
                * (
                    self.enough > -math.inf
                    and (bool(say.hidden) or say.any_answer_stops(self.enough))
                )
            ),
            *self.plan.outline(say, most, done),
        ]

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        require_length(delays := numbers(data["delays"]), reading.boxes + 1, "delays")
        allowance = None if data.get("allowance") is None else number(data["allowance"])
        if min(delays) < 0 or not 0 <= (allowance or 0) < math.inf:
            raise ValueError("a delay or an allowance is negative")
        plan, ahead = reading.read(data["plan"]), None
        if "hidden" in plan.traits:
            ahead = tuple(position(box, reading.boxes) for box in data["ahead"])
        return cls(plan, delays, number(data["enough"]), allowance, ahead)


@dataclass(frozen=True)
class SoftDeadline(Plan):
    """Follow a plan, but let only the searches that need it most go on beyond a time.

    Attributes:
        level, share: A search ends at that time if its best cost is below this level; if it is
            equal to it, in this share of searches.
    """

    kind = "soft-deadline"

    plan: Plan
    time: float
    level: float
    share: float

    def walk(self, state: State) -> Iterator[Step]:
        clock = state.clock
        assert clock is not None
        seed = random.getrandbits(64) if state.seed is None else state.seed
        is_drawn = uniform(seed, _LATE_DRAW) < self.share
        for step in self.plan.walk(state):
            is_content = state.best < self.level or (is_drawn and state.best == self.level)
            if is_content and clock.elapsed <= self.time:
                clock.end = min(clock.end, self.time)
            yield step

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "mixture": 0 < self.share < 1}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        is_hard = self.level == math.inf and self.share == 1
        text = f"Stop at the time {figure(self.time)}" + ", unless much is at stake" * (not is_hard)
        card = Card("stop at the time", figure(self.time))
        return [*self.plan.outline(say, most, done), Line(f"{text}.", card)]

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        time, level, share = (number(data[name]) for name in ("time", "level", "share"))
        if not (0 < time < math.inf and 0 <= share <= 1):
            raise ValueError("a soft deadline has no time, or no share")
        return cls(reading.read(data["plan"]), time, level, share)


@dataclass(frozen=True)
class Timetable(Plan):
    """Start each step at its time, until one answers (Etzioni et al. 1996, Section 1).

    Attributes:
        starts: Step for step, rising.
        eager: Whether the later starts move up when nothing is under way.
    """

    kind = "timetable"

    steps: tuple[Step, ...]
    starts: tuple[float, ...]
    eager: bool = False

    def walk(self, state: State) -> Iterator[Step]:
        clock, origin, slip, chooser = state.clock, 0.0, 0.0, state.chooser
        assert clock is not None
        for turn, (step, start) in enumerate(zip(self.steps, self.starts, strict=True)):
            while chooser.lacks(state) and not clock.reached(origin + start + slip):
                if self.eager and turn and not clock.running:
                    origin, slip = clock.elapsed - start, 0.0
                elif clock.reached(clock.end):
                    return
                else:
                    clock.wake = origin + start + slip
                    yield WAIT
            if not chooser.lacks(state):
                return
            # Timers run a little late. The next start is as late, so an answer on time prevents it.
            slip, clock.wake = min(clock.elapsed - origin - start, _MOST_SLIP), clock.elapsed
            yield step
        while clock.running and chooser.lacks(state):
            yield WAIT

    def _own_traits(self) -> dict[str, bool]:
        limits = any(limit is not None for _, limit in self.steps)
        return {"timed": True, "overlaps": True, "limits": limits}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return self.steps

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        times = [f"at {figure(start)}" for start in self.starts]
        return [
            Line(f"Start {say.step(step)} {when}, unless one has answered.", say.card(when, step))
            for step, when in zip(self.steps, times, strict=True)
        ]

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        steps = tuple(read_step(box, limit, reading.boxes) for box, limit in data["steps"])
        require_length(starts := numbers(data["starts"]), len(steps), "starts")
        if not all(0 <= start < math.inf for start in starts):
            raise ValueError("a start is negative or infinite")
        return cls(steps, starts, bool(data["eager"]))
