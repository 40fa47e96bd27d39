import json
import random
import time
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from probewise import DataWarning, InputError
from probewise.datasets.logs.reading import read_log
from probewise.policies.search.context import Feature
from probewise.policies.search.exploring import exploring_chances
from tests.policies.search.test_running import policy

RESTARTS = (0, 0.5), (0, 2.0), (0, 1.0), (1, 0.5), (1, 3.0)


def slow(probe):
    """The box a takes 9, and the others 1."""
    takes = 9 if probe.box == "a" else 1
    return (0, takes) if probe.limit is None or takes <= probe.limit else (None, probe.limit)


def cells(search):
    keys = "box", "cost", "probe_cost", "chance", "cut_at"
    return [tuple(row[key] for key in keys) for row in search.records()]


def test_a_box_that_was_cut_off_has_a_row_with_its_longest_limit():
    assert cells(policy(RESTARTS).run(slow)) == [("007", 0, 1, 1, None), ("a", None, 2, 1, 2)]


def test_a_box_that_exploration_ran_to_its_end_keeps_its_cut_off():
    search = policy(RESTARTS).run(slow, seed=1, explore=0.5)
    assert cells(search) == [("007", 0, 1, 1, None), ("a", 0, 9, 0.5, 2), ("NA", 0, 1, 0.5, None)]


def test_the_time_is_that_of_the_search():
    before = time.time()
    search = policy().run(slow)
    after = time.time()
    assert before - 1e-3 < datetime.fromisoformat(search.records()[0]["time"]).timestamp() < after


@pytest.mark.parametrize(
    "given", [date(1970, 1, 2), "1970-01-02T02:00+02:00", 86400, pd.Timestamp("1970-01-02")]
)
def test_a_given_time_is_written_in_utc(given):
    search = policy().run(slow)
    assert search.records(time=given)[0]["time"] == "1970-01-02T00:00:00.000000+00:00"
    with pytest.raises(InputError, match="yesterday"):
        search.records(time="yesterday")


@pytest.mark.parametrize(
    "value", [np.int64(3), np.float32(0.5), np.True_, Decimal("2.5"), datetime(2024, 1, 2, 3), 7]
)
def test_a_context_is_json_that_a_policy_reads_as_it_read_the_original(value):
    context = {"x": value, "blank": np.nan, "where": "eu"}
    search = policy().run(slow, context)
    context["where"] = "us"
    row = json.loads(json.dumps(search.records(), allow_nan=False))[0]
    assert Feature("x").encode(row["context.x"]) == Feature("x").encode(value)
    assert (row["context.blank"], row["context.where"]) == (None, "eu")


def test_records_are_read_back_whole_beside_those_of_the_first_release():
    rows = [
        row
        for n in range(3)
        for row in policy(RESTARTS).run(slow, {"size": n}).records(f"s{n}", f"2024-01-0{n + 1}")
    ]
    rows.append({key: rows[0][key] for key in list(rows[0])[:7]} | {"scenario": "r0"})
    with pytest.warns(DataWarning) as caught:
        table = read_log(rows)
    assert any("no time for 1 scenario" in str(each.message) for each in caught)
    assert table.context["size"].tolist()[1:] == [0, 1, 2]
    assert table.times[0] < table.times[1] == datetime(2024, 1, 1, tzinfo=UTC).timestamp()
    assert table.cut_at[1:, table.boxes.index("a")].tolist() == [2, 2, 2]


def test_one_draw_explores_each_box_with_its_own_chance():
    chances = exploring_chances(policy(), 0.9, 2.0)
    assert chances[2] < chances[1]
    for seed in range(60):
        rows = policy().run(lambda _: 0, seed=seed, explore=0.9, explore_budget=2.0).records()
        draw = random.Random(seed).random()
        assert [row["chance"] for row in rows] == [1, *(c for c in chances[1:] if draw < c)]
        assert (rows[0]["explored"], rows[0]["explore_rate"]) == (len(rows) == 3, chances[2])
