"""Reading signals and prices by rank, so that no scale, tie or infinity matters."""

from dataclasses import replace

import numpy as np
from scipy.special import logit, ndtri

from ....datasets.logs.scenarios import Floats
from ....policies.search.cascade.formulas import Gauge
from ..replay.cascades import chances_of
from .logistic import fit_logistic, rounded

_STEPS = 100
_TRUST_IN_USUAL = 10.0  # In scenarios with a missing reading.
_BLANK_ODDS = -3.0  # What a blank answer is taken to mean, until the log says otherwise.


def rank_gauge(source: int, readings: Floats, weights: Floats) -> Gauge | None:
    """Return the gauge of a reading's rank, from -1 to 1; None if it never varies."""
    known = ~np.isnan(readings)
    values, places = np.unique(readings[known], return_inverse=True)
    if len(values) + (not known.all()) < 2:
        return None
    below = np.cumsum(np.bincount(places, weights[known])) / weights[known].sum()
    ends = np.searchsorted(below, np.arange(1, _STEPS) / _STEPS - 1e-9)
    # A common value, or an infinite one, gets a step to itself.
    apart = np.flatnonzero((np.diff(below, prepend=0) > 2 / _STEPS + 1e-9) | np.isinf(values))
    ends = np.unique(np.concatenate([ends, apart, apart - 1]))
    ends = ends[(ends >= 0) & (ends < len(values) - 1)]
    edges = np.concatenate([[0], below[ends], [1]])
    levels = edges[:-1] + edges[1:] - 1
    return Gauge(source, tuple(values[ends].tolist()), tuple(map(rounded, levels)))


def odds_gauge(ranks: Gauge, readings: Floats, right: Floats, weights: Floats) -> Gauge:
    """Return the gauge of what a reading adds to the log-odds that its own answer is right.

    Until the log shows what a missing reading means, it gives the box's share of right answers.
    The mean of the log-odds would be surer than that.
    """
    size = len(ranks.levels)
    steps = np.where(np.isnan(readings), size, np.searchsorted(np.array(ranks.cuts), readings))
    mass = np.bincount(steps, weights, size + 1).astype(float)
    shares = np.bincount(steps, weights * right, size + 1) / np.maximum(mass, 1e-300)
    rank, own = np.array([*ranks.levels, 0.0]), np.eye(size + 1)
    score = ndtri((1 + 0.995 * rank) / 2)
    bends = [np.maximum(1 - 2 * np.abs(rank - at), 0) for at in (-1, -0.5, 0, 0.5, 1)]
    apart = mass > 2.5 * mass.sum() / _STEPS
    apart[[*steps[np.isinf(readings)], size]] = True
    inputs = np.array([np.ones(size + 1), score, *bends, *own[apart]])
    ridge = np.array([0.01, 2.0, *[4.0] * len(bends), *[2.0] * apart.sum()])
    odds = fit_logistic(inputs, shares, mass, ridge, np.zeros(len(ridge)))[0] @ inputs
    usual = mass @ chances_of(odds) / mass.sum()
    odds[-1] = logit(np.average([shares[-1], usual], weights=[mass[-1], _TRUST_IN_USUAL]))
    odds -= mass @ odds / mass.sum()
    return replace(ranks, levels=tuple(map(rounded, odds[:-1])), missing=rounded(odds[-1]))


def with_missing_rank(ranks: Gauge, odds: Gauge) -> Gauge:
    """Give a missing reading the rank of the readings whose odds are most like its own."""
    alike = np.abs(np.array(odds.levels) - odds.missing).round(4).argmin()
    return replace(ranks, missing=ranks.levels[alike])


def blank_gauge(source: int, blank: Floats, right: Floats, weights: Floats) -> Gauge:
    """Return the gauge of what a blank answer adds to the log-odds that it is right."""
    inputs, prior = np.array([np.ones(len(blank)), blank]), np.array([0, _BLANK_ODDS])
    found = fit_logistic(inputs, right, weights, np.array([0.01, 0.5]), prior)[0]
    return Gauge(source, (0.5,), (0.0, rounded(found[1])))
