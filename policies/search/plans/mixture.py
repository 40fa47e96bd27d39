"""A plan that draws one of several for each search, so as to land between them on average."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from ...common.records import Amount, Record, Share, require, within
from ..outline import NOTHING, Card, Line, Wording, text_lines
from ..state import Shadow, State, Step
from ..target import percentage
from .base import Plan
from .rules import seed_of, uniform

_MIXTURE_DRAW = 2**32  # Which draw of the seed. No stopping rule gets so far.


class Lagrangian(Record):
    """The Lagrangian relaxation of a target, which converts costs into the unit of the prices.

    Attributes:
        rate: The Lagrange multiplier: the price of one unit of cost. At 0, all answers are alike.
        bar: A higher cost counts as no answer.
        give_up: The worth of ending without one, for each place to be filled.
    """

    rate: Amount
    bar: float
    give_up: Annotated[float, within(-sys.float_info.max, math.inf)]

    def worth(self, cost: float) -> float:
        """Return a cost as the plan sees it."""
        return cost * self.rate if cost <= self.bar and cost < math.inf else math.inf

    def level(self, worth: float) -> float:
        """Return the cost that has a worth. If all answers are alike, a number of empty places."""
        if self.rate or worth < 0:
            return worth / self.rate if self.rate else -math.inf
        return worth // self.give_up if 0 < self.give_up <= worth < math.inf else math.inf


class Part(Plan):
    """A plan, and the share of searches that follow it.

    The plan decides what to probe. What is chosen in the end goes by the costs themselves.
    """

    _keys: ClassVar = {"lagrangian": "exchange"}

    share: Share
    plan: Plan
    lagrangian: Lagrangian | None = None

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the plan's steps, showing it each cost on its own terms."""
        if self.lagrangian is None:
            yield from self.plan.walk(state)
            return
        seen = Shadow(state, self.lagrangian.give_up)
        for step in self.plan.walk(seen):
            yield step
            # Any probe that was under way may have ended.
            for box in (step[0],) if state.clock is None else state.costs:
                if box in state.costs and box not in seen.costs:
                    seen.enter(box, self.lagrangian.worth(state.costs[box]), state.prices[box])

    def in_costs(self, places: int) -> Plan:
        """Return the plan with its levels as costs, for a search that fills so many places."""
        terms = self.lagrangian
        return self.plan.rescaled(terms.level, places * terms.give_up) if terms else self.plan

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        counts_places = self.lagrangian is not None and not self.lagrangian.rate
        if counts_places:
            say = replace(say, give_up=math.inf, maximize=False, worst=math.inf)
        lines = self.in_costs(say.k).outline(say, most)
        if (texts := list(text_lines(lines))) == [NOTHING]:
            return [Line("Give up at once.", Card("", "give up"), ends=True)]
        if counts_places and any("in all" in text for text in texts):
            lines.append(Line("A cost here is the number of places still empty."))
        return lines


class Mixture(Plan):
    """Follow one of the parts, drawn from the seed. It is always the outermost plan."""

    kind = "mixture"

    parts: tuple[Part, ...]

    def walk(self, state: State) -> Iterator[Step]:
        return self.parts[int(self.drawn(seed_of(state)))].walk(state)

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

    def _check(self) -> None:
        total = sum(part.share for part in self.parts)
        require(math.isclose(total, 1), "the shares of a mixture do not add up to 1")
        require(self.find(Mixture) == [self], "a mixture holds another")
