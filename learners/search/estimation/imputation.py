"""Copies of a partial log without gaps, for the searches that it cannot replay."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable, joined
from ....features.imputation import imputed
from ....features.partial import PLENTY, cell_chances, explored_in_full, ran_out_of_time
from ....features.streams import imputed_in_time

_FOLDS = 3
_DRAWS = 2
_FILLED = "costs", "prices", "latencies"
_UNREAD: dict[str, Any] = dict.fromkeys(
    ["context", "spellings", "context_prices", "presolved", "groups"]
)


def guess(
    table: ScenarioTable, highest: float, seed: int, remembers: bool, timed: bool
) -> ScenarioTable:
    """Return the log with a guess in each gap; ``highest`` if it has no cost at all.

    The guesses must be good for a policy that ``remembers`` them, and for a ``timed`` one, since
    the quantiles of its wait are read from them.
    """
    untried, explored = np.isnan(table.costs), np.flatnonzero(explored_in_full(table))
    if untried.all():
        return replace(table, costs=np.full(untried.shape, highest))
    if table.hidden is not None:  # No answer is guessed, so no guess at a cost can be good.
        return replace(table, costs=np.where(untried, highest, table.costs))
    if len(explored) and not (remembers or timed):  # They will stand for the rest.
        donors = np.random.default_rng(seed).choice(explored, len(table))
        return replace(table, costs=np.where(untried, table.costs[donors], table.costs))
    fill = imputed_in_time if remembers else imputed
    return replace(fill(table, seed=seed), explored=table.explored)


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
        cells = {n: getattr(table, n) for n in _FILLED if getattr(table, n) is not None}
        for fold in range(_FOLDS):
            hidden = replace(table, costs=np.where(sampled & (folds == fold), np.nan, table.costs))
            if table.cut_at is not None and ran_out_of_time(table).any():  # Those tell of it too.
                hidden = replace(hidden, cut_at=np.where(folds == fold, np.nan, table.cut_at))
            found = imputed(_followed_by(hidden, whole), seed=int(rng.integers(2**31)))
            cells = {n: np.where(folds == fold, getattr(found, n)[own], cells[n]) for n in cells}
        guesses.append(replace(table, **cells))
    return guesses


def _followed_by(table: ScenarioTable, whole: ScenarioTable | None) -> ScenarioTable:
    """Return the two tables, one after the other, as far as filling reads them."""
    if whole is None or whole.boxes != table.boxes or table.prices is None or whole.prices is None:
        return table
    if (table.latencies is None) != (whole.latencies is None):
        return table
    whole = replace(whole, weights=np.full(len(whole), table.weights.mean()))
    return joined([replace(t, chances=cell_chances(t), **_UNREAD) for t in (table, whole)])
