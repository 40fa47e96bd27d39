"""``probewise.lower_bound``: how low any policy with one fixed order can go on a log."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...datasets.logs.reading import read_log
from ...datasets.options import Data
from ...learners.search.lp.bound import Bound, spa_bound
from ...learners.search.sampling import as_problem
from ...learners.search.settings import Settings
from ...learners.search.several.program import basis_bound
from ...policies.common.errors import InputError, warn
from ...policies.common.options import LIMIT, Options, option, real
from ...policies.common.signatures import public
from ...policies.common.words import counted, figure
from .options import ReadingCosts


@dataclass(frozen=True, kw_only=True)
class _Solving(Options):
    gap: float = option(
        0.01,
        "The (upper - lower) / (upper - the mean of each scenario's least cost) to reach.",
        real("at least 0 and below 1, such as 0.01 for 1%", lambda x: 0 <= x < 1),
    )
    time_limit: float | None = option(
        None,
        "Seconds of solving. None gives the fast solver a fixed amount of work, and HiGHS all the "
        "time it needs. A bracket cut short is wider, and still valid.",
        LIMIT,
    )


@public("probe_cost give_up_cost gap")
def lower_bound(
    data: Data,
    solving: _Solving,
    settings: Annotated[Settings, "give_up_cost", "k", "matroid", "solver"],
    reading: ReadingCosts,
) -> Bound:
    """Bracket the optimum of LP-SPA: ``.lower <= optimum <= .upper``.

    On these scenarios, no policy with one fixed order, no context and no cut-offs has a mean total
    below ``.lower``. With ``maximize=True`` both are rewards, and none earns more than ``.upper``.
    With ``k`` or ``matroid``, the LP is LP-k-cover or LP-matroid, which HiGHS solves exactly. It
    bounds the orders that pass over no box.

    Args:
        data: A log of scenarios, as for ``learn``.

    Warns:
        DataWarning: The gap was not reached, or scenarios that no box serves were left out.

    Examples:
        >>> log = [{"a": 0, "b": 9}, {"a": 9, "b": 0}]
        >>> round(probewise.lower_bound(log, probe_cost=1).lower, 1)
        1.5
    """
    table = read_log(data, reading)
    # An untried box might have cost anything, so no number bounds the scenario.
    if len(partial := np.flatnonzero(np.isnan(table.costs).any(axis=1))):
        raise InputError(
            f"The bound needs the cost of every box, but {counted(len(partial), 'scenario')}, "
            f"from {table.scenarios[partial[0]]!r} on, left some untried. "
            "Give missing='drop' to bound the complete scenarios alone."
        )
    problem = as_problem(table, settings)
    if problem.basis is None:
        bound = spa_bound(problem, solving.gap, settings.solver, solving.time_limit)
    else:
        bound = basis_bound(problem, problem.basis, solving.time_limit)
    if np.isinf(bound.lower):
        raise InputError(
            "No box serves any scenario, so every search has an infinite total. "
            "Give give_up_cost=, or check which values stand for a failed probe."
        )
    if bound.unserved:
        warn(
            f"No box serves {figure(100 * bound.unserved, 3)}% of the scenarios, so the bound is "
            "for the rest. Give give_up_cost= to count them."
        )
    if not bound.reached:
        warn(
            f"The solver stopped at a gap of {figure(bound.gap, 3)}, short of "
            f"{figure(solving.gap, 3)}. The bracket is valid all the same. To narrow it, give more "
            "seconds in time_limit=."
        )
    return bound.as_rewards() if table.maximize else bound
