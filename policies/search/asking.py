"""A plan that pays for the context, and only once its first probes have not settled the search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..common.caching import cached
from ..common.checks import number, position
from .mixture import Mixture
from .parsed import Json
from .plans import Order, Plan, PlanReading
from .rules import Thresholds
from .state import State, Step

NO_PROBES = Order((), Thresholds(()))


@dataclass(frozen=True)
class Asking:
    """Follow ``head``. Unless that will do, ask for some steps of the context, and go on.

    Attributes:
        head: Probes to make first, under thresholds. It may have none.
        level: The search ends after them if its best cost is finite and at most this.
        steps: Positions among the policy's steps. Those that they require are asked for too.
        then: The plan from there on. It sees no columns that were not paid for, so none at all
            if the budget had no room for them.
        fallback: The plan for a search that has no context to ask for.
    """

    head: Order
    level: float
    steps: tuple[int, ...]
    then: Plan
    fallback: Plan

    def walk(self, state: State) -> Iterator[Step]:
        if state.inquiry is None:
            yield from self.fallback.walk(state)
            return
        yield from self.head.walk(state)
        if state.best > self.level or state.best == math.inf:
            state.closed = state.costs  # The head's bars end with it.
            yield from state.inquiry.request(self.steps, state)
            yield from self.then.walk(state)

    @cached
    def traits(self) -> frozenset[str]:
        return self.head.traits | self.then.traits | self.fallback.traits | {"context", "asks"}

    @cached
    def reach(self) -> tuple[Step, ...]:
        asked = self.head.reach + self.then.reach
        return asked + tuple(step for step in self.fallback.reach if step not in asked)

    def to_data(self) -> Json:
        plans = {name: getattr(self, name).to_data() for name in ("head", "then", "fallback")}
        return {"kind": "asking", "level": self.level, "steps": self.steps, **plans}

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        head = Order.from_data(data["head"], reading)
        if not isinstance(head.rule, Thresholds):
            raise ValueError("the probes before the context have no thresholds")
        steps = tuple(position(step, reading.context_steps) for step in data["steps"])
        then, fallback = reading.read(data["then"]), reading.read(data["fallback"])
        return cls(head, number(data["level"]), steps, then, fallback)


def steps_asked(plan: Plan) -> set[int]:
    """Return the steps of the context that a plan names."""
    if isinstance(plan, Mixture):
        return set().union(*(steps_asked(part.plan) for part in plan.parts))
    return {*plan.steps, *steps_asked(plan.then)} if isinstance(plan, Asking) else set()
