"""What a search knows so far. Boxes are numbered, and lower costs are better."""

import math
from collections.abc import Sequence

Step = tuple[int, float | None]  # The box to probe, and the limit at which to cut it off.


class State:
    """Everything that a plan may look at when it decides.

    Attributes:
        best: What it would cost to stop now.
        paid: The prices paid so far.
        costs: The cost of each box whose probe ran to its end.
        prices: The price paid for each of those.
        context: The encoded context, or None if the search was given none.
        seed: Fixes the draws of a randomised rule.
        name: The scenario's name in the search's records, once it has one.
    """

    __slots__ = ("best", "context", "costs", "give_up", "name", "paid", "prices", "seed")

    def __init__(self, give_up: float, context: Sequence[float] | None, seed: int | None) -> None:
        self.best = self.give_up = give_up
        self.paid = 0.0
        self.costs: dict[int, float] = {}
        self.prices: dict[int, float] = {}
        self.context = context
        self.seed = seed
        self.name: str | None = None

    def chosen(self) -> list[int]:
        """Return the cheapest box seen, the earliest among equals, unless giving up is cheaper."""
        if self.best == math.inf:
            return []
        return [box for box, cost in self.costs.items() if cost == self.best][:1]
