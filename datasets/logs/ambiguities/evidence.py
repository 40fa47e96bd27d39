"""How strongly the rows of a log speak against a coincidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats

# Chance alone gives a G statistic with one degree of freedom above this about once in 2,000 times.
STRONG = 12.0


def g_statistic(hits: NDArray[Any], totals: NDArray[Any]) -> Floats:
    """Return the G-test's statistic against one rate of hits in all groups, the first axis."""

    def log_likelihood(some: NDArray[Any], of: NDArray[Any]) -> Floats:
        counts = np.array([some, of - some], np.float64)
        return np.asarray((counts * np.log(np.maximum(counts, 1) / np.maximum(of, 1))).sum(axis=0))

    apart = log_likelihood(hits, totals).sum(axis=0)
    return np.asarray(2 * (apart - log_likelihood(hits.sum(axis=0), totals.sum(axis=0))))
