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


CASCADE = {
    "success_column": "correct",
    "error_cost": 0.02,
    "answer_column": "answer",
    "signal_columns": ["logprob", "length"],
    "text_columns": ["text"],
}


def cascade_log(seed, scenarios=24):
    """A long log of answers with ties, blanks, infinite signals, absent rows and late verdicts."""
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(scenarios), list("abcde")], names=["scenario", "box"])
    frame = rows.to_frame(index=False)
    answers = rng.choice(np.array(["007", "7", "None", "a, b", None]), len(frame))
    frame["answer"] = pd.array(answers, "str")
    frame["correct"] = pd.array(answers == "7", "boolean")
    frame.loc[rng.random(len(frame)) < 0.15, "correct"] = None
    frame["logprob"] = rng.choice([-INF, NAN, -0.5, -0.25, 0.0], len(frame))
    frame["length"] = rng.integers(1, 9, len(frame))
    frame["probe_cost"] = rng.integers(1, 9, len(frame)) / 1024
    frame["text"] = [f'Is {n}\n"even", or not? ' if n % 4 else f"00{n}" for n in frame["scenario"]]
    kept = (rng.random(len(frame)) > 0.1) | (frame["box"] == "c") | (frame["scenario"] == 0)
    return frame[kept].reset_index(drop=True)
