"""Plans: the part of a policy that says what to probe next."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

from ..common.caching import cached
from ..common.checks import number, numbers, position, require_length
from .parsed import Json
from .rules import Fitted, SkiRental, Thresholds
from .state import State, Step

Rule = Thresholds | SkiRental | Fitted
_RULES: dict[str, type[Rule]] = {"threshold": Thresholds, "ski-rental": SkiRental, "fitted": Fitted}


class Plan(Protocol):
    """Decides each step from the state alone, so one plan can serve many searches at once."""

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""

    @property
    def traits(self) -> frozenset[str]:
        """What it has beyond a list of boxes: stopping, random, limits, branches or context."""

    @property
    def reach(self) -> tuple[Step, ...]:
        """Every step that one search can take, at least as often as it can take it."""

    def to_data(self) -> Json:
        """Return the plan as it stands in a policy file."""

    @classmethod
    def from_data(cls, data: Json, reading: "PlanReading") -> Self:
        """Read and check what ``to_data`` returned."""


@dataclass(frozen=True)
class PlanReading:
    """What a plan needs in order to read and check its own part of a policy file."""

    boxes: int
    features: int
    kinds: Mapping[str, type[Plan]]
    context_steps: int = 0
    signals: int = 0

    def read(self, data: Json) -> Plan:
        """Read a plan of any kind."""
        return self.kinds[data["kind"]].from_data(data, self)


@dataclass(frozen=True)
class Order:
    """Steps in a fixed sequence, until the rule stops. A box that has answered is passed over.

    Attributes:
        bars: Where several boxes are chosen, a cost for each box. The box is passed over too if
            the cost that it would have to beat is at most that.
    """

    steps: tuple[Step, ...]
    rule: Rule
    bars: tuple[float, ...] | None = None

    def walk(self, state: State) -> Iterator[Step]:
        if self.bars is not None:
            state.closed = _Barred(self.bars, state)
        return self.rule.walk(self.steps, state)

    def has_model(self, turn: int) -> bool:
        """Whether a regression decides on this step."""
        return isinstance(self.rule, Fitted) and self.rule.models[turn] is not None

    @property
    def traits(self) -> frozenset[str]:
        has = {
            "stopping": True,
            "random": isinstance(self.rule, SkiRental),
            "limits": any(limit is not None for _, limit in self.steps),
        }
        return frozenset(trait for trait in has if has[trait])

    @property
    def reach(self) -> tuple[Step, ...]:
        return self.steps

    def to_data(self) -> Json:
        bars = {} if self.bars is None else {"bars": self.bars}
        return {"kind": "order", "steps": self.steps, "rule": self.rule.to_data(), **bars}

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        steps = tuple(_read_step(box, limit, reading.boxes) for box, limit in data["steps"])
        rule = _RULES[data["rule"]["kind"]].from_data(data["rule"], len(steps))
        if "bars" not in data:
            return cls(steps, rule)
        require_length(data["bars"], reading.boxes, "bars")
        return cls(steps, rule, numbers(data["bars"]))


@dataclass(frozen=True)
class _Barred:
    bars: tuple[float, ...]
    state: State

    def __contains__(self, box: Any) -> bool:
        if box in self.state.costs:
            return True
        to_beat = self.state.chooser.to_beat(self.state, box)
        return to_beat <= self.bars[box] and to_beat < math.inf


@dataclass(frozen=True)
class Branch:
    """Follow ``head``. If it reaches its last box, go on by whether that cost is above ``cut``."""

    head: Order
    cut: float
    below: Plan
    above: Plan

    @property
    def box(self) -> int:
        """The box whose cost decides."""
        return self.head.steps[-1][0]

    @property
    def leaves(self) -> int:
        """The number of paths through the tree."""
        return sum(s.leaves if isinstance(s, Branch) else 1 for s in (self.below, self.above))

    def common_next(self, count: int) -> list[Step]:
        """Return the steps that most often follow the head."""
        sides, steps = [self.below, self.above], Counter[Step]()
        for side in sides:
            if isinstance(side, Branch) and side.head.steps == self.head.steps:
                sides += [side.below, side.above]
            else:
                steps.update(side.reach[len(self.head.steps) :][:1])
        return [step for step, _ in steps.most_common(count)]

    def walk(self, state: State) -> Iterator[Step]:
        yield from self.head.walk(state)
        if self.box in state.costs:
            yield from (self.above if state.costs[self.box] > self.cut else self.below).walk(state)

    @cached
    def traits(self) -> frozenset[str]:
        return self.head.traits | self.below.traits | self.above.traits | {"branches"}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return tuple(dict.fromkeys(self.head.reach + self.below.reach + self.above.reach))

    def to_data(self) -> Json:
        sides = {"below": self.below.to_data(), "above": self.above.to_data()}
        return {"kind": "branch", "head": self.head.to_data(), "cut": self.cut, **sides}

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        head = Order.from_data(data["head"], reading)
        if not head.steps:
            raise ValueError("a branch has no box")
        return cls(head, number(data["cut"]), *map(reading.read, (data["below"], data["above"])))


def _read_step(box: Json, limit: Json, boxes: int) -> Step:
    if limit is not None and not 0 <= number(limit) < math.inf:
        raise ValueError(f"a limit is {limit}")
    return position(box, boxes), None if limit is None else number(limit)
