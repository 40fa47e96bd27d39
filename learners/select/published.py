"""What a published algorithm returns, and the solver that several of them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats
from .scores import Boxes


@dataclass(frozen=True)
class Guarantee:
    """What is proven of a set of probes, if the boxes are independent.

    Each ratio is the set's mean over the rival's, so it is a floor for a reward and a ceiling
    for a cost. It is None where no figure is proven.

    Attributes:
        budget_factor: The spend is at most this many budgets.
        ratio: Against the best set within the budget.
        adaptive_ratio: Against the best adaptive policy that keeps the budget on average.
        centres_factor: How many times k centres the decision may open.
    """

    algorithm: str
    budget_factor: float
    ratio: float | None = None
    adaptive_ratio: float | None = None
    centres_factor: int = 1
    assumes: str = "independent boxes"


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
