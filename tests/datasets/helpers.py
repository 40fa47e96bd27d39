import warnings
from dataclasses import fields

import numpy as np
import pandas as pd

from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import DataWarning

INF = float("inf")
NAN = float("nan")


def read(data, **options):
    """Read a log quietly: its warnings stay in the table."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_log(data, ReadOptions(**options))


def saved(folder, content, name="log.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def warned(table, words):
    return any(words in warning for warning in table.warnings)


def assert_same(one, other, but=("warnings",)):
    for name in (field.name for field in fields(one) if field.name not in but):
        left, right = getattr(one, name), getattr(other, name)
        assert (left is None) == (right is None), name
        if isinstance(left, pd.DataFrame):
            pd.testing.assert_frame_equal(left.reset_index(drop=True), right.reset_index(drop=True))
        elif left is not None:
            np.testing.assert_array_equal(left, right, err_msg=name)


def random_log(seed, scenarios=12, boxes=("007", "NA", "a, b", "Café", 'say "hi"', "inf")):
    """A long log with failures, absent rows, blank prices and every optional column."""
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(scenarios), boxes], names=["scenario", "box"])
    frame = rows.to_frame(index=False)
    number = frame["scenario"].to_numpy()
    frame["cost"] = np.where(
        rng.random(len(frame)) < 0.1, INF, rng.normal(0, 3000, len(frame)).round(2)
    )
    blank = (rng.random(len(frame)) < 0.1) & (number > 0)
    frame["probe_cost"] = np.where(blank, NAN, rng.random(len(frame)).round(4))
    frame["weight"] = rng.integers(1, 4, scenarios)[number].astype(float)
    frame["time"] = pd.Timestamp("2024-01-13 08:30") + pd.to_timedelta(number * 31, "h")
    frame["group"] = [f"g{n // 3}" for n in number]
    return frame[(rng.random(len(frame)) > 0.1) | (number == 0)].reset_index(drop=True)
