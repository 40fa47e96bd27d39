"""Small ridge regressions, each with what it would say of a scenario that it had not seen."""

import numpy as np
from scipy.sparse import csr_array

from ....datasets.logs.scenarios import Floats, Ints
from ..replay.cascades import chances_of

_MOST_STEPS = 25
_CLOSE_ENOUGH = 0.1  # In log-likelihood, of which noise alone moves half a unit for each weight.


def fit_logistic(
    inputs: Floats, right: Floats, weights: Floats, ridge: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients, by Newton's method, and the inverse of the curvature.

    Args:
        inputs: A row for each coefficient and a column for each case.
        right: From 0 to 1.
        ridge, prior: How hard each coefficient is pulled, and to where.
    """

    def loss(found: Floats, odds: Floats) -> float:
        softplus = np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
        return float(weights @ (softplus - right * odds) + ridge @ (found - prior) ** 2 / 2)

    found, odds = prior, prior @ inputs
    now, rough = loss(found, odds), inputs.astype(np.float32)  # The curvature need not be exact.
    for _ in range(_MOST_STEPS):
        chances = chances_of(odds)
        slope = inputs @ (weights * (right - chances)) - ridge * (found - prior)
        scaled = rough * np.sqrt(weights * chances * (1 - chances), dtype=np.float32)
        inverse = np.linalg.inv(scaled @ scaled.T + np.diag(ridge))
        step = inverse @ slope
        if step @ slope < 2 * _CLOSE_ENOUGH:
            return found + step, inverse
        change = step @ inputs
        while (later := loss(found + step, odds + change)) > now and np.abs(step).max() > 1e-9:
            step, change = step / 2, change / 2
        found, odds, now = found + step, odds + change, later
    return found, inverse


def unseen_odds(
    inputs: Floats, right: Floats, weights: Floats, fit: tuple[Floats, Floats], units: Ints
) -> Floats:
    """Return each case's log-odds under a fit without its unit, by one step of Newton's method.

    Source: approximate leave-one-out, as in Rahnama Rad and Maleki (2020).
    """
    found, inverse = fit
    odds, pulls = found @ inputs, inverse @ inputs
    chances = chances_of(odds)
    errors = csr_array((weights * (right - chances), units, np.arange(len(units) + 1)))
    shifts = np.einsum("ij,ji->j", pulls, (errors.T @ inputs.T)[units])
    leverage = np.einsum("ij,ij->j", pulls, inputs) * weights * chances * (1 - chances)
    return np.asarray(odds - shifts / np.maximum(1 - leverage, 0.1))


def fit_linear(
    inputs: Floats, targets: Floats, weights: Floats, ridge: Floats
) -> tuple[Floats, Floats]:
    """Return coefficients for each row of targets, and each case's value when it is left out."""
    weighted = inputs * weights
    pulls = np.linalg.inv(weighted @ inputs.T + np.diag(ridge)) @ weighted
    found, leverage = targets @ pulls.T, np.minimum(np.einsum("ij,ij->j", pulls, inputs), 0.9)
    return found, (found @ inputs - leverage * targets) / (1 - leverage)


def rounded(value: float) -> float:
    """Drop the digits that are noise, so that files are short."""
    return float(f"{value:.6g}")
