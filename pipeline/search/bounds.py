"""``probewise.lower_bound``: how low any policy with one fixed order can go on a log."""

import warnings
from typing import Any

import numpy as np

from ...datasets.logs.reading import read_log
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.options import ReadOptions
from ...learners.search.lp.bound import Bound, spa_bound
from ...learners.search.lp.solving import check_settings
from ...learners.search.sampling import as_problem
from ...learners.search.settings import Settings
from ...learners.search.several.bound import basis_bound
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.words import counted, figure


def lower_bound(
    data: Any,
    probe_cost: Any = None,
    give_up_cost: float | None = None,
    gap: float = 0.01,
    *,
    k: int = 1,
    matroid: Any = None,
    solver: str = "auto",
    time_limit: float | None = None,
    **reading: Any,
) -> Bound:
    """Bracket the optimum of LP-SPA: ``.lower <= optimum <= .upper``.

    On these scenarios, no policy with one fixed order, no context and no cut-offs has a mean total
    below ``.lower``. With ``maximize=True`` both are rewards, and none earns more than ``.upper``.

    Args:
        data: A log of scenarios: a DataFrame, an Arrow table, a file or a folder.
        probe_cost: One price for all boxes, or a price for each, unless the log has prices.
        give_up_cost: What a search may always settle for.
        gap: The (upper - lower) / (upper - the mean of each scenario's least cost) to reach.
        k, matroid: With either, the LP is LP-k-cover or LP-matroid, which HiGHS solves exactly.
            It bounds the orders that pass over no box.
        solver: "fast" uses the LP's structure, "exact" is HiGHS, and "auto" is "fast" with HiGHS
            for the last digits of a small LP.
        time_limit: Seconds of solving. None gives the fast solver a fixed amount of work, and
            HiGHS all the time it needs. A bracket cut short is wider, and still valid.
        **reading: Any option for reading the log, such as ``box_column``.

    Raises:
        InputError: The data or a setting cannot be used.

    Warns:
        DataWarning: The gap was not reached, or scenarios that no box serves were left out.
    """
    check_settings(solver, gap, time_limit)
    settings = Settings(give_up_cost=give_up_cost, k=k, matroid=matroid)
    table = read_log(data, ReadOptions.of(probe_cost=probe_cost, **reading))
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
        warnings.warn(caveat, DataWarning, stacklevel=2)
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
