"""Letting the probes of any plan overlap: on several cores, or as hedged requests."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

from ...common.caching import cached
from ...common.records import Amount, Box, one_for_each, require, within
from ...common.words import figure
from ..outline import Card, Line, Wording
from ..state import ASK, WAIT, Shadow, State, Step
from .base import Plan

# Credit is counted in allowances. A little moves the delays gently, and much moves them sharply.
_GENTLY, _SHARPLY, _MOST_CREDIT = 0.1, 0.004, 12.0
Delays = Annotated[tuple[Annotated[float, within(0, math.inf)], ...], one_for_each("boxes", more=1)]


class Overlapping:
    """Does what ``Overlap`` describes for one search, whose walk has a second one ahead of it."""

    def __init__(
        self,
        walk: Callable[[State], Iterator[Step]],
        state: State,
        delays: Sequence[float],
        enough: float,
        ahead: Sequence[Step] | None = None,
    ) -> None:
        assert state.clock is not None
        self._walk, self._state, self._clock = walk, state, state.clock
        self._delays, self._enough, self._usual = delays, enough, ahead
        self._pace = 1.0  # A factor on the delays.
        self._give_up = state.chooser.places(state)[-1]
        self._ahead, self._started, self._taken = self._look_ahead(), set[Step](), set[int]()

    def paced(self, allowance: float | None) -> Iterator[Step]:
        """Yield the steps, with delays that bring the mean price to the allowance, if any."""
        account = self._clock.account
        credit = account._credit if allowance else 0.0
        self._pace = math.exp(-_GENTLY * credit - _SHARPLY * credit**3 / (1 if credit < 0 else 4))
        if credit <= -_MOST_CREDIT and not min(self._delays):  # No factor would lengthen a 0.
            self._pace = math.inf
        yield from self._steps()
        if allowance:
            account._add_credit(1 - self._state.paid / allowance, _MOST_CREDIT)

    def _steps(self) -> Iterator[Step]:
        state, running, is_cascade = self._state, self._clock.running, self._usual is not None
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
        if self._usual is not None:
            yield from self._usual
            return
        failing = Shadow(self._state, self._give_up)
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
    delays: Delays
    enough: float = -math.inf
    allowance: Amount | None = None
    ahead: tuple[Box, ...] | None = None

    def walk(self, state: State) -> Iterator[Step]:
        overlapping = Overlapping(self.plan.walk, state, self.delays, self.enough, self._early)
        yield from overlapping.paced(self.allowance)

    @cached
    def _early(self) -> list[Step] | None:
        """The boxes ahead, each with the limit that the plan first gives it."""
        limits = dict(reversed(self.plan.reach))
        return None if self.ahead is None else [(box, limits.get(box)) for box in self.ahead]

    def with_fallback(self, plan: Plan) -> Plan:
        """Give the inner plan another for no context. This overlap serves that one too."""
        return super().with_fallback(plan.plan if isinstance(plan, Overlap) else plan)

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "overlaps": True}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        boxes = dict.fromkeys(box for box, _ in self.plan.reach if self.delays[box] < math.inf)
        text, card = "Start each next step as soon as there is room.", Card("overlap", "at once")
        if any(self.delays[box] for box, _ in self.plan.reach):
            waits = [f"{figure(self.delays[b], 3)} for {say.step((b, None))}" for b in boxes]
            waits[4:] = ["and so on"] * (len(waits) > 4)
            text = f"Start the next step as well once a probe has run for: {'; '.join(waits)}."
            card = Card("if one is slow", "start the next")
        is_first = self.enough > -math.inf and (say.hidden or say.any_answer_stops(self.enough))
        return [
            Line(text, card),
            pacing_line(self.allowance),
            Line("Go on with the first answer to come." * bool(is_first)),
            *self.plan.outline(say, most, done),
        ]

    def _check(self) -> None:
        is_cascade = "hidden" in self.traits
        require(is_cascade == (self.ahead is not None), "only a cascade names the boxes ahead")
