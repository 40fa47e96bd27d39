"""Rows that sum up a table are left out, and scenarios that are only named so stay."""

import pytest

from tests.datasets.helpers import read, saved, warned

HEAD, BODY = "scenario,kit,lux\n", "p,10,7\nq,20,9\nr,70,3\n"
RACE = "p,10,7\nq,timeout,9\nr,70,crash\ns,timeout,3\n"
OVERRUN = "p,10,7\nq,600.4,9\nr,70,612\ns,601,3\n"


@pytest.mark.parametrize(
    ("above", "body", "below"),
    [
        ("Avg.,33.3,6.3\nGRAND TOTAL:,100,19\n", BODY, ""),
        ("Sum,100,19\n", BODY, "Mean time (s),33,6.33\nmedian,20,7\nStd dev,32.15,3.06\n"),
        ("", BODY, "Min,10,3\nMax,70,9\n"),
        ("", RACE, "Solved instances,2,3\nTimeouts,2,1\nPAR-10,520,254.75\nTotal,80,19\n"),
        ("numSolved,2,3\n", RACE, "par2 score,480,219\n% solved,50%,75%\n"),
        ("", OVERRUN, "# solved,2,3\nPAR 2,620,304.75\n"),
    ],
)
def test_summaries_are_left_out(tmp_path, above, body, below):
    table = read(saved(tmp_path, HEAD + above + body + below))
    plain = read(saved(tmp_path, HEAD + body))
    assert list(table.scenarios) == list(plain.scenarios)
    assert table.costs.tolist() == plain.costs.tolist()
    assert sum("left out" in each for each in table.warnings) == (above + below).count("\n")


@pytest.mark.parametrize(
    "row",
    ["total,100,18", "par2,33,40", "par16-1,100,19", "max,70,9", "solved,1,3", "sum.cnf,100,19"],
)
def test_a_scenario_that_is_only_named_like_a_summary_stays(tmp_path, row):
    for text in (f"{HEAD}{BODY}{row}\n", f"{HEAD}{row}\n{BODY}"):
        table = read(saved(tmp_path, text))
        assert (len(table), table.warnings) == (4, ())


def test_such_a_scenario_counts_in_the_total(tmp_path):
    table = read(saved(tmp_path, HEAD + BODY + "sum,5,5\nTotal,105,24\n"))
    assert list(table.scenarios) == ["p", "q", "r", "sum"]


def test_a_count_that_does_not_add_up_is_left_out_too(tmp_path):
    table = read(saved(tmp_path, HEAD + RACE + "#solved,17,2\n"))
    assert len(table) == 4
    assert warned(table, "line 6 is named '#solved', and was left out")


def test_long_logs_and_verdicts(tmp_path):
    log = "scenario,box,cost\np,a,1\np,b,2\nq,a,4\nq,b,8\nTotal,a,5\nTotal,b,10\n"
    assert read(saved(tmp_path, log)).costs.tolist() == [[1, 2], [4, 8]]
    boxes = "box,scenario,cost\nmean,p,2\nlow,p,1\nmean,q,3\nlow,q,2\n"
    assert read(saved(tmp_path, boxes)).costs.tolist() == [[1, 2], [2, 3]]
    verdicts = HEAD + "p,True,False\nq,True,True\nAccuracy,1,0.5\n"
    assert len(read(saved(tmp_path, verdicts), success_value=True)) == 2
