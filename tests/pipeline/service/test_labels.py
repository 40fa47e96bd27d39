import json
from pathlib import Path

import pytest

import probewise
from tests.pipeline.service.logs import ask, cascade, order


@pytest.fixture
def label(cli):
    """Log three searches, of which the small model answers A, A and B, and label them."""
    with probewise.Live(cascade(), "log", explore=1) as live:
        for name, said in ("007", "A"), ("q2", "A"), ("q3", "B"):
            ask(live, name, said=said)

    def run(table, code=0):
        Path("labels.csv").write_text(table)
        return cli("label", "log", "labels.csv", "--json", code=code)

    return run


@pytest.mark.parametrize(
    "table",
    [
        "scenario,answer\n007,A\nq2,\nq3,A\n",
        "Scenario;Correct\n007;yes\nq2;\nq3;FALSE\nq3;0\n",
        "scenario,correct\n007,1.0\nq2,\nq3,0.0\n",
        "scenario,box,correct\n007,small,1\n007,large,1\nq3,small,0\nq3,large,1\n",
    ],
)
def test_labels_of_each_kind_reach_the_log(label, table):
    assert json.loads(label(table).stdout) == {"labels": 2, "unmatched": 0}
    found = probewise.status("log").overall
    assert (found["searches"], found["labelled"], found["accuracy"]) == (3, 2, 0.5)
    with pytest.warns(probewise.DataWarning):
        assert probewise.inspect("log").scenarios == 2


def test_a_later_label_wins_and_a_stray_is_named(label):
    label("scenario,correct\nq2,no\n")
    assert "'q9'" in label("scenario,correct\nq2,yes\nq9,yes\n").stderr
    assert probewise.status("log").overall["accuracy"] == 1
    assert "asked 'smal'" in label("scenario,box,correct\nq2,smal,no\n").stderr


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("scenario,correct\nq2,yes\nq3,maybe\n", "line 3, column 'correct': 'maybe'"),
        ("scenario,correct\nq2,yes\nq2,no\n", "another label"),
        ("scenario,correct,answer\nq2,yes,A\n", "just one of the columns"),
        ("id,correct\nq2,yes\n", "no column 'scenario'"),
        ("scenario,cost\nq2,0.5\n", "answer= or correct="),
        ("scenario,correct\nq8,yes\n", "none of the scenarios"),
    ],
)
def test_a_bad_table_adds_nothing(label, table, words):
    assert words in label(table, code=2).stderr
    assert probewise.status("log").overall["labelled"] == 0


def test_only_a_cascade_takes_labels(cli):
    probewise.Live(order(), "log").run(lambda probe: 1, scenario="a")
    Path("labels.csv").write_text("scenario,correct\na,yes\n")
    assert "Only a cascade" in cli("label", "log", "labels.csv", code=2).stderr
    assert "no folder" in cli("label", "labels.csv", "log", code=2).stderr
