"""Time-outs and a circuit breaker around any plan: cut off a slow box, and skip a dead one."""

import math
from collections.abc import Generator, Iterator, Sequence

from ...common.caching import cached
from ...common.records import Amount, Count, PerBoxIfAny, Positive
from ..outline import Card, Line, Wording
from ..state import ASK, State, Step
from .base import Plan

_FIRST_REST = 3  # Searches. Each further failure doubles it.


class CircuitBreaker(Plan):
    """Follow a plan, to which a box that rests or is cut off has failed.

    If the plan then lacks an answer, it runs again with no box at rest. So a box that is wrongly
    thought dead costs a search some price, but never its answer.

    Attributes:
        limits: For each box, the price at which it is cut off, or None. Empty if none ever is.
        patient: Whether that second run is without these limits.
        trips: For each box, after how many failures in a row it rests; 0 if it never does. Empty
            if the plan reads no memory.
        longest: The most searches for which it then rests.
        tick: The usual seconds from one search to the next, by which a rest also ends; or inf.
        sees_all: Whether the memory is told of every box after a search, as with tests.
    """

    kind = "breaker"

    plan: Plan
    limits: PerBoxIfAny[Amount | None] = ()
    patient: bool = True
    trips: PerBoxIfAny[Count] = ()
    longest: Count = 24
    tick: Positive = math.inf
    sees_all: bool = False

    def walk(self, state: State) -> Iterator[Step]:
        made: set[Step] = set()
        resting = {box for box in range(len(self.trips)) if self._rests(box, state)}
        put_off = yield from self._run(state, resting, self.limits, made)
        if put_off and state.chooser.lacks(state):
            yield from self._run(state, set(), () if self.patient else self.limits, made)

    def _run(
        self, state: State, resting: set[int], limits: Sequence[float | None], made: set[Step]
    ) -> Generator[Step, None, list[int]]:
        """Walk the plan once, and return the boxes that it was only told to have failed."""
        put_off, before = [], set(made)
        for planned in self.plan.walk(state):
            box, step = planned[0], planned if planned is ASK else _limited(planned, limits)
            if step is ASK or (box not in resting and step not in before):
                made.add(step)
                yield step
            if (box in resting or step != planned) and box not in state.costs:
                state.costs[box], state.prices[box] = math.inf, step[1] or 0.0
                put_off.append(box)
        for box in put_off:
            if state.costs[box] == math.inf:  # Or else an overlapping probe has since answered.
                del state.costs[box]
        return put_off

    def _rests(self, box: int, state: State) -> bool:
        if not self.trips[box] or state.memory_view is None:
            return False
        note, age = state.memory_view.recall(box, self.tick)
        beyond = -note.streak - self.trips[box]
        return beyond >= 0 and age <= min(_FIRST_REST << min(beyond, 8), self.longest)

    def _own_traits(self) -> dict[str, bool]:
        remembers, cuts = bool(self.trips), any(limit is not None for limit in self.limits)
        return {"limits": cuts, "memory": remembers, "sees-all": remembers and self.sees_all}

    @cached
    def reach(self) -> tuple[Step, ...]:
        first = tuple(_limited(step, self.limits) for step in self.plan.reach)
        return first + tuple(s for s in self.plan.reach if self.patient and s not in first)

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        lines, box = [], say.terms.box
        if self.trips:
            text = (
                f"Skip a {box} that keeps failing: for {_FIRST_REST} searches, and twice as long "
                f"after each further failure, up to {self.longest}."
            )
            lines.append(Line(text, Card("from the memory", "skip what is down")))
        probed = dict.fromkeys(step[0] for step in self.plan.reach)
        cuts = [step for each in probed if (step := _limited((each, None), self.limits))[1]]
        if cuts:
            listed = "; ".join([*map(say.step, cuts[:most]), *["..."] * (cuts[:most] != cuts)])
            lines.append(Line(f"Time out: {listed}.", Card("cut off", "what is slow")))
        again = ["skipped"] * bool(self.trips) + ["cut off"] * bool(cuts and self.patient)
        text = f"If an answer is still lacking, go back to what was {' or '.join(again)}."
        return [*lines, *self.plan.outline(say, most, done), Line(text * bool(again))]


def _limited(step: Step, limits: Sequence[float | None]) -> Step:
    box, planned = step
    limit = limits[box] if box < len(limits) else None
    return step if limit is None or (planned is not None and planned <= limit) else (box, limit)
