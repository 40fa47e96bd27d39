"""Checking the cost and the price that a user reports of a probe."""

import math
from typing import Any

from ..common.errors import InputError

MAX_MAGNITUDE = 1e100  # Of a log's numbers. Intervals take cubes, and floats end near 1e308.


def checked_cost(cost: Any, sign: float) -> float:
    """Return a cost such that lower is better, and inf for no answer."""
    remedy = "For a failed probe give None or inf."
    value = math.inf if cost is None else reported_number(cost, "cost", remedy)
    if sign > 0 and _is_verdict(cost):  # As rewards, 1 and 0 already rank rightly.
        return 0.0 if cost else math.inf
    if value == -math.inf and sign > 0:
        raise InputError(f"A cost cannot be -inf. {remedy}")
    return value * sign if math.isfinite(value) else math.inf


def checked_price(price: Any, what: str = "probe_cost") -> float:
    """Return a price as a float."""
    remedy = "Leave it out if it is unknown."
    if 0 <= (value := reported_number(price, what, remedy)) < math.inf and not _is_verdict(price):
        return value
    raise InputError(f"A {what} must be a finite number, at least 0, got {price!r}. {remedy}")


def reported_number(given: Any, what: str, remedy: str) -> float:
    """Return a number that a log can hold: within its limit, infinite or NaN."""
    try:
        if not MAX_MAGNITUDE < abs(value := float(given)) < math.inf:
            return value
    except OverflowError:  # An integer beyond the floats.
        pass
    except (TypeError, ValueError) as error:
        raise InputError(f"A {what} must be a number, got {given!r}. {remedy}") from error
    raise InputError(
        f"A {what} beyond {MAX_MAGNITUDE:g} either way is too large to compute with. {remedy}"
    )


def _is_verdict(value: Any) -> bool:
    """Whether a value is True or False, also as a scalar of NumPy or another array library."""
    return isinstance(value.item() if hasattr(value, "item") else value, bool)
