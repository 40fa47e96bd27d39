"""Logs and settings that the tests of the stages share."""

import numpy as np
import pandas as pd

QUICK = {"learner": "correlated-weitzman", "stopping": "threshold"}
QUICK_FLAGS = ["--learner", "correlated-weitzman", "--stopping", "threshold", "--no-tracking"]


def wide_log(scenarios=160, boxes=("a", "b", "c", "d"), seed=0):
    """Correlated whole-number costs, so that many scenarios are equal, with some failures."""
    rng = np.random.default_rng(seed)
    shape = scenarios, len(boxes)
    costs = 2.0 * rng.integers(0, 2, (scenarios, 1)) + 6 * rng.integers(0, 2, shape)
    costs[rng.random(shape) < 0.1] = np.inf
    names = [f"s{number:04}" for number in range(scenarios)]
    return pd.DataFrame({"scenario": names, **dict(zip(boxes, costs.T, strict=True))})


def long_log(**keywords):
    return wide_log(**keywords).melt("scenario", var_name="box", value_name="cost")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
