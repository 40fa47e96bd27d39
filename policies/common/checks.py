"""Checks on the parts of a policy file, so that damage shows on loading and not in mid-search."""

import math
from collections.abc import Iterable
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
