"""``probewise.lower_bound``: how low any policy with one fixed order can go on a log."""

import warnings
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...datasets.logs.reading import read_log
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...learners.search.lp.bound import Bound, spa_bound
from ...learners.search.lp.solvers import check_settings
from ...learners.search.sampling import as_problem
from ...learners.search.settings import Settings
from ...learners.search.several.program import basis_bound
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.options import Options, option
from ...policies.common.signatures import public
from ...policies.common.words import counted, figure


@dataclass(frozen=True, kw_only=True)
class _Solving(Options):
    gap: float = option(
        0.01, "The (upper - lower) / (upper - the mean of each scenario's least cost) to reach."
    )
    time_limit: float | None = option(
        None,
        "Seconds of solving. None gives the fast solver a fixed amount of work, and HiGHS all the "
        "time it needs. A bracket cut short is wider, and still valid.",
    )


@public("probe_cost give_up_cost gap")
def lower_bound(
    data: Data,
    solving: _Solving,
    settings: Annotated[Settings, "give_up_cost", "k", "matroid", "solver"],
    reading: ReadOptions,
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
    gap, solver, time_limit = solving.gap, settings.solver, solving.time_limit
    check_settings(solver, gap, time_limit)
    table = read_log(data, reading)
    _require_all_costs(table)
    problem = as_problem(table, settings)
    if problem.basis is None:
        bound = spa_bound(problem, gap, solver, time_limit)
    else:
        bound = basis_bound(problem, problem.basis, time_limit)
    if np.isinf(bound.lower):
        raise InputError(
            "No box serves any scenario, so every search has an infinite total. "
            "Give give_up_cost=, or check which values stand for a failed probe."
        )
    for caveat in _caveats(bound, gap):
        warnings.warn(caveat, DataWarning, stacklevel=3)
    return bound.as_rewards() if table.maximize else bound


def _require_all_costs(table: ScenarioTable) -> None:
    # An untried box might have cost anything, so no number bounds the scenario.
    partial = np.flatnonzero(np.isnan(table.costs).any(axis=1))
    if len(partial):
        raise InputError(
            f"The bound needs the cost of every box, but {counted(len(partial), 'scenario')}, "
            f"from {table.scenarios[partial[0]]!r} on, left some untried. "
            "Give missing='drop' to bound the complete scenarios alone."
        )


def _caveats(bound: Bound, gap: float) -> list[str]:
    caveats = []
    if bound.unserved:
        caveats.append(
            f"No box serves {figure(100 * bound.unserved, 3)}% of the scenarios, so the bound is "
            "for the rest. Give give_up_cost= to count them."
        )
    if not bound.reached:
        caveats.append(
            f"The solver stopped at a gap of {figure(bound.gap, 3)}, short of {figure(gap, 3)}. "
            "The bracket is valid all the same. To narrow it, give more seconds in time_limit=."
        )
    return caveats
