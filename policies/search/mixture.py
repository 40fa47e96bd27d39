"""A plan that draws one of several for each search, so as to land between them on average."""

import copy
import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Self

from ..common.caching import cached
from ..common.checks import number
from .parsed import Json
from .plans import Plan, PlanReading
from .rules import uniform
from .state import State, Step

_MIXTURE_DRAW = 2**32  # Which draw of the seed. No stopping rule gets so far.


@dataclass(frozen=True)
class Exchange:
    """What costs are worth in the unit of the prices, to a plan that was learned on those terms.

    Attributes:
        rate: The price of one unit of cost. At 0, all answers are alike.
        bar: A higher cost counts as no answer.
        give_up: The worth of ending without one, for each place to be filled.
    """

    rate: float
    bar: float
    give_up: float

    def worth(self, cost: float) -> float:
        """Return a cost as the plan sees it."""
        return cost * self.rate if cost <= self.bar and cost < math.inf else math.inf

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read the terms in a policy file."""
        exchange = cls(number(data["rate"]), number(data["bar"]), number(data["give_up"]))
        if not 0 <= exchange.rate < math.inf or exchange.give_up == -math.inf:
            raise ValueError("an exchange rate is negative or infinite")
        return exchange


class _ExchangedState(State):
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
class Part:
    """A plan, and the share of searches that follow it.

    The plan decides what to probe. What is chosen in the end goes by the costs themselves.
    """

    share: float
    plan: Plan
    exchange: Exchange | None = None

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the plan's steps, showing it each cost on its own terms."""
        if self.exchange is None:
            yield from self.plan.walk(state)
            return
        seen = _ExchangedState(state, self.exchange.give_up)
        for step in self.plan.walk(seen):
            yield step
            if (box := step[0]) in state.costs and box not in seen.costs:
                seen.costs[box] = self.exchange.worth(state.costs[box])
                seen.chooser.add(seen, box, seen.costs[box])


@dataclass(frozen=True)
class Mixture:
    """Follow one of the parts, drawn from the seed. It is always the outermost plan."""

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

    @cached
    def traits(self) -> frozenset[str]:
        own = {"target", "mixture"} if len(self.parts) > 1 else {"target"}
        return frozenset(own).union(*(part.plan.traits for part in self.parts))

    @cached
    def reach(self) -> tuple[Step, ...]:
        most: Counter[Step] = Counter()
        for part in self.parts:
            most |= Counter(part.plan.reach)
        return tuple(most.elements())

    def to_data(self) -> Json:
        parts = [
            {
                "share": part.share,
                "exchange": part.exchange and asdict(part.exchange),
                "plan": part.plan.to_data(),
            }
            for part in self.parts
        ]
        return {"kind": "mixture", "parts": parts}

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        parts = tuple(
            Part(
                number(part["share"]),
                reading.read(part["plan"]),
                None if part["exchange"] is None else Exchange.from_data(part["exchange"]),
            )
            for part in data["parts"]
        )
        shares = [part.share for part in parts]
        if not all(0 < share <= 1 for share in shares) or not math.isclose(sum(shares), 1):
            raise ValueError("the shares of a mixture do not add up to 1")
        if any("target" in part.plan.traits for part in parts):
            raise ValueError("a mixture holds another")
        return cls(parts)
