"""Which scenarios learning uses, and how they are divided for cross-validation."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...datasets.logs import require_prices
from ...datasets.table import ScenarioTable
from ...features.context import choose_features, encode_frame
from ...features.partial import complete
from ...features.problem import Problem
from ...features.splits import folds
from ...policies.context import Feature
from ...policies.errors import InputError
from .settings import Settings

_LEAST_TO_SPLIT = 20
_CELLS_TO_COMPARE = 250_000
_LEAST_TO_COMPARE = 2000


def as_problem(table: ScenarioTable, settings: Settings) -> Problem:
    """Return the arrays of a table that has no unobserved cell, without its context."""
    prices, give_up = require_prices(table), _give_up(table, settings)
    return Problem(
        table.costs,
        prices,
        table.weights,
        give_up,
        settings.interruptible,
        None,
        settings.basis_on(table.boxes),
    )


def training_sample(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    """Return the scenarios that learning uses, with no unobserved cell."""
    return _sample(table, settings)[0]


@dataclass(frozen=True)
class Material:
    """All that learning takes from a log.

    Attributes:
        splits: For each fold, the training part, the test part and the test part's groups.
            Empty if the log is too short to split.
        assumptions: What was assumed about untried boxes.
    """

    problem: Problem
    features: tuple[Feature, ...]
    splits: list[tuple[Problem, Problem, NDArray[Any] | None]]
    scenarios: int
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings) -> Self:
        """Sample the log, encode its context, and cut the folds."""
        sample, assumptions = _sample(table, settings)
        features = choose_features(sample.context)
        problem = replace(
            as_problem(sample, settings), context=encode_frame(features, sample.context)
        )
        if not np.isfinite(problem.cheapest(problem.costs)).any():
            who = "No box answers" if problem.k == 1 else f"No {problem.k} fitting boxes answer"
            raise InputError(
                f"{who} in any scenario, so there is nothing to learn. Check which column holds "
                "the costs and what marks a success, or give --give-up-cost."
            )
        size = max(_CELLS_TO_COMPARE // problem.width, _LEAST_TO_COMPARE)
        rows = np.sort(np.random.default_rng(settings.seed).permutation(len(sample))[:size])
        compared = sample.take(rows)
        splits = [
            (
                problem.take(rows[train]).served(),
                problem.take(rows[test]),
                None if compared.groups is None else compared.groups[test],
            )
            for train, test in (
                folds(compared, seed=settings.seed) if len(rows) >= _LEAST_TO_SPLIT else []
            )
        ]
        return cls(problem.served(), features, splits, len(sample), assumptions)


def _sample(table: ScenarioTable, settings: Settings) -> tuple[ScenarioTable, tuple[str, ...]]:
    # Explored searches are rare and are picked out first. Filling gaps is slow and comes last.
    drawn = table if table.chances is not None else _drawn(table, settings)
    completed, assumptions = complete(drawn, _give_up(table, settings), settings.seed)
    return _drawn(completed, settings), assumptions


def _drawn(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    if len(table) <= settings.max_scenarios:
        return table
    rng = np.random.default_rng(settings.seed)
    if np.ptp(table.weights) == 0:
        return table.take(np.sort(rng.choice(len(table), settings.max_scenarios, replace=False)))
    # Priority sampling (Duffield et al. 2007), so that no heavy scenario is lost by chance.
    priorities = table.weights / (1 - rng.random(len(table)))
    ranked = np.argpartition(-priorities, settings.max_scenarios)
    drawn = table.take(np.sort(ranked[: settings.max_scenarios]))
    return replace(
        drawn, weights=np.maximum(drawn.weights, priorities[ranked[settings.max_scenarios]])
    )


def _give_up(table: ScenarioTable, settings: Settings) -> float:
    if settings.give_up_cost is None:
        return np.inf
    return float(-settings.give_up_cost if table.maximize else settings.give_up_cost)
