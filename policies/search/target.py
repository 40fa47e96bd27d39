"""What a policy was asked to achieve on average, in place of the least total."""

import math
from typing import Annotated

from ..common.records import Finite, Record, one_of, within
from ..common.words import figure

# The figure that each option limits.
TARGETS = {"min_success": "success", "max_cost": "cost", "max_price": "paid"}
Confidence = Annotated[float, within(math.ulp(0), math.nextafter(1, 0))]


def percentage(share: float) -> str:
    """Return a share as the user gave it: 0.995 is 99.5%."""
    return f"{100 * share:.10g}%"


class Target(Record):
    """A constraint on the share of searches that succeed, or on their mean cost or price.

    Attributes:
        option: "min_success", "max_cost" or "max_price".
        level: As the user gave it. Among rewards, ``max_cost`` is the least mean reward.
        confidence: The chance that a policy which was learned for it meets it on new scenarios.
        aim: The figure that is made as good as the limit allows: "paid", "cost" or "success".
    """

    option: Annotated[str, one_of(TARGETS)]
    level: Finite
    confidence: Confidence
    aim: Annotated[str, one_of(TARGETS.values())] = "paid"

    def __str__(self) -> str:
        return f"{self.option}={self.level:.10g}"

    @property
    def measure(self) -> str:
        """The figure that is limited: "success", "cost" or "paid"."""
        return TARGETS[self.option]

    def words(self, maximize: bool, success: str) -> str:
        """Return it as a clause. ``success`` is what a search that succeeds ends with."""
        if self.measure == "success":
            return f"at least {percentage(self.level)} of searches end with {success}"
        level = figure(self.level, 6)
        if self.measure == "paid":
            return f"the mean price paid is at most {level}"
        return f"the mean {'reward is at least' if maximize else 'cost is at most'} {level}"
