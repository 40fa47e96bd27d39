"""Cells that are running times or verdicts, and columns that may mean something else."""

import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, assert_same, read, saved, warned

CONTEST = """hash,benchmark,oak,yew,verified-result
00ab12cd,mul-3.cnf,12.5,10000,sat
7f00e1aa,php-9.cnf,10000,memout,unknown
9c3d0b17,rnd-7.cnf,120s,5000,unsat
"""


def test_running_times_are_prices(tmp_path):
    options = {"cells": "runtimes", "cutoff": 5000}
    table = read(saved(tmp_path, CONTEST), **options)
    assert (table.scenarios[0], table.boxes) == ("00ab12cd", ("oak", "yew"))
    assert table.costs.tolist() == [[0, INF], [INF, INF], [0, INF]]
    assert table.prices.tolist() == [[12.5, 5000], [5000, 5000], [120, 5000]]
    write_log(table, tmp_path / "stored.parquet")
    assert_same(read(tmp_path / "stored.parquet", **options), table)


def test_a_run_that_failed_early_is_priced_at_what_it_took(tmp_path):
    log = "scenario,box,time,result\n1,a,3,SAT\n1,b,2,CRASH\n2,a,11,UNSAT\n2,b,4,unsat\n"
    table = read(
        saved(tmp_path, log),
        cells="runtimes", cutoff=10, cost_column="time", success_column="result",
        success_values=["sat", "unsat"],
    )  # fmt: skip
    assert table.costs.tolist() == [[0, INF], [INF, 0]]
    assert table.prices.tolist() == [[3, 2], [10, 4]]


def test_a_limit_that_was_not_given_is_asked_for(tmp_path):
    log = "scenario,a,b\n1,900,4\n2,3,900\n"
    assert warned(read(saved(tmp_path, log), cells="runtimes"), "2 runs took 900")
    assert not warned(read(saved(tmp_path, log.replace("900,", "8,")), cells="runtimes"), "")
    for row, fault in (("3,1,timeout", "Give --cutoff"), ("3,1,-2", "not negative")):
        with pytest.raises(InputError, match=f"line 4, column 'b'.*{fault}"):
            read(saved(tmp_path, log + row), cells="runtimes")
    with pytest.raises(InputError, match="Give --cells runtimes"):
        read(saved(tmp_path, log), cutoff=5)
    with pytest.raises(InputError, match="has prices already"):
        read(saved(tmp_path, log.replace(",b", ",probe_cost")), cells="runtimes")


@pytest.mark.parametrize(("yes", "no"), [(True, False), ("PASS", "wrong"), ("C", "I"), (1, 0)])
def test_the_cells_of_a_wide_log_may_be_verdicts(tmp_path, yes, no):
    frame = pd.DataFrame({"prompt": [f"Say {n}." for n in range(12)], "never": no})
    frame["org/m-7b"] = [yes, no, no] * 4
    frame["org/m-7b_response"] = [f"It is {n}." for n in range(11)] + [str(yes)]
    for data in (frame, saved(tmp_path, frame.to_csv(index=False))):
        table = read(data, success_value=yes)
        assert (table.scenarios[0], table.boxes) == ("Say 0.", ("never", "org/m-7b"))
        assert table.costs.tolist() == [[INF, 0], [INF, INF], [INF, INF]] * 4
        assert warned(table, "Left out 'org/m-7b_response'")
    with pytest.raises(InputError, match="no row has the success value 'good'"):
        read(frame, success_value="good")


def test_a_mean_of_verdicts_says_what_it_did():
    rows = [{"scenario": 1, "box": "a", "mark": mark} for mark in ("ok", "bad")]
    options = {"success_column": "mark", "success_value": "ok", "repeats": "mean"}
    with pytest.raises(InputError, match="--repeats mean leaves no success"):
        read(rows, **options)
    table = read([*rows, {"scenario": 1, "box": "b", "mark": "ok"}], **options)
    assert table.costs.tolist() == [[INF, 0]]
    assert warned(table, "failed if any of its repeats did")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Status", "done", "RateLimitError"),
        ("http_status", 200, 503),
        ("OK", 1, 0),
        ("passed", "yes", "No"),
        ("isSuccess", True, False),
        ("exit code", 0, 137),
        ("result", 0, "timeout"),
    ],
)
def test_failures_in_an_unused_column_are_pointed_out(header, good, bad):
    log = pd.DataFrame({"scenario": 1, "box": ["a", "b"], "cost": [5, 1], header: [good, bad]})
    assert warned(read(log), f"--success-column {header!r}")
    assert not read(log.assign(**{header: good})).warnings
    assert not read(log.assign(cost=[5, INF])).warnings
    assert not read(log, ignore_columns=header).warnings


@pytest.mark.parametrize(
    ("times", "doubted"),
    [
        ([0.2, 0.9, 1.4, 3.3], True),
        ([310, 12470, 2081, 95], True),
        ([*np.random.default_rng(0).exponential(20, 500).round()], True),
        ([3, 1, 2, 4], False),
        ([0, 3600, 7200, 10800], False),
        ([1999, 2024, 2001, 2000], False),
        ([45292.5, 45293.25, 45400.0], False),
        ([1.7e9 + 0.5, 1.7e9 + 9], False),
        (["2024-01-01", "2024-03-09"], False),
    ],
)
def test_a_time_that_looks_like_a_duration_is_pointed_out(times, doubted):
    log = pd.DataFrame({"time": times, "a": 1.0}).rename_axis("scenario")
    assert warned(read(log), "looks like a duration") == doubted
    assert not read(log, time_column="time").warnings


def test_bookkeeping_among_the_boxes_is_pointed_out():
    odd = ["Seed", "retry_count", "createdAt", "epoch", "trial no", "start_time", "VBS"]
    boxes = ["seed-7", "attempt2", "round-robin", "daytona", "update", "stepwise"]
    log = pd.DataFrame(1.0, pd.Index(["x"], name="scenario"), [*odd, *boxes])
    said = " ".join(read(log).warnings)
    assert [name for name in log if repr(name) in said] == odd
    assert "--ignore-column" in said
    assert not read(log, ignore_columns=odd).warnings
