"""Which scenarios learning uses, and how they are divided for cross-validation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ...datasets.logs.reading import require_prices
from ...datasets.logs.scenarios import Ints, ScenarioTable
from ...features.context import choose_features, encode_frame
from ...features.drift import drift
from ...features.imputation import imputed, own_prices, with_late_boxes
from ...features.observations import ProbeObservations
from ...features.partial import complete_cases, require_times, reweighted
from ...features.priced import Priced, priced_steps
from ...features.problem import Problem
from ...features.splits import folds, holdout
from ...features.streams import about_spells, imputed_in_time
from ...policies.common.errors import InputError
from ...policies.search.context import Feature
from .budgeting import capped, check_budget, within_reach
from .settings import SAMPLE, Settings
from .waiting import filled_latencies, timed

_LEAST_TO_SPLIT = 20
_CELLS_TO_COMPARE = 250_000
_LEAST_TO_COMPARE = 2000
_ROWS_IN_FOLDS = 16_000
_CELLS_TO_GROW = 20_000_000


def as_problem(table: ScenarioTable, settings: Settings) -> Problem:
    """Return the arrays of a table that has no unobserved cell, without its context."""
    prices, give_up = require_prices(table), _give_up(table, settings)
    problem = Problem(
        table.costs,
        prices,
        table.weights,
        give_up,
        settings.interruptible,
        None,
        settings.basis_on(table.boxes),
        None if table.groups is None else pd.factorize(table.groups, sort=True)[0],
        ProbeObservations.of(table),
        absent=table.absent,
        times=table.times if settings.memory else None,
        logged_at=table.times,
    )
    return capped(timed(problem, table, settings), settings.budget)


def with_context(
    problem: Problem, table: ScenarioTable, features: tuple[Feature, ...], steps_of: ScenarioTable
) -> Problem:
    """Add the table's context. If it has a price it is sealed, in the steps of ``steps_of``."""
    if steps := priced_steps(steps_of):
        return replace(problem, priced=Priced.of(table, steps, features))
    return replace(problem, context=encode_frame(features, table.context))


def training_sample(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    """Return the scenarios that learning uses, with no unobserved cell."""
    return _sample(table, settings)[1]


@dataclass(frozen=True)
class Material:
    """All that learning takes from a log.

    Attributes:
        splits: For each fold, the training part and the test part. Empty if the log is too
            short to split.
        assumptions: What was assumed about untried boxes.
        guessed: Whether blanks were filled, so that the test parts hold guesses.
        timed: Whether the training parts are the earlier scenarios, and so no fair sample.
    """

    problem: Problem
    features: tuple[Feature, ...]
    splits: list[tuple[Problem, Problem]]
    scenarios: int
    assumptions: tuple[str, ...]
    guessed: bool
    timed: bool

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings, folded: bool = True) -> Self:
        """Sample the log, encode its context, and cut the folds if they are wanted."""
        logged, sample, assumptions = _sample(table, settings)
        features = choose_features(sample.context, sample.text_columns)
        problem = with_context(as_problem(sample, settings), sample, features, sample)
        problem = capped(problem, settings.budget)  # Again, now that the context has its prices.
        check_budget(problem, table.boxes)
        reached = within_reach(problem)
        if not np.isfinite(problem.cheapest(reached.costs)).any():
            who = "No box answers" if problem.k == 1 else f"No {problem.k} fitting boxes answer"
            who += " within the budget" * (reached is not problem)
            raise InputError(
                f"{who} in any scenario, so there is nothing to learn. Check which column holds "
                "the costs and what marks a success, or give --give-up-cost."
            )
        size = max(_CELLS_TO_COMPARE // problem.width, _LEAST_TO_COMPARE)
        shuffled = np.random.default_rng(settings.seed).permutation(len(sample))
        rows, guessed = np.sort(shuffled[:size]), logged.has_gaps
        if problem.times is not None:
            rows = np.sort(np.argsort(problem.times, kind="stable")[-size:])
        folded = folded and len(rows) >= _LEAST_TO_SPLIT
        # A memory learns from the latest rows alone, so on a long log more folds only repeat work.
        count = min(max(_ROWS_IN_FOLDS // len(rows), 1), 5) if settings.memory else 5
        cut = folds(sample.take(rows), count, settings.seed) if folded else []
        if cut and len(table) > SAMPLE <= len(sample) and not (settings.memory or guessed):
            # So many scenarios need no folds: one test is as sharp, at a fraction of the work.
            rows = np.sort(shuffled[: 4 * size])
            cut = [holdout(sample.take(rows), 0.6, settings.seed)]
        parts = [(rows[train], rows[test]) for train, test in cut]
        splits = [
            _fold(logged, problem, part, number, settings)
            for number, part in enumerate(parts)
            if not any(np.isnan(logged.costs[side]).all() for side in part)
        ]
        timed = sample.times is not None
        return cls(reached.served(), features, splits, len(sample), assumptions, guessed, timed)


def ample_problem(table: ScenarioTable, settings: Settings) -> Problem:
    """Return as much of a long log without gaps as a plan that grows with the data can use."""
    most = max(_CELLS_TO_GROW // len(table.boxes), settings.max_scenarios)
    sample = training_sample(table, replace(settings, max_scenarios=most))
    return within_reach(as_problem(sample, settings)).served()


def _fold(
    table: ScenarioTable, whole: Problem, part: tuple[Ints, Ints], number: int, settings: Settings
) -> tuple[Problem, Problem]:
    """Return the two sides. Each fills its own blanks, and training alone picks the features."""
    context = None if table.context is None else table.context.iloc[part[0]]
    features = choose_features(context, table.text_columns)
    # Where a training part has no context that varies, one constant column stands in for it.
    blank = None if whole.context is None else np.zeros((len(whole), 1))
    whole = with_context(whole, table, features, table.take(part[0]) if whole.priced else table)
    whole = replace(whole, context=blank if whole.context is None else whole.context)
    train, test = map(whole.take, part)
    if table.has_gaps or table.blank_prices is not None:
        logged = own_prices(table.take(part[0])), table.take(part[1])
        fill = imputed_in_time if settings.memory else imputed
        sides = (fill(side, whole.give_up, settings.seed) for side in logged)
        train, test = (
            replace(
                side,
                costs=own.costs,
                prices=require_prices(own),
                latencies=None if side.latencies is None else filled_latencies(own),
            )
            for side, own in zip((train, test), sides, strict=True)
        )
    # The guesses of one part copy the same few costs: they are one observation. Those for a memory
    # copy the probes around them in time.
    if table.has_gaps and not settings.memory:
        test = replace(test, groups=np.full(len(test), number))
    train = capped(train, settings.budget)
    return within_reach(train).served(), within_reach(replace(test, cap=train.cap))


def _sample(
    table: ScenarioTable, settings: Settings
) -> tuple[ScenarioTable, ScenarioTable, tuple[str, ...]]:
    """Return the scenarios to use as they were logged, the same without blanks, and the caveats."""
    if table.hidden is not None:
        settings.check_for_cascade()
    table, give_up = own_prices(table), _give_up(table, settings)
    if settings.memory:  # It needs scenarios that follow one another, each with its own weight.
        latest = np.argsort(require_times(table), kind="stable")[-settings.max_scenarios :]
        table = table.take(np.sort(latest))
    if settings.memory and table.hidden is None:
        assumptions = about_spells(table)
        return table, imputed_in_time(table, give_up, settings.seed), assumptions
    # Weighting comes first, so that the rare explored searches are sure to be drawn.
    table, late = with_late_boxes(table, settings.seed)
    weighted, assumptions = _complete_or_reweighted(table)
    logged = _drawn(weighted, settings)
    return logged, imputed(logged, give_up, settings.seed), late + assumptions


def _complete_or_reweighted(table: ScenarioTable) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Take the complete cases alone, unless they differ from the log, as an old first log may."""
    if (cases := complete_cases(table)) is None or drift(cases, table).shifts:
        return reweighted(table)
    return cases, (f"Learning used the {len(cases):,} scenarios that probed every box by design.",)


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
