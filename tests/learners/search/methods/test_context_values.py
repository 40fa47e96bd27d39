"""A search must read a context value as training read the table that it came from."""

import datetime

import numpy as np
import pandas as pd
import pytest

import probewise

KINDS = np.arange(16) % 2
NOON = pd.Timestamp("2024-03-01 12:00")
HOUR = pd.Timedelta(hours=1)


def learned(column, values):
    """The value tells which of two boxes is cheap."""
    names = [f"s{row}" for row in range(len(KINDS))]
    log = pd.DataFrame({"scenario": names, "a": 9.0 * KINDS, "b": 9.0 - 9 * KINDS})
    context = pd.DataFrame({"scenario": names, column: [values[kind] for kind in KINDS]})
    return probewise.learn(log, probe_cost=1, context=context, learner="context")


def first_boxes(policy, column, values):
    return [policy.start({column: value}).next_probe().box for value in values]


@pytest.mark.parametrize(
    "form",
    [
        pd.Timestamp,
        pd.Timestamp.to_pydatetime,
        pd.Timestamp.isoformat,
        lambda moment: np.datetime64(moment, "ns"),
        lambda moment: moment.tz_localize("UTC").tz_convert(datetime.timezone(5 * HOUR)),
    ],
)
def test_a_date_in_any_form(form):
    policy = learned("when", [NOON, NOON + HOUR])
    assert first_boxes(policy, "when", [form(NOON), form(NOON + HOUR)]) == ["a", "b"]


def test_true_and_false_in_any_form():
    policy = learned("cached", [False, True])
    for pair in (False, True), (np.False_, np.True_), (0, 1), ("false", "TRUE"):
        assert first_boxes(policy, "cached", pair) == ["a", "b"]


def test_a_column_named_by_a_number():
    policy = learned(0, [1.5, 2.5])
    assert first_boxes(policy, 0, [1.5, 2.5]) == first_boxes(policy, "0", [1.5, 2.5]) == ["a", "b"]


@pytest.mark.parametrize("context", [[1.5], {"x": "high"}, {"x": "2024-13-45"}, {"x": 10**400}])
def test_an_unreadable_context_is_refused(context):
    with pytest.raises(probewise.InputError, match=r"[Cc]ontext"):
        learned("x", [1.5, 2.5]).start(context)
