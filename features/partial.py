"""Learning from a log in which some boxes were not tried."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ..policies.common.errors import InputError
from ..policies.common.words import counted, printable

_LEAST_EXPLORED = 10  # Weighting is unbiased, and beats guessing even on few scenarios.
_SWEEPS = 4
_PREDICTORS = 16
_ROWS_A_PREDICTOR = 10
_NEIGHBOURS = 5


def complete(
    table: ScenarioTable, give_up: float = np.inf, seed: int = 0
) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Return scenarios with no untried box that stand for the log, and what that assumes.

    If enough searches explored, these are the scenarios seen in full, each weighted by one over
    its chance of being seen in full, which is unbiased. Otherwise each untried box takes its
    cost from a similar scenario in which it was tried.

    Args:
        table: A log, with NaN for the cost of an untried box.
        give_up: The give-up cost, lower being better. Costs beyond it count as alike.
        seed: Fixes the choice among similar scenarios.
    """
    untried = np.isnan(table.costs)
    if not untried.any() and table.chances is None:
        return table, ()
    if untried.all():
        raise InputError("No box was tried in any scenario. Give a log that holds some costs.")
    if needs_filling(table):
        return filled(table, give_up, seed), _fill_assumptions(table, untried)
    whole = np.flatnonzero(~untried.any(axis=1))
    chances = _cell_chances(table)[whole].min(axis=1)
    sample = table.take(whole)
    sample = replace(sample, weights=sample.weights / chances, chances=None, explored=None)
    if (chances == 1).all():
        return sample, ()
    return sample, (
        f"Learning used the {len(sample):,} of {counted(len(table), 'scenario')} in which every "
        "box was tried, each weighted by one over the chance of that. This assumes that the "
        "logged chances are right.",
    )


def needs_filling(table: ScenarioTable) -> bool:
    """Whether there are untried boxes, and too few explored searches to stand for the rest."""
    whole = ~np.isnan(table.costs).any(axis=1)
    return not whole.all() and (_cell_chances(table)[whole] < 1).any(axis=1).sum() < _LEAST_EXPLORED


def _cell_chances(table: ScenarioTable) -> Floats:
    if table.chances is None:
        return np.broadcast_to(1.0, table.costs.shape)
    return np.where(table.chances > 0, table.chances, 1.0)


def filled(table: ScenarioTable, give_up: float, seed: int) -> ScenarioTable:
    """Fill by chained predictive mean matching on ranks."""
    rng = np.random.default_rng(seed)
    tried = ~np.isnan(table.costs)
    rows, boxes = np.arange(len(table)), np.arange(len(table.boxes))
    donors = _donors(
        np.minimum(table.costs, give_up), table.weights[:, None] / _cell_chances(table), rng
    )
    costs = table.costs[donors, boxes]
    prices = table.prices
    if prices is not None and prices.strides[0] != 0:
        prices = prices[donors, boxes]
    known = np.flatnonzero(tried.any(axis=0))
    for box in np.flatnonzero(~tried.any(axis=0)):
        costs[:, box] = costs[rows, rng.choice(known, len(table))]
    return replace(table, costs=costs, prices=prices, chances=None, explored=None)


def _donors(costs: Floats, weights: Floats, rng: np.random.Generator) -> Ints:
    """Return, for each cell, the scenario whose cell it copies: its own if the box was tried."""
    tried = ~np.isnan(costs)
    donors = np.tile(np.arange(len(costs))[:, None], costs.shape[1])
    scores = np.zeros(costs.shape, order="F")
    counts = tried.sum(axis=0)
    for box in np.flatnonzero(counts):
        ranks = pd.Series(costs[tried[:, box], box]).rank().to_numpy()
        scores[tried[:, box], box] = (ranks - 0.5) / counts[box] - 0.5
    gappy = [box for box in np.argsort(-counts, kind="stable") if 0 < counts[box] < len(costs)]
    for _ in range(_SWEEPS):
        spreads = np.sqrt(np.einsum("ij,ij->j", scores, scores)) + 1e-12
        likeness = np.abs(scores.T @ scores) / spreads
        for box in gappy:
            others = [i for i in np.argsort(-likeness[box], kind="stable") if i != box]
            have, lack = np.flatnonzero(tried[:, box]), np.flatnonzero(~tried[:, box])
            predictors = others[: min(_PREDICTORS, 1 + len(have) // _ROWS_A_PREDICTOR)]
            guess = _predicted(scores[:, predictors], scores[:, box], have)
            nearest = _draw_near(guess[have], weights[have, box], guess[lack], rng)
            donors[lack, box] = have[nearest]
            scores[lack, box] = scores[donors[lack, box], box]
    return donors


def _predicted(predictors: Floats, target: Floats, rows: Ints) -> Floats:
    """Return a ridge regression's values for all rows, up to a constant, fitted on ``rows``."""
    known = predictors[rows] - predictors[rows].mean(axis=0)
    gram = known.T @ known + 0.1 * np.eye(known.shape[1])
    return np.asarray(predictors @ np.linalg.solve(gram, known.T @ target[rows]))


def _draw_near(known: Floats, weights: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted value, draw by weight one of the known values next to it or equal to it."""
    order = np.argsort(known, kind="stable")
    ranked, below = known[order], np.append(0, np.cumsum(weights[order]))
    first = np.clip(np.searchsorted(ranked, wanted) - _NEIGHBOURS, 0, len(ranked) - 1)
    last = np.clip(np.searchsorted(ranked, wanted, "right") + _NEIGHBOURS, 1, len(ranked)) - 1
    first = np.searchsorted(ranked, ranked[first])  # Equals stand or fall together.
    end = np.searchsorted(ranked, ranked[last], "right")
    drawn = np.searchsorted(below, rng.uniform(below[first], below[end]), "right") - 1
    return np.asarray(order[np.clip(drawn, first, end - 1)])


def _fill_assumptions(table: ScenarioTable, untried: Bools) -> tuple[str, ...]:
    sentences = [
        f"{counted(int(untried.sum()), 'cost')} ({untried.mean():.1%}) went unobserved. Each was "
        "drawn from a similar scenario in which that box was tried. This assumes that a box "
        "behaves alike whether or not it is tried; to do without that, log searches with "
        "policy.start(explore=0.1)."
    ]
    never = [printable(table.boxes[box]) for box in np.flatnonzero(untried.all(axis=0))]
    if never:
        sentences.append(
            "Never tried, and so assumed to behave like another box drawn at random: "
            f"{', '.join(never[:8])}{', ...' if len(never) > 8 else ''}."
        )
    return tuple(sentences)
