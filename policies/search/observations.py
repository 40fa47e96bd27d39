"""What a probe shows: its cost and its price, as the user reports them."""

import math
from typing import Any

from ..common.errors import InputError

MAX_MAGNITUDE = 1e100  # Of a log's numbers. Intervals take cubes, and floats end near 1e308.


class _Unseen:
    def __repr__(self) -> str:
        return "unseen"


UNSEEN: Any = _Unseen()  # The cost of a probe that did not fail, and does not show it.


class Observer:
    """Reads probes that show their costs."""

    def read(
        self, box: int, cost: Any, answer: Any, signal: Any, price: float | None, sign: float
    ) -> float:
        """Check what a box showed, and return the cost that a plan may see: inf for a failure."""
        if answer is not None or signal is not None or cost is UNSEEN:
            raise InputError(
                "This policy needs each probe's cost, or None if it failed, and reads no answer or "
                "signal. For a cascade, learn with error_cost=, answer_column= or signal_columns=."
            )
        return checked_cost(cost, sign)

    def shown(self, box: int) -> dict[str, Any]:
        """Return what a log holds of a finished probe, where that is not just its cost."""
        return {}

    def as_row(self, seen: dict[str, Any]) -> dict[str, Any]:
        """Return a logged probe in the columns of the log that was learned from."""
        return seen


COSTS = Observer()


def checked_cost(cost: Any, sign: float) -> float:
    """Return a cost such that lower is better, and inf for no answer."""
    remedy = "For a failed probe give None or inf."
    remedy = "For an async function, use run_async." if hasattr(cost, "__await__") else remedy
    value = math.inf if cost is None else reported_number(cost, "cost", remedy)
    if sign > 0 and _is_verdict(cost):  # As rewards, 1 and 0 already rank rightly.
        return 0.0 if cost else math.inf
    if value == -math.inf and sign > 0:
        raise InputError(f"A cost cannot be -inf. {remedy}")
    return value * sign if math.isfinite(value) else math.inf


def checked_price(price: Any, what: str = "probe_cost") -> float:
    """Return a price as a float."""
    if type(price) is float and 0 <= price <= MAX_MAGNITUDE:  # The usual case.
        return price
    remedy = "Leave it out if it is unknown."
    if 0 <= (value := reported_number(price, what, remedy)) < math.inf and not _is_verdict(price):
        return value
    raise InputError(f"A {what} must be a finite number, at least 0, got {price!r}. {remedy}")


def checked_time(elapsed: Any) -> float:
    """Return the time since a search began, as a float."""
    return checked_price(elapsed, "time (elapsed)")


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
