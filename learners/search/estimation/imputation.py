"""Copies of a partial log without gaps, for the searches that it cannot replay."""

from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.imputation import imputed
from ....features.partial import PLENTY, cell_chances, explored_in_full

_FOLDS = 3
_DRAWS = 2


def guess(table: ScenarioTable, highest: float, seed: int) -> ScenarioTable:
    """Return the log with a guess in each gap; ``highest`` if it has no cost at all."""
    untried, explored = np.isnan(table.costs), np.flatnonzero(explored_in_full(table))
    if untried.all():
        return replace(table, costs=np.full(untried.shape, highest))
    if table.hidden is not None:  # No answer is guessed, so no guess at a cost can be good.
        return replace(table, costs=np.where(untried, highest, table.costs))
    if len(explored):  # They will stand for the rest, so a rough guess is enough.
        donors = np.random.default_rng(seed).choice(explored, len(table))
        return replace(table, costs=np.where(untried, table.costs[donors], table.costs))
    return imputed(table, seed=seed)


def blind_guesses(
    table: ScenarioTable, whole: ScenarioTable | None, seed: int
) -> list[ScenarioTable]:
    """Return guesses in which each scenario draws on the exploration of others, never on its own.

    There are none if nothing was explored, or so much that they would hardly narrow an interval.

    Args:
        whole: Further scenarios to draw on, without gaps. A few explored searches may well lack
            a kind of scenario, such as one that no box serves.
    """
    chances = cell_chances(table)
    sampled = (chances > 0) & (chances < 1)
    if not 0 < sampled.any(axis=1).sum() < PLENTY or not (chances == 1).any():
        return []
    rng, guesses, own = np.random.default_rng(seed), [], slice(len(table))
    for _ in range(_DRAWS):
        folds = rng.integers(_FOLDS, size=(len(table), 1))
        costs, prices = table.costs, table.prices
        for fold in range(_FOLDS):
            hidden = replace(table, costs=np.where(sampled & (folds == fold), np.nan, table.costs))
            found = imputed(_followed_by(hidden, whole), seed=int(rng.integers(2**31)))
            costs = np.where(folds == fold, found.costs[own], costs)
            if prices is not None and found.prices is not None:
                prices = np.where(folds == fold, found.prices[own], prices)
        guesses.append(replace(table, costs=costs, prices=prices))
    return guesses


def _followed_by(table: ScenarioTable, whole: ScenarioTable | None) -> ScenarioTable:
    """Return just what filling reads of the two tables, one after the other."""
    if whole is None or whole.boxes != table.boxes or table.prices is None or whole.prices is None:
        return table
    unset = np.full(whole.costs.shape, np.nan)
    return ScenarioTable(
        table.boxes,
        table.scenarios.append(whole.scenarios),
        np.vstack([table.costs, whole.costs]),
        np.vstack([table.prices, whole.prices]),
        np.append(table.weights, np.full(len(whole), table.weights.mean())),
        chances=np.vstack([cell_chances(table), cell_chances(whole)]),
        cut_at=None if table.cut_at is None else np.vstack([table.cut_at, unset]),
    )
