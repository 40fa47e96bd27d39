"""What a search knows so far. Boxes are numbered, and lower costs are better."""

import math
from collections.abc import Container, Sequence

from .basis import Basis, Chosen

Step = tuple[int, float | None]  # The box to probe, and the limit at which to cut it off.


class State:
    """Everything that a plan may look at when it decides.

    Attributes:
        best: What it would cost to stop now.
        paid: The prices paid so far.
        costs: The cost of each box whose probe ran to its end.
        prices: The price paid for each of those.
        closed: The boxes to pass over: those, and any that the plan finds not worth a probe.
        several: The boxes chosen so far, if several are to be chosen.
        context: The encoded context, or None if the search was given none.
        seed: Fixes the draws of a randomised rule.
    """

    __slots__ = ("best", "closed", "context", "costs", "paid", "prices", "seed", "several")

    def __init__(
        self, give_up: float, basis: Basis | None, context: Sequence[float] | None, seed: int | None
    ) -> None:
        self.several = None if basis is None else Chosen(basis, give_up)
        self.best = give_up if self.several is None else self.several.total()
        self.paid = 0.0
        self.costs: dict[int, float] = {}
        self.prices: dict[int, float] = {}
        self.closed: Container[int] = self.costs
        self.context = context
        self.seed = seed

    @property
    def places(self) -> Sequence[float]:
        """The cost in each place to be filled, cheapest first."""
        return [self.best] if self.several is None else self.several.costs

    def chosen(self) -> list[int]:
        """Return the boxes to choose, the earliest among equals, unless giving up is cheaper."""
        if self.several is not None:
            return self.several.boxes
        if self.best == math.inf:
            return []
        return [box for box, cost in self.costs.items() if cost == self.best][:1]
