"""Whether answers that are given some chance of being right are right that often."""

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats

_BINS = 10


def chance_bins(chances: Floats, right: Floats | Bools, weights: Floats | None = None) -> Floats:
    """Return the weight, the weighted chances and the weighted right answers in ten even bins."""
    weights = np.ones(len(chances)) if weights is None else weights
    places = np.minimum(chances * _BINS, _BINS - 1).astype(np.int64)
    return np.array([np.bincount(places, weights * each, _BINS) for each in (1, chances, right)])


def calibration_error(bins: Floats) -> float:
    """Return the mean gap between a bin's chance and its share of right answers."""
    mass, said, found = bins
    return float(np.abs(said - found).sum() / mass.sum())
