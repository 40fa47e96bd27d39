"""Copies of a partial log without gaps, for the searches that it cannot replay."""

from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.filling import filled
from ....features.partial import PLENTY, cell_chances, explored_in_full

_FOLDS = 3
_DRAWS = 2


def guess(table: ScenarioTable, highest: float, seed: int) -> ScenarioTable:
    """Return the log with a guess in each gap; ``highest`` if it has no cost at all."""
    untried, explored = np.isnan(table.costs), np.flatnonzero(explored_in_full(table))
    if untried.all():
        return replace(table, costs=np.full(untried.shape, highest))
    if len(explored):  # They will stand for the rest, so a rough guess is enough.
        donors = np.random.default_rng(seed).choice(explored, len(table))
        return replace(table, costs=np.where(untried, table.costs[donors], table.costs))
    return filled(table, seed=seed)


def blind_guesses(table: ScenarioTable, seed: int) -> list[ScenarioTable]:
    """Return guesses in which each scenario draws on the exploration of others, never on its own.

    There are none if nothing was explored, or so much that they would hardly narrow an interval.
    """
    chances = cell_chances(table)
    sampled = (chances > 0) & (chances < 1)
    if not 0 < sampled.any(axis=1).sum() < PLENTY or not (chances == 1).any():
        return []
    rng, guesses = np.random.default_rng(seed), []
    for _ in range(_DRAWS):
        folds = rng.integers(_FOLDS, size=(len(table), 1))
        costs, prices = table.costs, table.prices
        for fold in range(_FOLDS):
            hidden = np.where(sampled & (folds == fold), np.nan, table.costs)
            found = filled(replace(table, costs=hidden), seed=int(rng.integers(2**31)))
            costs = np.where(folds == fold, found.costs, costs)
            if prices is not None and found.prices is not None:
                prices = np.where(folds == fold, found.prices, prices)
        guesses.append(replace(table, costs=costs, prices=prices))
    return guesses
