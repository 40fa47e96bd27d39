"""What a policy consists of, and its file."""

import math
from collections.abc import Mapping
from dataclasses import field, replace
from typing import ClassVar, Self

from ..common.caching import cached
from ..common.checks import Json, numbers
from ..common.records import Amount, Finite, PerBox, Record, Scope, require
from ..common.saved import Saved
from .basis import Basis, Matroid, matroid_from_data, matroid_to_data
from .budget import Cap
from .cascade.hidden import Hidden
from .context import Feature
from .plans.base import Plan
from .priced_context import PricedStep, unpaid_steps
from .target import Target
from .timing import Timing

# What a file of any version holds, even if it is null.
_ALWAYS = "learner", "stopping", "boxes", "prices", "give_up_cost", "maximize", "features"


class Definition(Record, Saved):
    """The stored part of a ``Policy``, which documents the fields and adds the ways to run it."""

    _format = "policy", 3
    _keys: ClassVar = {"cap": "budget"}
    __repr__ = Saved.__repr__

    boxes: tuple[str, ...]
    prices: PerBox[Amount]
    plan: Plan
    give_up_cost: Finite | None = None
    maximize: bool = False
    matroid: Matroid | None = None
    features: tuple[Feature, ...] = ()
    learner: str = ""
    stopping: str = ""
    training: Mapping[str, Json] = field(default_factory=dict, compare=False)
    cap: Cap | None = None
    context_steps: tuple[PricedStep, ...] = ()
    hidden: Hidden | None = None
    stakes: tuple[Finite, Finite] = (0.0, 1.0)
    target: Target | None = None
    remembers: bool = False
    timing: Timing | None = None

    @cached
    def pays_time(self) -> bool:
        """Whether the price of a probe is its running time."""
        if self.timing is not None:
            return not self.timing.latencies
        cuts = "limits" in self.plan.traits or (self.cap is not None and self.cap.cuts)
        return cuts or bool(self.training.get("interruptible"))

    @property
    def aim(self) -> str:
        """The figure that it makes as good as it can. Waiting that has a cost is part of it."""
        if self.target is None:
            return "total"
        counts = self.timing is not None and self.timing.time_cost and self.target.aim != "success"
        return self.target.aim + "+wait" * bool(counts)

    @property
    def budget(self) -> float | None:
        """The most that one search pays; None if there is no such limit."""
        return None if self.cap is None else self.cap.amount

    @cached
    def asked_steps(self) -> tuple[PricedStep, ...]:
        """The steps of a priced context that some search may ask for, unless it explores."""
        places = unpaid_steps(self.context_steps, self.plan.asks)
        return tuple(self.context_steps[place] for place in places)

    @property
    def order(self) -> list[str] | None:
        """The boxes in the order of probing; None unless that order is always the same."""
        order = self.plan.fixed_order(self.k)
        return None if order is None else [self.boxes[box] for box in order]

    @property
    def k(self) -> int:
        """How many boxes a search chooses."""
        return 1 if self.basis is None else self.basis.size

    @cached
    def basis(self) -> Basis | None:
        """The matroid on the policy's own numbering of the boxes."""
        return None if self.matroid is None else Basis(self.matroid, self.boxes)

    @cached
    def sign(self) -> float:
        """The factor between the user's values and the plan's costs."""
        return -1.0 if self.maximize else 1.0

    @cached
    def give_up(self) -> float:
        """The give-up cost as the plan sees it; inf if there is none."""
        return math.inf if self.give_up_cost is None else self.sign * self.give_up_cost

    def to_data(self) -> Json:
        """Return the body of the policy file."""
        others = {"matroid": matroid_to_data(self.matroid), "training": self.training}
        return dict.fromkeys([*_ALWAYS, *others]) | super().to_data() | others

    @classmethod
    def from_data(cls, data: Json, scope: Scope | None = None) -> Self:
        """Read the body of a policy file."""
        require(data.keys() >= {*_ALWAYS}, f"one of {', '.join(_ALWAYS)} is missing")
        others = {"matroid": matroid_from_data(data["matroid"]), "training": dict(data["training"])}
        policy = super().from_data(data | others)
        return replace(policy, remembers=True) if "memory" in policy.plan.traits else policy

    def _check(self) -> None:
        traits = self.plan.traits
        require(len(set(self.boxes)) == len(self.boxes), "the boxes are not distinct names")
        require(self.k, "the matroid does not fit the boxes")
        require(self.stakes[0] <= self.stakes[1], "a right answer costs more than a wrong one")
        require(("hidden" in traits) == bool(self.hidden), "the plan does not fit what probes show")
        require(self.timing or "timed" not in traits, "the plan needs a timing")
        numbers(self.training.get("cost_range", ()))  # The explanation reads it.
