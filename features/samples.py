"""How many scenarios it takes to estimate the total of every order at once.

Stop an order at the best moment in hindsight, and its total lies between the clairvoyant's and
that plus n - 1 probes. Hoeffding's inequality and a union bound over the n! orders do the rest.
Source: Chawla et al. (2019), Lemma 3.3, with an additive error in place of its relative one.
"""

import math

import numpy as np

from ..datasets.logs.scenarios import Floats, ScenarioTable
from ..policies.common.errors import InputError
from ..policies.common.signatures import public


@public()
def samples_needed(boxes: int, epsilon: float, delta: float = 0.05) -> int:
    """Return how many independent scenarios estimate every order to within ``epsilon`` probes.

    The claim fails with a chance of at most ``delta``. It covers the worst case, so it is loose.

    Examples:
        >>> probewise.samples_needed(boxes=5, epsilon=0.5)
        272
    """
    if not 0 < epsilon < math.inf:
        raise InputError(
            f"epsilon must be above 0 and finite, got {epsilon}. It is an error in probes: "
            "0.5 allows half the price of one."
        )
    needed = _squared_error_of_one(boxes, delta) / epsilon / epsilon
    if math.isinf(needed):
        raise InputError(f"epsilon {epsilon} needs too many scenarios to count. Raise it.")
    return max(1, math.ceil(needed))


def epsilon_supported(boxes: int, scenarios: float, delta: float = 0.05) -> float:
    """Return the error, in probes, that so many independent scenarios guarantee for every order."""
    if not 0 < scenarios < 1e300:
        raise InputError(f"scenarios must be above 0 and finite, got {scenarios}.")
    return math.sqrt(_squared_error_of_one(boxes, delta) / scenarios)


def independent_scenarios(table: ScenarioTable) -> float:
    """Return how many equal, independent scenarios the log is worth, given weights and groups."""
    weights = table.weights / table.weights.max()
    if table.groups is not None:
        weights = np.bincount(np.unique(table.groups, return_inverse=True)[1], weights)
    return float(weights.sum() ** 2 / (weights**2).sum())


def probe_unit(prices: Floats) -> float:
    """Return what one probe of epsilon costs: at worst, the mean price without the cheapest box."""
    if prices.shape[1] == 1:
        return float(prices.max())
    return float((prices.sum(axis=1) - prices.min(axis=1)).max() / (prices.shape[1] - 1))


def _squared_error_of_one(boxes: int, delta: float) -> float:
    if not 1 <= boxes <= 10**9 or boxes != int(boxes):
        raise InputError(f"boxes must be a whole number from 1 to 1,000,000,000, got {boxes}.")
    if not 0 < delta < 1:
        raise InputError(
            f"delta must lie between 0 and 1, got {delta}. For 95% confidence, give 0.05."
        )
    return (boxes - 1) ** 2 * (math.lgamma(boxes + 1) + math.log(2) - math.log(delta)) / 2
