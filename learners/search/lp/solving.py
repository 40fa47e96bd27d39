"""The settings that the orders and the bound share."""

from numbers import Real

from ....policies.common.errors import InputError

SOLVERS = ("auto", "fast", "exact")


def check_settings(solver: str, gap: float, time_limit: float | None = None) -> None:
    """Refuse a solver, a gap or a time limit that means nothing."""
    if solver not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}; got {solver!r}.")
    if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise InputError(f"gap must be at least 0 and below 1; got {gap!r}. For 1%, give 0.01.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be seconds, at least 0, or None; got {time_limit!r}.")
