"""The choice between the structured solver and the exact one."""

import math

from ...policies.errors import InputError

SOLVERS = ("auto", "fast", "exact")


def check_settings(solver: str, gap: float) -> None:
    """Refuse a solver or a gap that means nothing."""
    if solver not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, got {solver!r}.")
    if not 0 <= gap < math.inf:
        raise InputError(f"gap must be at least 0 and finite, got {gap}. For 1%, give 0.01.")
