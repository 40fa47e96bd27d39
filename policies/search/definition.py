"""What a policy consists of, and its file."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

from ..common.caching import cached
from ..common.checks import Json, number, numbers, require_length
from ..common.saved import Saved
from .basis import Basis, Matroid, matroid_from_data, matroid_to_data
from .budget import Cap
from .cascade.hidden import Hidden
from .context import Feature
from .plans import KINDS, Plan
from .plans.base import PlanReading
from .priced_context import PricedStep, unpaid_steps
from .target import Target
from .timing import Timing


@dataclass(frozen=True, repr=False)
class Definition(Saved):
    """The fields of a ``Policy``, which documents them, and what follows from those."""

    _format = "policy", 3

    boxes: tuple[str, ...]
    prices: tuple[float, ...]
    plan: Plan
    give_up_cost: float | None = None
    maximize: bool = False
    matroid: Matroid | None = None
    features: tuple[Feature, ...] = ()
    learner: str = ""
    stopping: str = ""
    training: Mapping[str, Json] = field(default_factory=dict, compare=False)
    cap: Cap | None = None
    context_steps: tuple[PricedStep, ...] = ()
    hidden: Hidden | None = None
    stakes: tuple[float, float] = (0.0, 1.0)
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
        steps = [asdict(step) for step in self.context_steps]
        return {
            "learner": self.learner,
            "stopping": self.stopping,
            "boxes": self.boxes,
            "prices": self.prices,
            "give_up_cost": self.give_up_cost,
            "maximize": self.maximize,
            "matroid": matroid_to_data(self.matroid),
            "features": [feature.to_data() for feature in self.features],
            "training": self.training,
            "plan": self.plan.to_data(),
            **({"budget": self.cap.to_data()} if self.cap else {}),
            **({"target": self.target.to_data()} if self.target else {}),
            **({"remembers": True} if self.remembers else {}),
            **({"timing": self.timing.to_data()} if self.timing else {}),
            **({"context_steps": steps} if steps else {}),
            **({"hidden": asdict(self.hidden), "stakes": self.stakes} if self.hidden else {}),
        }

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read the body of a policy file."""
        boxes = tuple(data["boxes"])
        if not all(isinstance(box, str) for box in boxes) or len(set(boxes)) != len(boxes):
            raise ValueError("the boxes are not distinct names")
        if not isinstance(data["maximize"], bool):
            raise ValueError("maximize is neither true nor false")
        require_length(data["prices"], len(boxes), "prices")
        prices, give_up = numbers(data["prices"]), data["give_up_cost"]
        if not all(0 <= price < math.inf for price in prices):
            raise ValueError("a price is negative or infinite")
        if give_up is not None and math.isinf(number(give_up)):
            raise ValueError("the give-up cost is infinite")
        numbers(data["training"].get("cost_range", ()))  # The explanation reads it.
        matroid = matroid_from_data(data["matroid"])
        if matroid is not None:
            Basis(matroid, boxes)  # Checks that the two agree.
        steps = tuple(
            PricedStep.from_data(step, place)
            for place, step in enumerate(data.get("context_steps", ()))
        )
        hidden = Hidden.from_data(data["hidden"]) if "hidden" in data else None
        signals = len(hidden.signal_columns) if hidden else 0
        reading = PlanReading(len(boxes), len(data["features"]), KINDS, len(steps), signals)
        plan, (low, high) = (
            reading.read(data["plan"]),
            numbers(data["stakes"] if hidden else (0, 1)),
        )
        if ("hidden" in plan.traits) != bool(hidden) or not 0 <= high - low < math.inf:
            raise ValueError("the plan does not fit what is said of hidden costs")
        timing = Timing.from_data(data["timing"], len(boxes)) if "timing" in data else None
        if timing is None and "timed" in plan.traits:
            raise ValueError("the plan needs a clock, and the policy has no timing")
        return cls(
            boxes=boxes,
            matroid=matroid,
            prices=prices,
            plan=plan,
            give_up_cost=None if give_up is None else number(give_up),
            maximize=data["maximize"],
            features=tuple(Feature.from_data(feature) for feature in data["features"]),
            learner=str(data["learner"]),
            stopping=str(data["stopping"]),
            training=dict(data["training"]),
            cap=Cap.from_data(data["budget"], len(boxes), len(steps)) if "budget" in data else None,
            target=Target.from_data(data["target"]) if "target" in data else None,
            context_steps=steps,
            hidden=hidden,
            stakes=(low, high),
            remembers=bool(data.get("remembers")) or "memory" in plan.traits,
            timing=timing,
        )
