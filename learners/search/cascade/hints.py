"""What the context says before any probe: how likely each box is to be right, and how dear."""

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Hints
from .logistic import rounded

_RIDGES = 4.0 ** np.arange(0, 10)


def fit_hints(problem: Problem, right: Floats, weights: Floats) -> tuple[Hints, dict[str, Floats]]:
    """Return the hints, and by name their values in scenarios that were left out of the fit.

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
    hints = Hints(
        tuple(map(tuple, ranges.tolist())),
        tuple((-means @ slopes).tolist()),
        tuple(map(tuple, slopes.tolist())),
    )
    return hints, {f"c{place}": values for place, values in enumerate(unseen.T.copy())}


def _range(column: Floats) -> tuple[float, float, float]:
    """Return where to clip a feature, against outliers, and what a missing one counts as."""
    known = np.clip(column[~np.isnan(column)], -1e150, 1e150)
    if not len(known):
        return 0.0, 0.0, 0.0
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    if low == high:
        low, high = known.min(), known.max()
    return float(low), float(high), float(np.clip(known, low, high).mean())
