"""Files that the second release wrote open whole, and do what they did then.

samples-2/ was written by that release, and is never rewritten.
"""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import probewise
from tests.compatibility import stored_2, uses
from tests.compatibility.stored import differences, read

RELEASED = json.loads(stored_2.RECORD.read_text())
# The name of one scenario held a password, which is now masked.
del RELEASED["logs/collected-commands"]["digests"]["scenario"]
FILES = [name for name in RELEASED if "/" in name]


@pytest.fixture(autouse=True)
def workplace(tmp_path):
    with uses.workplace(tmp_path, stored_2.SAMPLES):
        yield


@pytest.mark.parametrize("name", FILES)
def test_a_file_does_what_it_did(name):
    assert [*differences(RELEASED[name], stored_2.behaviour(name))] == []


@pytest.mark.parametrize("name", [name for name in FILES if name.startswith("policies/")])
def test_a_policy_does_the_same_once_it_is_saved_again(name):
    released = read(name)
    probewise.load_policy(name).save(name)
    assert [*differences(RELEASED[name], stored_2.behaviour(name))] == []
    assert read(name)["training"] == released["training"]


def test_collecting_goes_on_where_it_stopped():
    by_function = stored_2.collect_by_function("logs/collected", 7)
    assert (by_function.ran, by_function.skipped) == (2, 12)
    by_command = uses.command(stored_2.COLLECT.replace("one", "one three"))
    assert (by_command["ran"], by_command["skipped"]) == (2, 6)
    assert probewise.inspect("logs/collected-commands").scenarios == 4
    files = Path("logs/collected-commands").iterdir()
    assert not re.search("sesame|abracadabra|true {}", "".join(f.read_text() for f in files))


def test_a_policy_learns_the_cutoff_of_the_commands():
    assert probewise.learn("logs/collected-commands", learner="weitzman").training["cutoff"] == 5


def test_a_store_keeps_its_history_and_knows_which_scenarios_it_has_seen():
    assert [*differences(RELEASED["store"], uses.command("history --store store"))] == []
    before = {file: file.read_bytes() for file in Path("store/versions").glob("*/*")}
    seen = pd.read_csv("inputs/log.csv")
    log = pd.concat([seen, pd.read_csv(stored_2.FRESH)[seen.columns]])
    result = probewise.retrain(log, "store", learner="weitzman", budget=9, give_up_cost=30)
    assert (result.version, result.data["scenarios"], result.data["new"]) == (3, 104, 24)
    assert {file: file.read_bytes() for file in before} == before


def test_later_stages_take_those_before_them_as_they_were_stored():
    released, today = read("stages/metrics.json"), probewise.report("stages").metrics
    for figure in "mean", "paid", "probes", "success":
        assert today["held_out"][figure] == pytest.approx(released["held_out"][figure])
    policy = probewise.train("stages")
    assert policy.hidden.signal_columns == ("logprob",)
    assert policy.training["scenarios"] == released["data"]["training"]
