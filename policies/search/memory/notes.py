"""The note that a memory keeps on one box. It holds facts alone, so it outlives any policy."""

import math
from typing import NamedTuple

from ..parsed import Json

SHARES = 0.5, 0.1, 0.02  # How far one observation moves each fading rate towards its verdict.
_LEAST_RATE = 0.001  # So that boxes which never answer are still ranked, by their prices.


class Note(NamedTuple):
    """What a box has shown. Lower costs are better, and None is what it never has.

    Attributes:
        seen: When it was last probed.
        streak: How many probes in a row have answered or, if negative, have not.
        won: The number of the last search that chose it.
        cost, mean: The cost of its last answer, and a fading mean of those.
        up_price, down_price: The price of its last probe with an answer, and without.
        quick, middling, slow: Fading rates of answers, one for each of ``SHARES``.
    """

    seen: float = 0.0
    streak: int = 0
    won: int = 0
    cost: float | None = None
    mean: float | None = None
    up_price: float | None = None
    down_price: float | None = None
    quick: float = 0.5
    middling: float = 0.5
    slow: float = 0.5

    def after(self, cost: float, price: float | None, time: float) -> "Note":
        """Return the note after one more probe. A cost of inf is no answer."""
        _, streak, won, last, mean, up_price, down_price, quick, middling, slow = self
        if up := cost < math.inf:
            streak, last, up_price = max(streak, 0) + 1, cost, up_price if price is None else price
            mean = cost if mean is None else mean + (cost - mean) / 4
        else:
            streak, down_price = min(streak, 0) - 1, down_price if price is None else price
        quick += SHARES[0] * (up - quick)
        middling += SHARES[1] * (up - middling)
        slow += SHARES[2] * (up - slow)
        return Note(time, streak, won, last, mean, up_price, down_price, quick, middling, slow)

    def last_price(self, otherwise: float) -> float:
        """Return the price of its last probe."""
        price = self.up_price if self.streak > 0 else self.down_price
        return otherwise if price is None else price

    def price_per_answer(self, fading: int, otherwise: float) -> float:
        """Return the last price over one of the fading rates: the lower, the sooner to probe."""
        rate = (self.quick, self.middling, self.slow)[fading]
        return self.last_price(otherwise) / (rate + _LEAST_RATE)


BLANK = Note()


def read_note(data: Json) -> Note:
    """Read a row of a file."""
    note = Note._make(data)
    seen, streak, won, cost, mean, up_price, down_price, *rates = note
    prices = up_price or 0, down_price or 0
    if not math.isfinite(
        seen + streak + won + (cost or 0) + (mean or 0) + sum(prices) + sum(rates)
    ):
        raise ValueError("a note is not a row of finite numbers")
    if min(*prices, *rates) < 0 or max(rates) > 1 or (streak > 0 and None in (cost, mean)):
        raise ValueError("a note has a negative price, a rate beyond 1, or an answer with no cost")
    return note
