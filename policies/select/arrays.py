"""What a kernel may use. A kernel runs on lists here, and compiled on arrays when learning."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import TypeVar

Cell = TypeVar("Cell", bound=float)
Reals = list[float]
Places = list[int]
Grid = list[Reals]


def vector(size: int, value: Cell) -> list[Cell]:
    """Return a row that is filled with a value."""
    return [value] * size


def grid(rows: int, size: int, value: Cell) -> list[list[Cell]]:
    """Return rows that are filled with a value."""
    return [[value] * size for _ in range(rows)]


def ranked(keys: Reals) -> Places:
    """Return the positions of the keys from the least up. Equal keys keep their order."""
    return sorted(range(len(keys)), key=keys.__getitem__)


def count_up_to(rising: Reals, limit: float) -> int:
    """Return how many of the sorted values are at most the limit."""
    return bisect_right(rising, limit)


def reset(row: list[Cell], value: Cell) -> None:
    """Fill a row with a value."""
    for place in range(len(row)):
        row[place] = value


def overlaid(usual: list[Cell], probed: Places, seen: list[list[Cell]]) -> list[list[Cell]]:
    """Return a row of ``usual`` for each row of ``seen``, with the probed boxes as seen."""
    believed = grid(len(seen), len(usual), usual[0])
    for row in range(len(seen)):
        for box in range(len(usual)):
            believed[row][box] = usual[box]
        for column in range(len(probed)):
            believed[row][probed[column]] = seen[row][column]
    return believed


def in_turn(terms: Iterable[float]) -> float:
    """Add from left to right, as arrays do. How ``sum`` rounds depends on Python's version."""
    return reduce(add, terms, 0.0)


def in_pairs(terms: Reals) -> float:
    """Add as ``numpy.sum`` does: by halves, and a short row in eight lanes."""
    if len(terms) > 128:
        half = len(terms) // 16 * 8
        return in_pairs(terms[:half]) + in_pairs(terms[half:])
    full = len(terms) // 8 * 8
    a, b, c, d, e, f, g, h = (in_turn(terms[lane:full:8]) for lane in range(8))
    return in_turn([a + b + (c + d) + (e + f + (g + h)), *terms[full:]])


def fused(a: float, b: float, c: float) -> float:
    """Return a * b + c with one rounding, as a matrix product does (Dekker, 1971)."""
    big_a, big_b, product = a * (2**27 + 1), b * (2**27 + 1), a * b
    high_a, high_b, total = big_a - (big_a - a), big_b - (big_b - b), product + c
    low_a, low_b, part = a - high_a, b - high_b, total - product
    lost = high_a * high_b - product + high_a * low_b + low_a * high_b + low_a * low_b
    return total + (product - (total - part) + (c - part) + lost)
