"""The note that a memory keeps on one box: a row of finite numbers.

The functions here take a list or an array, so that a replay compiles these very ones.
"""

import math
from typing import Any

SHARES = 0.5, 0.1, 0.02  # How far one observation moves each fading rate towards its verdict.
COUNT, SEEN, TURN, UP, PRICE, RATES = range(6)
BLANK = 0.0, 0.0, 0.0, 0.0, -1.0, 0.5, 0.5, 0.5

_LEAST_RATE = 0.001  # So that boxes which never answer are still ranked, by their prices.


def take_note(note: Any, cost: float, price: float, time: float, turn: float) -> None:
    """Bring a note up to date. A cost of inf is no answer, and a price below 0 is unknown."""
    up = 1.0 if cost < math.inf else 0.0
    note[COUNT] += 1.0
    note[SEEN], note[TURN], note[UP] = time, turn, up
    if price >= 0:
        note[PRICE] = price
    for place in range(len(SHARES)):
        rate = note[RATES + place]
        note[RATES + place] = math.floor((rate + SHARES[place] * (up - rate)) * 1e6 + 0.5) / 1e6


def price_per_answer(note: Any, fading: int, price: float) -> float:
    """Return the last price over a fading rate. ``price`` stands in for one never reported."""
    return float(
        (note[PRICE] if note[PRICE] >= 0 else price) / (note[RATES + fading] + _LEAST_RATE)
    )
