"""The note that a memory keeps on one box. It holds facts alone, so it outlives any policy."""

import math
from typing import NamedTuple

from ...common.checks import Json

SHARES = 0.5, 0.1, 0.02  # How far one observation moves each fading rate towards its verdict.
_LOW_FADES = 0.002  # How far one dearer answer raises the least total, as a share of it.


class Note(NamedTuple):
    """What a box has shown. Lower costs are better, and None is what it never has.

    Attributes:
        seen: When it was last probed.
        streak: How many probes in a row have answered or, if negative, have not.
        won: The number of the last search that chose it.
        cost, mean: The cost of its last answer, and a fading mean of those.
        up_price, down_price: The price of its last probe with an answer, and without.
        quick, middling, slow: Fading rates of answers, one for each of ``SHARES``.
        turn: How many searches there had been when it was last seen; 0 for a note from training.
        retried: The same for when it was last put ahead of a ranking; 0 if it never was.
        low: The least total that two answers in a row have met. Dearer ones slowly raise it.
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
    turn: int = 0
    retried: int = 0
    low: float | None = None

    def after(self, cost: float, price: float | None, time: float, turn: int = 0) -> "Note":
        """Return the note after one more probe. A cost of inf is no answer."""
        _, streak, won, last, mean, up_price, down_price, quick, middling, slow, *_, low = self
        if price is not None and last is not None and up_price is not None:
            total = max(cost + price, last + up_price)
            if total < math.inf:
                low = total if low is None else min(total, low + _LOW_FADES * abs(low))
        if up := cost < math.inf:
            streak, last, up_price = max(streak, 0) + 1, cost, up_price if price is None else price
            mean = cost if mean is None else mean + (cost / 4 - mean / 4)  # It cannot overflow.
        else:
            streak, down_price = min(streak, 0) - 1, down_price if price is None else price
        quick += SHARES[0] * (up - quick)
        middling += SHARES[1] * (up - middling)
        slow += SHARES[2] * (up - slow)
        rates, prices = (quick, middling, slow), (up_price, down_price)
        return Note(time, streak, won, last, mean, *prices, *rates, turn, self.retried, low)

    def last_price(self, otherwise: float) -> float:
        """Return the price of its last probe."""
        price = self.up_price if self.streak > 0 else self.down_price
        return otherwise if price is None else price


BLANK = Note()


def read_note(data: Json) -> Note:
    """Read a row of a file. Those of format version 1 end before ``turn``."""
    note = Note._make([*data, 0, 0, None] if len(data) == len(BLANK) - 3 else data)
    seen, streak, won, cost, mean, up_price, down_price, *rates, turn, retried, low = note
    sizes = up_price or 0, down_price or 0, turn, retried, *rates
    optional = (x for x in (cost, mean, up_price, down_price, low) if x is not None)
    if not all(map(math.isfinite, (seen, streak, won, *optional, *sizes))):
        raise ValueError("a note is not a row of finite numbers")
    if min(sizes) < 0 or max(rates) > 1 or (streak > 0 and None in (cost, mean)):
        raise ValueError("a note has a negative price, a rate beyond 1, or an answer with no cost")
    return note
