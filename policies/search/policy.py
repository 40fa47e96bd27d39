"""A learned policy, and the ways to run it."""

import math
import operator
import random
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from ..common.checks import number, numbers, require_length
from ..common.errors import InputError
from ..common.files import PathLike, write_document
from .basis import Basis
from .context import Feature, encode_context
from .kinds import plan_from_data
from .matroids import Matroid, matroid_from_data, matroid_to_data
from .plans import Order, Plan
from .running import ExploringSearch, Probe, Search
from .state import State

FORMAT_VERSION = 1

# What a probing function returns: a cost, None for no answer, or (cost, price).
Answer = float | tuple[float | None, float | None] | None
Errors = type[BaseException] | tuple[type[BaseException], ...]


@dataclass(frozen=True)
class Policy:
    """What to probe, in what order, and when to stop. One policy can serve many searches at once.

    Attributes:
        boxes: The names of all boxes that the policy knows.
        prices: Their mean prices in training.
        give_up_cost: What a search may always settle for, in the user's sign, or None.
        maximize: Whether the values are rewards.
        matroid: Which boxes may be chosen together; None if one box is chosen.
        learner: The learner that made the plan.
        stopping: The kind of stopping rule.
        training: Facts about the data and the choice among candidates.
    """

    boxes: tuple[str, ...]
    prices: tuple[float, ...]
    plan: Plan = field(repr=False)
    give_up_cost: float | None = None
    maximize: bool = False
    matroid: Matroid | None = None
    features: tuple[Feature, ...] = field(default=(), repr=False)
    learner: str = ""
    stopping: str = ""
    training: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def order(self) -> list[str] | None:
        """The boxes in the order of probing; None unless that order is always the same."""
        if not isinstance(self.plan, Order) or "limits" in self.plan.traits:
            return None
        return [self.boxes[box] for box, _ in self.plan.steps]

    @property
    def k(self) -> int:
        """How many boxes a search chooses."""
        return 1 if self.basis is None else self.basis.size

    @cached_property
    def basis(self) -> Basis | None:
        """The matroid on the policy's own numbering of the boxes."""
        return None if self.matroid is None else Basis(self.matroid, self.boxes)

    @cached_property
    def sign(self) -> float:
        """The factor between the user's values and the plan's costs."""
        return -1.0 if self.maximize else 1.0

    @cached_property
    def give_up(self) -> float:
        """The give-up cost as the plan sees it; inf if there is none."""
        return math.inf if self.give_up_cost is None else self.sign * self.give_up_cost

    @cached_property
    def _probes(self) -> tuple[Probe, ...]:
        return tuple(Probe(box) for box in self.boxes)

    def start(
        self,
        context: Mapping[str, Any] | None = None,
        seed: int | None = None,
        explore: float = 0.0,
    ) -> Search:
        """Begin a search.

        Args:
            context: What is known before the first probe. Without it the context-free plan runs.
            seed: Fixes the draws of a randomised rule, and of ``explore``.
            explore: The share of searches that probe every box, so that their records can
                judge other policies.
        """
        encoded = None if context is None else encode_context(self.features, context)
        state = State(
            self.give_up, self.basis, encoded, None if seed is None else operator.index(seed)
        )
        steps = self.plan.walk(state)
        if not explore:
            return Search(steps, state, self._probes, self.prices, self.sign)
        if not 0 < explore <= 1:
            raise InputError(f"explore is a share of searches, from 0 to 1; got {explore}.")
        search = ExploringSearch(steps, state, self._probes, self.prices, self.sign)
        search.explore(explore, random.Random(state.seed).random() < explore)
        return search

    def run(
        self,
        function: Callable[[Probe], Answer],
        context: Mapping[str, Any] | None = None,
        seed: int | None = None,
        explore: float = 0.0,
        failures: Errors = (),
    ) -> Search:
        """Search to the end, with ``function(probe)`` giving each cost, or (cost, price).

        An exception of a type in ``failures`` counts as a failed probe; any other passes through.
        """
        search = self.start(context, seed, explore)
        while (probe := search.next_probe()) is not None:
            try:
                answer = function(probe)
            except failures:
                answer = None
            _report(search, answer)
        return search

    async def run_async(
        self,
        function: Callable[[Probe], Awaitable[Answer]],
        context: Mapping[str, Any] | None = None,
        seed: int | None = None,
        explore: float = 0.0,
        failures: Errors = (),
    ) -> Search:
        """Do as ``run`` does, awaiting each probe."""
        search = self.start(context, seed, explore)
        while (probe := search.next_probe()) is not None:
            try:
                answer = await function(probe)
            except failures:
                answer = None
            _report(search, answer)
        return search

    def save(self, path: PathLike) -> None:
        """Write the policy as JSON, atomically."""
        write_document(path, "policy", FORMAT_VERSION, self.to_data())

    def to_data(self) -> dict[str, Any]:
        """Return the body of the policy file."""
        return {
            "learner": self.learner,
            "stopping": self.stopping,
            "boxes": self.boxes,
            "prices": self.prices,
            "give_up_cost": self.give_up_cost,
            "maximize": self.maximize,
            "matroid": matroid_to_data(self.matroid),
            "features": [[feature.column, feature.category] for feature in self.features],
            "training": self.training,
            "plan": self.plan.to_data(),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Read the body of a policy file."""
        boxes = tuple(data["boxes"])
        if not all(isinstance(box, str) for box in boxes) or len(set(boxes)) != len(boxes):
            raise ValueError("the boxes are not distinct names")
        if not isinstance(data["maximize"], bool):
            raise ValueError("maximize is neither true nor false")
        require_length(data["prices"], len(boxes), "prices")
        matroid = matroid_from_data(data["matroid"])
        if matroid is not None:
            Basis(matroid, boxes)  # Checks that the two agree.
        return cls(
            boxes=boxes,
            matroid=matroid,
            prices=numbers(data["prices"]),
            plan=plan_from_data(data["plan"], len(boxes), len(data["features"])),
            give_up_cost=None if data["give_up_cost"] is None else number(data["give_up_cost"]),
            maximize=data["maximize"],
            features=tuple(Feature.from_data(feature) for feature in data["features"]),
            learner=str(data["learner"]),
            stopping=str(data["stopping"]),
            training=dict(data["training"]),
        )


def _report(search: Search, answer: Answer) -> None:
    if isinstance(answer, tuple):
        search.observe(*answer)
    else:
        search.observe(answer)
