"""Files that the first release wrote open whole, and do what they did then.

samples/ was written by that release, and is never rewritten.
"""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

import probewise
from probewise.policies.search.context import category_hash
from tests.compatibility import stored, uses
from tests.compatibility.stored import differences, read

RELEASED = json.loads(stored.RECORD.read_text())
FILES = [name for name in RELEASED if "/" in name]
LOADERS = {"policies": "load_policy", "selections": "load_selection", "schedules": "load_schedule"}


@pytest.fixture(autouse=True)
def workplace(tmp_path):
    with uses.workplace(tmp_path):
        yield


@pytest.mark.parametrize("name", FILES)
def test_a_file_does_what_it_did(name):
    assert [*differences(RELEASED[name], stored.behaviour(name))] == []


@pytest.mark.parametrize("name", [name for name in FILES if name.split("/")[0] in LOADERS])
def test_a_plan_loses_nothing_by_being_loaded_and_saved(name):
    getattr(probewise, LOADERS[name.split("/")[0]])(name).save("again.json")
    released = {key: value for key, value in read(name).items() if key != "format_version"}
    for feature in released.get("features", ()):
        feature[1] = feature[1] and category_hash(feature[1])
    assert [*differences(released, read("again.json"))] == []


def test_a_stored_log_with_huge_costs_opens_with_a_warning_whose_remedy_works():
    with pytest.warns(probewise.DataWarning, match=r"--failure-value=1e\+308"):
        probewise.ingest("logs/huge.parquet", "kept.parquet")
    probewise.ingest("logs/huge.parquet", "mended.parquet", failure_values=[1e308])
    assert pd.read_parquet("mended.parquet")["cost"].equals(pd.read_csv(uses.LOG)["cost"][:48])


@pytest.mark.parametrize("name", ["plain.jsonl", "explored.csv", "explored.parquet"])
def test_records_can_be_learned_from_and_evaluated_on(name):
    assert probewise.learn(f"logs/{name}", learner="weitzman", give_up_cost=30).boxes
    # The policy that made the records finds in them every probe that it needs.
    policy = probewise.load_policy("policies/threshold.json")
    found = probewise.evaluate(policy, f"logs/{name}")
    totals = [search.total for _, search in uses.searches(policy, 40)]
    assert (found.scenarios, found.coverage) == (40, 1)
    assert found.mean == pytest.approx(sum(totals) / 40)


def test_a_store_keeps_its_history_and_its_champion():
    assert [*differences(RELEASED["store"], uses.command("history --store store"))] == []
    assert probewise.load_policy("store/champion.json") == probewise.load_policy(
        "policies/tree.json"
    )
    uses.command("rollback --store store --to 3 --no-tracking")
    third = probewise.load_policy("store/versions/000003/policy.json")
    assert probewise.load_policy("store/champion.json") == third


def test_a_store_knows_which_scenarios_it_has_seen():
    before = {file: file.read_bytes() for file in Path("store/versions").glob("*/*")}
    result = probewise.retrain([uses.LOG, uses.LATER], "store", learner="weitzman", give_up_cost=30)
    assert result.version == len(RELEASED["store"]["versions"]) + 1
    assert (result.data["scenarios"], result.data["new"]) == (120, 40)
    assert {file: file.read_bytes() for file in before} == before


def test_the_report_takes_the_stages_before_it_as_they_were_stored():
    released, today = read("stages/metrics.json"), probewise.report("stages").metrics
    for figure in "mean", "paid", "probes":
        assert today["held_out"][figure] == pytest.approx(released["held_out"][figure])
    assert Path("stages/report.html").is_file()


def test_training_and_learning_take_the_stages_before_them_as_they_were_stored():
    policy = probewise.train("stages", stopping="threshold")
    assert (policy.boxes, policy.give_up_cost, policy.training["scenarios"]) == (uses.BOXES, 30, 60)
    assert set(probewise.learn_order("stages", learner="mssc")["mssc"]) <= set(uses.BOXES)


def test_the_dvc_files_still_name_commands_and_outputs():
    stages, params = (
        yaml.safe_load(Path(f"dvc/released-{name}.yaml").read_text()) for name in ("dvc", "params")
    )
    params["data"], params["report"]["no-tracking"] = uses.LOG, True

    def expanded(match):
        """Spell a parameter as DVC does: a mapping becomes flags, and false is left out."""
        if isinstance(value := params[match[1]], str):
            return value
        given = {key: each for key, each in value.items() if each is not False}
        return " ".join(f"--{key} {'' if each is True else each}" for key, each in given.items())

    for stage in stages["stages"].values():
        uses.command(re.sub(r"\$\{(\w+)\}", expanded, stage["cmd"]).removeprefix("probewise "))
        assert all(Path(out).exists() for out in stage["outs"])
    assert read("out/metrics.json")["held_out"]["mean"] > 0


@pytest.mark.parametrize("name", uses.TABLES)
def test_a_table_for_other_programs_keeps_its_columns_and_rows(name):
    uses.command(f"{uses.TABLES[name]} --out today.csv")
    released = pd.read_csv(f"tables/{name}.csv")
    today = pd.read_csv("today.csv").iloc[:, : released.shape[1]]
    pd.testing.assert_frame_equal(today, released)
