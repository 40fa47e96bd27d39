import json
from pathlib import Path

import pytest


def test_from_a_number_of_boxes(cli):
    arguments = "samples", "--boxes", 10, "--epsilon", 0.5, "--delta", 0.05
    answer = json.loads(cli(*arguments, "--json").stdout)
    assert (answer["scenarios_needed"], answer["epsilon_unit"]) == (3045, "probes")
    assert "3,045 scenarios" in cli(*arguments).stdout
    for have, enough in (3044, False), (3045, True):
        assert json.loads(cli(*arguments, "--scenarios", have, "--json").stdout)["enough"] is enough


def test_from_a_log(cli):
    Path("log.csv").write_text("scenario,group,a,b\n1,x,0,9\n2,x,9,0\n3,y,1,1\n4,y,2,1\n")
    answer = json.loads(cli("samples", "log.csv", "--json").stdout)
    assert (answer["boxes"], answer["scenarios"], answer["independent_scenarios"]) == (2, 4, 2)
    assert answer["epsilon_supported"] == pytest.approx(1.0467, abs=1e-4)
    assert answer["probe_cost"] is None
    assert (
        "0.1 times the price of a probe (0.3 in cost)"
        in cli("samples", "log.csv", "--probe-cost", 3).stdout
    )


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ((), "--boxes"),
        (("log.csv", "--boxes", 3), "either"),
        (("absent.csv",), "absent.csv"),
        (("--boxes", 0), "boxes"),
        (("--boxes", 3, "--scenarios", 0), "scenarios"),
        (("--boxes", 3, "--epsilon", -1), "epsilon"),
        (("--boxes", 3, "--delta", 95), "between 0 and 1"),
        (("--boxes", 3, "--probe-cost", -1), "--probe-cost"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, word):
    assert word in cli("samples", *arguments, code=2).stderr
