"""A plan that pays for the context, and only once its first probes have not settled the search."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

from ...common.caching import cached
from ...common.records import position_in, require
from ...common.words import figure, printable
from ..outline import WITHOUT, Card, Line, Wording
from ..priced_context import expected_price, unpaid_steps
from ..state import ASK, State, Step
from .base import Plan
from .order import Order


class FeatureAcquisition(Plan):
    """Follow ``head``. Unless that will do, ask for some steps of the context, and go on.

    Attributes:
        head: Probes to make first, under thresholds. It may have none.
        level: The search ends after them if its best cost is finite and at most this.
        steps: Positions among the policy's steps. Those that they require are asked for too.
        then: The plan from there on. It sees no columns that were not paid for, so none at all
            if the budget had no room for them.
        fallback: The plan for a search that has no context to ask for.
    """

    kind = "asking"

    head: Order
    level: float
    steps: tuple[Annotated[int, position_in("context_steps")], ...]
    then: Plan
    fallback: Plan

    def walk(self, state: State) -> Iterator[Step]:
        if state.acquirer is None:
            yield from self.fallback.walk(state)
            return
        yield from self.head.walk(state)
        if state.best > self.level or state.best == math.inf:
            state.closed = state.costs  # The head's skip thresholds end with it.
            if state.acquirer.request(self.steps, state.paid, state.cap):
                yield ASK
            yield from self.then.walk(state)

    def _own_traits(self) -> dict[str, bool]:
        return {"context": True, "asks": True}

    @cached
    def reach(self) -> tuple[Step, ...]:
        asked = self.head.reach + self.then.reach
        return asked + tuple(step for step in self.fallback.reach if step not in asked)

    @property
    def asks(self) -> set[int]:
        return {*self.steps, *self.then.asks}

    def sample(self) -> Sequence[Plan]:
        return self.then.sample()

    def rescaled(self, level: Callable[[float], float], given_up: float) -> Plan:
        sides = (side.rescaled(level, given_up) for side in (self.then, self.fallback))
        return FeatureAcquisition(
            self.head.rescaled(level, given_up), level(self.level), self.steps, *sides
        )

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        head, steps = self.head.listed(say, most), say.context_steps
        bought = unpaid_steps(steps, self.steps)
        names = ", ".join(printable(steps[step].name) for step in bought)
        names, price = "all" if len(bought) == len(steps) else names, expected_price(steps, bought)
        ask, when = f"Stop if you have {say.good(self.level)}; otherwise ask", ""
        if not head or self.level == -math.inf:
            ask = "Ask"
        elif (when := say.if_worse("best", self.level)) and say.any_answer_stops(self.level):
            ask = f"If no {say.terms.box} has answered, ask"
        text = f"{ask} for the context ({names}), at a mean price of {figure(price)}."
        return [
            *head,
            Line(text, Card(when, f"ask for {names}", f"at about {figure(price)}", probe=True)),
            # It is rare to be told nothing, so what the plan does then is left out.
            *(line for line in self.then.outline(say, most) if line.text != WITHOUT),
            Line(WITHOUT, None, self.fallback.outline(say, most)),
        ]

    def _check(self) -> None:
        require(self.head.rule.thresholds is not None, "the first probes have no thresholds")
