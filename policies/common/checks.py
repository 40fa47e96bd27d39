"""Checks on the parts of a policy file, so that damage shows on loading and not in mid-search."""

import math
from collections.abc import Iterable, Sized
from typing import Any

Json = Any  # A part of a file as it was parsed, and not yet checked.


def number(value: Any) -> float:
    """Read a number, which may be "inf" or "-inf"."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"{value!r} is not a number")
    if math.isnan(result := float(value)):
        raise ValueError("a number is NaN")
    return result


def numbers(values: Iterable[Any]) -> tuple[float, ...]:
    """Read a list of numbers."""
    return tuple(number(value) for value in values)


def position(value: Any, count: int) -> int:
    """Read a position in a list of ``count`` things."""
    if type(value) is not int or not 0 <= value < count:
        raise ValueError(f"{value!r} is not a position among {count}")
    return value


def require_length(values: Sized, length: int, what: str) -> None:
    """Raise unless there are exactly ``length`` values."""
    if len(values) != length:
        raise ValueError(f"it has {len(values)} {what} where {length} belong")
