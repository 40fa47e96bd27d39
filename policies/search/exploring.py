"""How often to probe each box that a plan leaves out."""

import functools
import math
from typing import TYPE_CHECKING

from ..common.errors import InputError

if TYPE_CHECKING:
    from .policy import Policy

_EVEN_SHARE = 0.25  # Of the doubt, spread over all boxes: one that was poor may have changed.


def exploring_chances(policy: "Policy", explore: float, budget: float | None) -> tuple[float, ...]:
    """Return a chance for each box: ``explore``, or less so as to keep within the budget.

    The budget is the most that exploring may add to the mean price of a search, at the prices of
    training. It goes first to the boxes that are cheap and whose worth training left in doubt.
    """
    if budget is None:
        return (explore,) * len(policy.boxes)
    if not 0 < budget < math.inf:
        raise InputError(f"explore_budget is a price for each search, above 0; got {budget}.")
    doubts = policy.training.get("doubts")
    usable = isinstance(doubts, list | tuple) and len(doubts) == len(policy.boxes)
    return _allotted(policy.prices, tuple(doubts or ()) if usable else (), explore, budget)


@functools.lru_cache(maxsize=16)
def _allotted(
    prices: tuple[float, ...], doubts: tuple[float, ...], most: float, budget: float
) -> tuple[float, ...]:
    """Make each chance proportional to doubt over the root of the price (Neyman 1934)."""
    doubts = tuple(d if isinstance(d, float) and 0 <= d < math.inf else 0.0 for d in doubts)
    even = _EVEN_SHARE * sum(doubts) / len(prices) or 1.0
    claims = {
        box: (even + (doubts[box] if doubts else 0.0)) / math.sqrt(price)
        for box, price in enumerate(prices)
        if price > 0
    }
    chances, wanted = [most] * len(prices), sum(claims[box] * prices[box] for box in claims)
    for box in sorted(claims, key=claims.__getitem__, reverse=True):
        wanted = max(wanted, claims[box] * prices[box])  # Against rounding.
        chances[box] = min(most, claims[box] * budget / wanted)
        budget -= chances[box] * prices[box]
        wanted -= claims[box] * prices[box]
    return tuple(chances)
