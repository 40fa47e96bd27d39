"""The inputs of a cascade's correctness model: binned signals, and context scores.

Signals are read by rank, so that no scale, tie or infinity matters. So is a price that is a running
time, but never money, since tariffs change. The context's scores say, before any probe, how likely
each box is to be right, and how dear.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import logit, ndtri

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.cascade.formulas import BinnedFeature, ContextScores, pair_name
from ..replay.cascades import binned_levels, chances_of
from .correctness import ModelData
from .logistic import fit_logistic, rounded

_STEPS = 100
_TRUST_IN_USUAL = 10.0  # In scenarios with a missing reading.
_BLANK_ODDS = -3.0  # What a blank answer is taken to mean, until the log says otherwise.
_RIDGES = 4.0 ** np.arange(0, 10)


def encoded(problem: Problem, right: Floats) -> tuple[ModelData, list[list[BinnedFeature]]]:
    """Return what the model is fitted to, and each box's binned odds and binned ranks."""
    seen = problem.observations
    assert seen is not None
    # A ridge is set against the number of equal scenarios that these are worth.
    weights, compared = problem.shares / (problem.shares @ problem.shares), seen.answers is not None
    known, features, names = {}, [], list[list[str]]()
    for box in range(problem.width):
        rows, sources = np.flatnonzero(~seen.failed[:, box]), range(seen.signals.shape[2] + 2)
        readings = [seen.reading(source, box, problem.prices, rows) for source in sources]
        readings[-2] = readings[-2] * problem.interruptible
        features.append(_binned(readings, compared, right[box, rows], weights[rows]))
        names.append([f"{box}.{place}" for place in range(len(features[box]))])
        for name, binned in zip(names[box], features[box], strict=True):
            known[name] = np.zeros(len(problem))
            known[name][rows] = binned_levels(binned, readings[binned.source])
        known[f"{box}!"] = seen.failed[:, box].astype(float)
    for a, b in combinations(range(problem.width), 2):
        both = ~seen.failed[:, [a, b]].any(axis=1)
        known[pair_name(a, b)] = (seen.agreement(a, b, slice(None)) * both).astype(np.int8)
    odds, ranks = ([own[first::2] for own in names] for first in (0, 1))
    return ModelData(known, right, weights, problem.units, odds, ranks, compared), features


def _binned(
    readings: list[Floats], compared: bool, right: Floats, weights: Floats
) -> list[BinnedFeature]:
    """Bin one box's signals and price. The last reading is whether its answer is blank."""
    binned_features = []
    for source, values in enumerate(readings[:-1]):
        if ranks := _binned_ranks(source, values, weights):
            odds = _binned_odds(ranks, values, right, weights)
            # A missing reading gets the rank of the readings whose odds are most like its own.
            alike = np.abs(np.array(odds.levels) - odds.missing).round(4).argmin()
            binned_features += [odds, replace(ranks, missing=ranks.levels[alike])]
    if compared:
        binned_features.append(_binned_blank(len(readings) - 1, readings[-1], right, weights))
    return binned_features


def _binned_ranks(source: int, readings: Floats, weights: Floats) -> BinnedFeature | None:
    """Return the binned feature of a reading's rank, from -1 to 1; None if it never varies."""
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
    return BinnedFeature(source, tuple(values[ends].tolist()), tuple(map(rounded, levels)))


def _binned_odds(
    ranks: BinnedFeature, readings: Floats, right: Floats, weights: Floats
) -> BinnedFeature:
    """Return, in bins, what a reading adds to the log-odds that its own answer is right.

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


def _binned_blank(source: int, blank: Floats, right: Floats, weights: Floats) -> BinnedFeature:
    """Return the binned feature of what a blank answer adds to the log-odds that it is right."""
    inputs, prior = np.array([np.ones(len(blank)), blank]), np.array([0, _BLANK_ODDS])
    found = fit_logistic(inputs, right, weights, np.array([0.01, 0.5]), prior)[0]
    return BinnedFeature(source, (0.5,), (0.0, rounded(found[1])))


def fit_context_scores(
    problem: Problem, right: Floats, weights: Floats
) -> tuple[ContextScores, dict[str, Floats]]:
    """Return the context scores, and by name their values out of fold.

    There is one for each box's lead over the others, one for how easy the scenario is, and one for
    its prices if those vary. Each is a ridge regression, whose strength leaving one out picks.
    """
    assert problem.context is not None
    shares, ranges = problem.shares, np.array([_range(column) for column in problem.context.T])
    low, high, fill = ranges.T
    inputs = np.where(np.isnan(problem.context), fill, np.clip(problem.context, low, high))
    # All features count alike by their range, so that a rare word is shrunk more than a common one.
    spans = np.where(high > low, high - low, 1.0)
    means = shares @ inputs
    inputs = (inputs - means) / spans
    ease = right.mean(axis=0)
    targets = [*(4 * (right - ease)), 4 * ease]  # Near an even chance, these are log-odds.
    if not problem.prices_known:
        dearness = problem.prices.sum(axis=1) / problem.mean_prices.sum()
        targets.append(np.minimum(dearness, 5))
    wanted = np.column_stack(targets)
    wanted -= shares @ wanted
    scaled = inputs * np.sqrt(weights)[:, None]
    sizes, axes = np.linalg.eigh(scaled.T @ scaled)
    turned = inputs @ axes
    pulls, squares = turned.T @ (wanted * weights[:, None]), turned**2 * weights[:, None]
    found, unseen = np.zeros(pulls.shape), np.zeros(wanted.shape)
    least = shares @ wanted**2
    for ridge in _RIDGES / 4:
        inverse = 1 / (sizes + ridge)
        leverage, trial = (squares @ inverse)[:, None], pulls * inverse[:, None]
        values = (turned @ trial - leverage * wanted) / (1 - leverage)
        errors = shares @ (values - wanted) ** 2
        better = errors < least
        found[:, better], unseen[:, better] = trial[:, better], values[:, better]
        least = np.minimum(least, errors)
    slopes = np.vectorize(rounded)(axes @ found / spans[:, None])
    starts, rows = tuple((-means @ slopes).tolist()), tuple(map(tuple, slopes.tolist()))
    scores = ContextScores(tuple(map(tuple, ranges.tolist())), starts, rows)
    return scores, {f"c{place}": values for place, values in enumerate(unseen.T.copy())}


def _range(column: Floats) -> tuple[float, float, float]:
    """Return where to clip a feature, against outliers, and what a missing one counts as."""
    known = np.clip(column[~np.isnan(column)], -1e150, 1e150)
    if not len(known):
        return 0.0, 0.0, 0.0
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    if low == high:
        low, high = known.min(), known.max()
    return float(low), float(high), float(np.clip(known, low, high).mean())
