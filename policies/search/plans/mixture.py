"""A plan that draws one of several for each search, so as to land between them on average."""

import copy
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from ...common.checks import Json, number
from ..outline import NOTHING, Card, Line, Wording, told
from ..state import State, Step
from ..target import percentage
from .base import Plan, PlanReading
from .rules import uniform

_MIXTURE_DRAW = 2**32  # Which draw of the seed. No stopping rule gets so far.


@dataclass(frozen=True)
class Lagrangian:
    """What costs are worth in the unit of the prices, to a plan that was learned on those terms.

    Attributes:
        rate: The Lagrange multiplier: the price of one unit of cost. At 0, all answers are alike.
        bar: A higher cost counts as no answer.
        give_up: The worth of ending without one, for each place to be filled.
    """

    rate: float
    bar: float
    give_up: float

    def worth(self, cost: float) -> float:
        """Return a cost as the plan sees it."""
        return cost * self.rate if cost <= self.bar and cost < math.inf else math.inf

    def level(self, worth: float) -> float:
        """Return the cost that has a worth. If all answers are alike, a number of empty places."""
        if self.rate or worth < 0:
            return worth / self.rate if self.rate else -math.inf
        return worth // self.give_up if 0 < self.give_up <= worth < math.inf else math.inf

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read the terms in a policy file."""
        lagrangian = cls(number(data["rate"]), number(data["bar"]), number(data["give_up"]))
        if not 0 <= lagrangian.rate < math.inf or lagrangian.give_up == -math.inf:
            raise ValueError("an exchange rate is negative or infinite")
        return lagrangian


class _LagrangianState(State):
    """A search with its costs converted. All else is read from the search itself."""

    __slots__ = ("_real",)

    def __init__(self, real: State, give_up: float) -> None:
        self._real, self.best = real, give_up
        self.costs = self.closed = {}
        self.chooser = copy.copy(real.chooser)
        self.chooser.restart(self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


@dataclass(frozen=True)
class Part(Plan):
    """A plan, and the share of searches that follow it.

    The plan decides what to probe. What is chosen in the end goes by the costs themselves.
    """

    share: float
    plan: Plan
    lagrangian: Lagrangian | None = None

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the plan's steps, showing it each cost on its own terms."""
        if self.lagrangian is None:
            yield from self.plan.walk(state)
            return
        seen = _LagrangianState(state, self.lagrangian.give_up)
        for step in self.plan.walk(seen):
            yield step
            # Any probe that was under way may have ended.
            for box in (step[0],) if state.clock is None else state.costs:
                if box in state.costs and box not in seen.costs:
                    seen.costs[box] = self.lagrangian.worth(state.costs[box])
                    seen.chooser.add(seen, box, seen.costs[box])

    def in_costs(self, places: int) -> Plan:
        """Return the plan with its levels as costs, for a search that fills so many places."""
        terms = self.lagrangian
        return self.plan.rescaled(terms.level, places * terms.give_up) if terms else self.plan

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        counts_places = self.lagrangian is not None and not self.lagrangian.rate
        if counts_places:
            say = replace(say, give_up=math.inf, maximize=False, worst=math.inf)
        lines = self.in_costs(say.k).outline(say, most)
        if (texts := list(told(lines))) == [NOTHING]:
            return [Line("Give up at once.", Card("", "give up"), ends=True)]
        if counts_places and any("in all" in text for text in texts):
            lines.append(Line("A cost here is the number of places still empty."))
        return lines


@dataclass(frozen=True)
class Mixture(Plan):
    """Follow one of the parts, drawn from the seed. It is always the outermost plan."""

    kind = "mixture"

    parts: tuple[Part, ...]

    def walk(self, state: State) -> Iterator[Step]:
        seed = random.getrandbits(64) if state.seed is None else state.seed
        return self.parts[int(self.drawn(seed))].walk(state)

    def drawn(self, seed: Any) -> Any:
        """Return the position of the part for a seed, or for each in an array of them."""
        draw, below = uniform(seed, _MIXTURE_DRAW), 0.0
        place = (draw < 0) * 1
        for part in self.parts[:-1]:
            below += part.share
            place = place + (draw >= below)
        return place

    def _own_traits(self) -> dict[str, bool]:
        return {"target": True, "mixture": len(self.parts) > 1}

    def fixed_order(self, places: int) -> list[int] | None:
        orders = [part.in_costs(places).fixed_order(places) for part in self.parts]
        longest = max(orders, key=lambda each: len(each or ())) or []
        return longest if all(o == longest[: len(o or ())] for o in orders) else None

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        if len(self.parts) == 1:
            return self.parts[0].outline(say, most)
        lines = [Line("", Card("for each search", "draw a plan"))]
        for part in self.parts:
            text = f"In {(share := percentage(part.share))} of searches, drawn at random:"
            text = f"In the other {share}:" if len(self.parts) == len(lines) == 2 else text
            lines.append(
                Line(text, Card("drawn in", share, "of searches"), part.outline(say, most))
            )
        return lines

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        parts = tuple(
            Part(
                number(part["share"]),
                reading.read(part["plan"]),
                None if part.get("exchange") is None else Lagrangian.from_data(part["exchange"]),
            )
            for part in data["parts"]
        )
        shares = [part.share for part in parts]
        if not all(0 < share <= 1 for share in shares) or not math.isclose(sum(shares), 1):
            raise ValueError("the shares of a mixture do not add up to 1")
        if any("target" in part.plan.traits for part in parts):
            raise ValueError("a mixture holds another")
        return cls(parts)
