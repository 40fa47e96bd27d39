"""Letting the probes of any plan overlap: on several cores, or as hedged requests."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ...common.checks import Json, number, numbers, position, require_length
from ...common.words import figure
from ..outline import Card, Line, Wording
from ..state import ASK, WAIT, State, Step
from .base import Plan, PlanReading

# Credit is counted in allowances. A little moves the delays gently, and much moves them sharply.
_GENTLY, _SHARPLY, _MOST_CREDIT = 0.1, 0.004, 12.0


class _Failing(State):
    """A search begun anew, in which nothing is going to answer. All else is the search's own."""

    __slots__ = ("_real",)

    def __init__(self, real: State, give_up: float) -> None:
        self._real, self.best, self.chooser = real, give_up, copy.copy(real.chooser)
        self.costs = self.closed = {}
        self.prices = {}
        self.chooser.restart(self)

    def __getattr__(self, name: str) -> object:
        return getattr(self._real, name)


Walk = Callable[[State], Iterator[Step]]


def overlapped(
    walk: Walk,
    state: State,
    delays: Sequence[float],
    enough: float,
    allowance: float | None,
    ahead: Sequence[int] | None = None,
) -> Iterator[Step]:
    """Do what ``Overlap`` describes, for any walk."""
    clock = state.clock
    assert clock is not None
    credit = clock.account._credit if allowance else 0.0
    pace = math.exp(-_GENTLY * credit - _SHARPLY * credit**3 * (1 if credit < 0 else 1 / 4))
    pace = pace if credit > -_MOST_CREDIT or min(delays) > 0 else math.inf
    yield from _Overlapping(walk, state, delays, pace, enough, ahead).steps()
    if allowance:
        clock.account._save(1 - state.paid / allowance, _MOST_CREDIT)


class _Overlapping:
    """One search's walk, beside a second one that runs ahead of it."""

    def __init__(
        self,
        walk: Walk,
        state: State,
        delays: Sequence[float],
        pace: float,
        enough: float,
        ahead: Sequence[int] | None,
    ) -> None:
        assert state.clock is not None
        self._walk, self._state, self._clock = walk, state, state.clock
        self._delays, self._pace, self._enough, self._boxes = delays, pace, enough, ahead
        self._give_up = state.chooser.places(state)[-1]
        self._ahead, self._started, self._taken = self._look_ahead(), set[Step](), set[int]()

    def steps(self) -> Iterator[Step]:
        state, running, is_cascade = self._state, self._clock.running, self._boxes is not None
        state.closed = self._taken  # So that the plan still comes to a box that answered early.
        for step in self._walk(state):
            if step is ASK:
                yield step
                self._ahead = self._look_ahead()
                continue
            box, is_early = step[0], step[0] in state.costs
            while box not in state.costs and (step not in self._started or box in running):
                if not is_cascade and state.best <= self._enough and not state.chooser.lacks(state):
                    return
                if is_cascade and step in self._started and self._is_overtaken():
                    break
                yield self._next(step)
            if box in state.costs:
                self._taken.add(box)
                if is_early and is_cascade:  # Only now does the plan say how to judge it.
                    state.chooser.add(state, box, state.costs[box])

    def _next(self, awaited: Step) -> Step:
        """Return the step to start now, or else WAIT, and say when to come back."""
        clock, step = self._clock, None
        if len(clock.running) >= clock.slots:
            return WAIT
        if awaited not in self._started and awaited[0] not in clock.running:
            step = awaited
        elif clock.reached(due := max(map(self._overdue_at, clock.running), default=0.0)):
            busy = self._state.costs.keys() | clock.running.keys()
            step = next(
                (s for s in self._ahead if s not in self._started and s[0] not in busy), None
            )
        else:
            clock.wake = due
        if step is None:
            return WAIT
        self._started.add(step)
        clock.wake = clock.elapsed
        return step

    def _overdue_at(self, box: int) -> float:
        delay = self._delays[min(box, len(self._delays) - 1)]
        return self._clock.running[box] + self._pace * delay if self._pace < math.inf else math.inf

    def _look_ahead(self) -> Iterator[Step]:
        """Yield the probes that the plan makes if all fail, up to any request for context."""
        if self._boxes is not None:
            yield from ((box, None) for box in self._boxes)
            return
        failing = _Failing(self._state, self._give_up)
        for step in self._walk(failing):
            if step is ASK:
                return
            if step[1] is None:
                failing.costs[step[0]], failing.prices[step[0]] = math.inf, 0.0
            yield step

    def _is_overtaken(self) -> bool:
        early = (cost for box, cost in self._state.costs.items() if box not in self._taken)
        return self._enough > -math.inf and min(early, default=math.inf) < math.inf


def pacing_line(allowance: float | None) -> Line:
    """Say that the delays keep the mean price to an allowance, if they do."""
    text = f"Adjust the delays so that the mean price stays at {figure(allowance or 0)}."
    return Line(text * bool(allowance))


def read_delays(data: Json, reading: PlanReading) -> tuple[tuple[float, ...], float | None]:
    """Read the delays and the allowance of a plan in a policy file."""
    require_length(delays := numbers(data["delays"]), reading.boxes + 1, "delays")
    allowance = None if data.get("allowance") is None else number(data["allowance"])
    if min(delays) < 0 or not 0 <= (allowance or 0) < math.inf:
        raise ValueError("a delay or an allowance is negative")
    return delays, allowance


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
        terms = self.delays, self.enough, self.allowance, self.ahead
        return overlapped(self.plan.walk, state, *terms)

    def with_fallback(self, plan: Plan) -> Plan:
        """Give the inner plan another for no context. This overlap serves that one too."""
        own = plan.plan if isinstance(plan, Overlap) else plan
        return super().with_fallback(own)

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "overlaps": True}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        boxes = dict.fromkeys(box for box, _ in self.plan.reach if self.delays[box] < math.inf)
        text, card = "Start each next step as soon as there is room.", Card("overlap", "at once")
        if any(self.delays[box] for box, _ in self.plan.reach):
            waits = [f"{figure(self.delays[b], 3)} for {say.step((b, None))}" for b in boxes]
            waits[4:] = ["..."] * (len(waits) > 4)
            text = f"Start the next step as well once a probe has run for: {'; '.join(waits)}."
            card = Card("if one is slow", "start the next")
        is_first = self.enough > -math.inf and (say.hidden or say.any_answer_stops(self.enough))
        return [
            Line(text, card),
            pacing_line(self.allowance),
            Line("Go on with the first answer to come." * bool(is_first)),
            *self.plan.outline(say, most, done),
        ]

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        delays, allowance = read_delays(data, reading)
        plan, ahead = reading.read(data["plan"]), None
        if "hidden" in plan.traits:
            ahead = tuple(position(box, reading.boxes) for box in data["ahead"])
        return cls(plan, delays, number(data["enough"]), allowance, ahead)
