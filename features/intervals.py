"""Confidence intervals for a mean of skewed, weighted and grouped values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ..datasets.table import Floats


@dataclass(frozen=True)
class Interval:
    """A mean, and the ends of its confidence interval."""

    mean: float
    low: float
    high: float


def mean_interval(
    values: Floats,
    weights: Floats | None = None,
    groups: NDArray[Any] | None = None,
    confidence: float = 0.95,
) -> Interval:
    """Return the weighted mean of finite values. Each group counts as one observation.

    Totals have long right tails, where Student's interval falls short, so the ends come from
    the cubic transformation of Hall (1992), which removes the skew of the t statistic.
    """
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    mean = float(shares @ values)
    residuals = shares * (values - mean)
    if groups is not None:
        residuals = np.bincount(np.unique(groups, return_inverse=True)[1], residuals)
    count, square = len(residuals), float(residuals @ residuals)
    if count < 2:
        return Interval(mean, -math.inf, math.inf)
    if square == 0:
        return Interval(mean, mean, mean)
    error = math.sqrt(square * count / (count - 1))
    skew = float(((residuals / math.sqrt(square)) ** 3).sum())
    quantile = float(stdtrit(count - 1, (1 + confidence) / 2))

    def end(t: float) -> float:
        if abs(skew) < 1e-6:
            return mean - error * t
        return mean - error * 3 / skew * (math.cbrt(1 + skew * (t - skew / 6)) - 1)

    return Interval(mean, end(quantile), end(-quantile))
