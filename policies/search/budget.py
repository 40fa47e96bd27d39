"""The most that one search may pay, and which probes still fit."""

import math
from typing import Annotated

from ..common.caching import cached
from ..common.records import Amount, PerBox, Positive, Record, one_for_each, within

# As a share of the budget, what rounding may add to a sum of prices: three of 0.1 fit in 0.3.
_ROUNDING = 2.0**-46


class Cap(Record):
    """A budget, with all that a search must know to keep within it.

    Attributes:
        needs: For each box, how much must be left for its probe to begin.
        cuts: Whether probes can be cut off. Each then has a limit of at most what is left.
        context_needs: The same as ``needs``, for each step of a priced context. If there are
            none, its mean price must fit.
    """

    amount: Annotated[Positive, within(0)]
    needs: PerBox[Amount]
    cuts: bool
    context_needs: Annotated[tuple[Amount, ...], one_for_each("context_steps", or_none=True)] = ()

    @cached
    def most(self) -> float:
        """The greatest sum of prices that only rounding tells from the budget."""
        return self.amount + self.amount * _ROUNDING

    @cached
    def binds(self) -> bool:
        """Whether some boxes can never start in the same search, since no probe is cut off."""
        return not self.cuts and sum(self.needs) > self.most

    def left(self, paid: float) -> float:
        """Return what may still be paid, rounded down."""
        left = max(self.amount - paid, 0.0)
        return math.nextafter(left, 0.0) if paid + left > self.amount else left

    def settled(self, paid: float) -> float:
        """Return a sum of prices without what rounding took it over the budget by."""
        return self.amount if self.amount < paid <= self.most else paid
