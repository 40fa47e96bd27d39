"""An order of steps with a stopping rule, and the trees that are made of such orders."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from ...common.caching import cached
from ...common.records import Numbers, PerBox, require
from ...common.words import counted
from ..outline import NOTHING, Card, Line, Wording
from ..state import State, Step
from .base import Plan
from .rules import StoppingRule, Thresholds

_MOST_LEAVES = 16  # A larger tree is only summed up.


class Order(Plan):
    """Steps in a fixed sequence, until the rule stops. A box that has answered is passed over.

    Attributes:
        skip_thresholds: Where several boxes are chosen, a cost for each box. The box is passed
            over too if the cost that it would have to beat is at most that.
    """

    kind = "order"
    _keys: ClassVar = {"skip_thresholds": "bars"}

    steps: tuple[Step, ...]
    rule: StoppingRule
    skip_thresholds: PerBox[float] | None = None

    def walk(self, state: State) -> Iterator[Step]:
        if self.skip_thresholds is not None:
            state.closed = _Skipped(self.skip_thresholds, state)
        return self.rule.walk(self.steps, state)

    def _own_traits(self) -> dict[str, bool]:
        limits = any(limit is not None for _, limit in self.steps)
        return {"stopping": True, "random": self.rule.is_random, "limits": limits}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return self.steps

    def fixed_order(self, places: int) -> list[int] | None:
        return None if "limits" in self.traits else [box for box, _ in self.steps]

    @property
    def thresholds(self) -> Numbers | None:
        return None if self.skip_thresholds else self.rule.thresholds

    def length(self, given_up: float) -> int:
        """Return how many steps come before one at which even a search with no answer stops."""
        rule, turns = self.rule, range(len(self.steps))
        ends = (t for t in turns if math.inf > given_up <= rule.level(t) and not rule.model(t))
        return next(ends, len(turns))

    def rescaled(self, level: Callable[[float], float], given_up: float) -> "Order":
        end = self.length(given_up)
        rule = self.rule.with_levels(tuple(level(self.rule.level(t)) for t in range(end)), end)
        return Order(
            self.steps[:end], rule, self.skip_thresholds and tuple(map(level, self.skip_thresholds))
        )

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        return self.listed(say, most, done) or [Line("Stop." if done else NOTHING)]

    def listed(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        """Describe the steps from ``done`` on that some search can take."""
        lines: list[Line] = []
        for turn, step in list(enumerate(self.steps))[done : self.length(say.k * say.give_up)]:
            bar = self.skip_thresholds[step[0]] if self.skip_thresholds else -math.inf
            if math.inf > say.give_up <= bar:
                continue
            if most is not None and len(lines) > most:  # It is only counted.
                lines.append(lines[-1])
                continue
            (text, when), unless = self._condition(say, turn), ""
            card = say.card(when, step)
            if turn and bar > -math.inf:
                card = card._replace(under=say.if_worse("its rival", bar))
                unless = f", unless the box it would replace has {say.good(bar)}"
                unless = unless if bar < math.inf else ", only to fill an empty place"
            lines.append(Line(f"{done + len(lines) + 1}. {text} {say.step(step)}{unless}.", card))
        if most is not None and (more := len(lines) - most) > 1:
            text = f"... and up to {more:,} more steps."
            lines[most:] = [Line(text, Card("up to", f"{more:,} more"))]
        return lines

    def _condition(self, say: Wording, turn: int) -> tuple[str, str]:
        """Return when a step is taken, as the opening of a sentence and for its card."""
        if self.rule.model(turn):
            text = "If a regression on what you have seen expects a saving, probe"
            return text, "if a model expects gain" * bool(turn)
        if not turn or (level := self.rule.level(turn)) == -math.inf:
            return "Probe", "if a draw allows" * bool(turn and "random" in self.traits)
        when = say.if_worse("best" if say.k == 1 else "sum", level)
        none = f"no {say.terms.box} has answered"
        if level == math.inf:
            return f"If {'a place is empty' if say.k > 1 else none}, probe", when
        if say.any_answer_stops(level):
            is_plain = level > say.give_up or math.isclose(level, say.give_up)
            return f"If {none}{f' (with {say.good(level)})' * (not is_plain)}, probe", when
        return f"Stop if you have {say.good(level)}{' in all' * (say.k > 1)}; otherwise probe", when


NO_PROBES = Order((), Thresholds(()))


class _Skipped:
    """The boxes that have answered, and those that have too little to beat."""

    def __init__(self, thresholds: Numbers, state: State) -> None:
        self._thresholds, self._state = thresholds, state

    def __contains__(self, box: Any) -> bool:
        if box in self._state.costs:
            return True
        to_beat = self._state.chooser.to_beat(self._state, box)
        return to_beat <= self._thresholds[box] and to_beat < math.inf


class Branch(Plan):
    """Follow ``head``. If it reaches its last box, go on by whether that cost is above ``cut``."""

    kind = "branch"

    head: Order
    cut: float
    below: Plan
    above: Plan

    @property
    def box(self) -> int:
        """The box whose cost decides."""
        return self.head.steps[-1][0]

    def walk(self, state: State) -> Iterator[Step]:
        yield from self.head.walk(state)
        if self.box in state.costs:
            yield from (self.above if state.costs[self.box] > self.cut else self.below).walk(state)

    def _own_traits(self) -> dict[str, bool]:
        return {"branches": True}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return tuple(dict.fromkeys(self.head.reach + self.below.reach + self.above.reach))

    def rescaled(self, level: Callable[[float], float], given_up: float) -> Plan:
        if len((head := self.head.rescaled(level, given_up)).steps) < len(self.head.steps):
            return head
        sides = (side.rescaled(level, given_up) for side in (self.below, self.above))
        return Branch(head, level(self.cut), *sides)

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        lines, done = self.head.listed(say, None, done), len(self.head.steps)
        if most is not None and (summary := self._summary(say)):
            return [*lines, summary]
        below, above = (
            s.outline(say, most and min(most, 3), done) for s in (self.below, self.above)
        )
        test = f"{'≥' if say.maximize else '≤'} {say.level(self.cut)}?"
        text = f"If {say.step((self.box, None))} showed {say.good(self.cut)}:"
        otherwise = Line("Otherwise:", Card("", "otherwise"), above)
        return [*lines, Line(text, Card(say.boxes[self.box], test), below), otherwise]

    def _summary(self, say: Wording) -> Line | None:
        """Sum up a large tree by its paths, and the steps that most often follow the head."""
        sides, steps, paths = [(self.below, True), (self.above, True)], Counter[Step](), 0
        for side, is_next in sides:
            if isinstance(side, Branch):
                same = is_next and side.head.steps == self.head.steps
                sides += [(side.below, same), (side.above, same)]
                is_next = is_next and not same
            else:
                paths += 1
            steps.update(side.reach[len(self.head.steps) :][:1] if is_next else ())
        firsts = "; ".join(say.step(step) for step, _ in steps.most_common(3))
        text = f"Go on by what each probe shows, along one of {counted(paths, 'path')}."
        card = Card("by what probes show", f"one of {paths:,} paths")
        return Line(f"{text} Common next steps: {firsts}.", card) if paths > _MOST_LEAVES else None

    def _check(self) -> None:
        require(self.head.steps, "a branch has no box")
