"""From a log to a policy: orders first, then stopping rules and the choice among candidates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...datasets.logs import require_prices
from ...datasets.store import digest
from ...datasets.table import ScenarioTable
from ...features.problem import Problem
from ...features.splits import folds
from ...policies.policy import Policy
from .baselines import BASELINES
from .batch import totals
from .settings import Settings
from .stopping import ski_rental, thresholds, unlimited

Mapper = Callable[..., Iterable[Any]]  # Works like the builtin map.
# For each learner, its order on all the training data and then on each fold's training part.
Orders = Mapping[str, Sequence[Sequence[int]]]


def as_problem(table: ScenarioTable, settings: Settings) -> Problem:
    """Return the arrays of a table that has no unobserved cell."""
    give_up = np.inf
    if settings.give_up_cost is not None:
        give_up = float(-settings.give_up_cost if table.maximize else settings.give_up_cost)
    prices = require_prices(table)
    return Problem(table.costs, prices, table.weights, give_up, settings.interruptible)


def training_sample(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    """Return the scenarios that learning uses, with no unobserved cell."""
    if len(table) <= settings.max_scenarios:
        return table
    rng = np.random.default_rng(settings.seed)
    return table.take(np.sort(rng.choice(len(table), settings.max_scenarios, replace=False)))


def learn_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None = None) -> Orders:
    """Learn the orders that candidates start from. The stopping rule has no part in this."""
    table = training_sample(table, settings)
    problem = as_problem(table, settings)
    parts = [problem, *(problem.take(train) for train, _ in folds(table, seed=settings.seed))]
    names = [settings.learner] if settings.learner in BASELINES else ["correlated-weitzman"]
    return {
        name: [[box for box, _ in BASELINES[name](part.served()).steps] for part in parts]
        for name in names
    }


def learn_policy(
    table: ScenarioTable,
    settings: Settings,
    orders: Orders | None = None,
    mapper: Mapper | None = None,
) -> Policy:
    """Learn from all of the table, starting from the result of ``learn_orders`` if it is given."""
    orders = orders or learn_orders(table, settings, mapper)
    sample = training_sample(table, settings)
    problem = as_problem(sample, settings).served()
    learner = next(iter(orders))
    rule = ski_rental if settings.stopping == "ski-rental" else thresholds
    plan = rule(problem, unlimited(orders[learner][0]))
    return Policy(
        boxes=table.boxes,
        prices=tuple(problem.mean_prices.tolist()),
        plan=plan,
        give_up_cost=settings.give_up_cost,
        maximize=table.maximize,
        learner=learner,
        stopping="ski-rental" if rule is ski_rental else "threshold",
        training={
            "scenarios": len(table),
            "scenarios_used": len(sample),
            "digest": digest(table),
            "mean": float(problem.shares @ totals(plan, problem)),
        },
    )


def baseline_policies(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Fit every baseline to the scenarios that ``learn_policy`` would use."""
    problem = as_problem(training_sample(table, settings), settings).served()
    prices = tuple(problem.mean_prices.tolist())
    return {
        name: Policy(table.boxes, prices, fit(problem), settings.give_up_cost, table.maximize)
        for name, fit in BASELINES.items()
    }
