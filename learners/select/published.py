"""What a published algorithm returns, and the solver that several of them share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...policies.select.figures import Guarantee
from .scores import Boxes

Published = tuple[Boxes, Guarantee]
Rows = tuple[Any, Any, Any]  # A matrix, and the least and the most that each row may come to.


def minimise(
    costs: Floats, rows: Sequence[Rows], low: Any = 0, high: Any = 1, whole: Any = 0
) -> Floats | None:
    """Solve a linear program whose ``whole`` variables are integers. None means infeasible."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    result = milp(
        costs / (np.abs(costs).max() or 1),  # The solver's tolerances are absolute.
        constraints=[LinearConstraint(*row) for row in rows],
        bounds=Bounds(low, high),
        integrality=whole,
    )
    if result.status not in (0, 2):
        raise RuntimeError(f"HiGHS failed on a selection: {result.message} Try --method greedy.")
    return None if result.status == 2 else np.asarray(result.x)
