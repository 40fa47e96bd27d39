"""The most that one search may pay, and which probes still fit."""

import math
from dataclasses import asdict, dataclass
from typing import Self

from ..common.caching import cached
from ..common.checks import Json, number, numbers, require_length

# As a share of the budget, what rounding may add to a sum of prices: three of 0.1 fit in 0.3.
_ROUNDING = 2.0**-46


@dataclass(frozen=True)
class Cap:
    """A budget, with all that a search must know to keep within it.

    Attributes:
        needs: For each box, how much must be left for its probe to begin.
        cuts: Whether probes can be cut off. Each then has a limit of at most what is left.
        context_needs: The same as ``needs``, for each step of a priced context. If there are
            none, its mean price must fit.
    """

    amount: float
    needs: tuple[float, ...]
    cuts: bool
    context_needs: tuple[float, ...] = ()

    @cached
    def most(self) -> float:
        """The greatest sum of prices that only rounding tells from the budget."""
        return self.amount + self.amount * _ROUNDING

    def left(self, paid: float) -> float:
        """Return what may still be paid, rounded down."""
        left = max(self.amount - paid, 0.0)
        return math.nextafter(left, 0.0) if paid + left > self.amount else left

    def settled(self, paid: float) -> float:
        """Return a sum of prices without what rounding took it over the budget by."""
        return self.amount if self.amount < paid <= self.most else paid

    def to_data(self) -> Json:
        """Return the budget as it stands in a policy file."""
        return asdict(self)

    @classmethod
    def from_data(cls, data: Json, boxes: int, steps: int) -> Self:
        """Read the budget of a policy with so many boxes and steps of the context."""
        if asks := numbers(data.get("context_needs", ())):
            require_length(asks, steps, "needs of the context")
        require_length(data["needs"], boxes, "needs")
        amount, needs = number(data["amount"]), numbers(data["needs"])
        if not 0 < amount < math.inf or not all(0 <= need < math.inf for need in needs + asks):
            raise ValueError("the budget is not a positive number, or a box needs a negative one")
        if not isinstance(data["cuts"], bool):
            raise ValueError("cuts is neither true nor false")
        return cls(amount, needs, data["cuts"], asks)
