"""Keeping ties tied. Rounding errors differ with the unit of the costs, so they must not decide."""

import numpy as np
from numpy.typing import ArrayLike

from ...datasets.logs.scenarios import Floats

ROUNDING = 2.0**-40  # Sums that differ by less than this share of their terms count as equal.


def coarse(values: ArrayLike, bits: int = 36) -> Floats:
    """Round to so many significant bits, so that equal sums compare as equal."""
    fractions, exponents = np.frexp(np.asarray(values, dtype=float))
    return np.asarray(np.ldexp(np.rint(np.ldexp(fractions, bits)), exponents - bits))


def first_least(values: ArrayLike) -> int:
    """Return the position of the first value that only rounding tells from the least."""
    values = np.asarray(values, dtype=float)
    return int(np.isclose(values, values.min(), rtol=ROUNDING, atol=0).argmax())
