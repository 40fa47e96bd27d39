"""Checking the cost and the price that a user reports of a probe."""

import math
from typing import Any

from ..common.errors import InputError


def checked_cost(cost: Any, sign: float) -> float:
    """Return a cost such that lower is better, and inf for no answer."""
    try:
        if sign > 0 and _is_verdict(cost):  # As rewards, 1 and 0 already rank rightly.
            return 0.0 if cost else math.inf
        value = math.inf if cost is None else float(cost)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A cost must be a number, got {cost!r}. For a failed probe give None or inf."
        ) from error
    if value == -math.inf and sign > 0:
        raise InputError("A cost cannot be -inf. For a failed probe give None or inf.")
    return value * sign if math.isfinite(value) else math.inf


def checked_price(price: Any, what: str = "probe_cost") -> float:
    """Return a price as a float."""
    try:
        if 0 <= (value := float(price)) < math.inf and not _is_verdict(price):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"A {what} must be a finite number, at least 0, got {price!r}. "
        "Leave it out if it is unknown."
    )


def _is_verdict(value: Any) -> bool:
    """Whether a value is True or False, also as a scalar of NumPy or another array library."""
    return isinstance(value.item() if hasattr(value, "item") else value, bool)
