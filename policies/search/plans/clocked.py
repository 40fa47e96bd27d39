"""Plans that go by the clock: a soft deadline, and a timetable of starts."""

import math
from collections.abc import Iterator
from typing import Annotated

from ...common.caching import cached
from ...common.records import Amount, Positive, Share, one_for_each
from ...common.words import figure
from ..outline import Card, Line, Wording
from ..state import WAIT, State, Step
from .base import Plan
from .rules import seed_of, uniform

_MOST_SLIP = 0.01  # By so much a start may follow the lateness of the one before it.
_LATE_DRAW = 2**32 + 1  # Which draw of the seed.


class SoftDeadline(Plan):
    """Follow a plan, but let only the searches that need it most go on beyond a time.

    Attributes:
        level, share: A search ends at that time if its best cost is below this level; if it is
            equal to it, in this share of searches. A cascade goes by its chance of being wrong.
    """

    kind = "soft-deadline"

    plan: Plan
    time: Positive
    level: float
    share: Share

    def walk(self, state: State) -> Iterator[Step]:
        clock = state.clock
        assert clock is not None
        is_drawn = uniform(seed_of(state), _LATE_DRAW) < self.share
        end, chooser = clock.end, state.chooser
        for step in self.plan.walk(state):
            if not clock.reached(min(self.time, clock.end)):
                need = state.best if chooser.chance is None else 1 - chooser.chance
                is_content = need < self.level or (is_drawn and need == self.level)
                clock.end = min(end, self.time) if is_content else end
            yield step

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "soft-deadline": True, "mixture": 0 < self.share < 1}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        is_hard = self.level == math.inf and self.share == 1
        text = f"Stop at the time {figure(self.time)}" + ", unless much is at stake" * (not is_hard)
        card = Card("stop at the time", figure(self.time))
        return [*self.plan.outline(say, most, done), Line(f"{text}.", card)]


class Timetable(Plan):
    """Start each step at its time, until one answers (Etzioni et al. 1996, Section 1).

    Attributes:
        starts: Step for step, rising.
        eager: Whether the later starts move up when nothing is under way.
    """

    kind = "timetable"

    steps: tuple[Step, ...]
    starts: Annotated[tuple[Amount, ...], one_for_each("steps")]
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
