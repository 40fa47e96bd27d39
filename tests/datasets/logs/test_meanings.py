"""Cells that are running times or verdicts."""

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
    assert read(tmp_path / "stored.parquet").cutoff == 5000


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
