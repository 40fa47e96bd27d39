import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from probewise import load
from probewise.pipeline.common.tracking.addresses import sqlite_uri
from tests.pipeline.common.test_tracking import stored

ROOT = Path(__file__).parents[4]


@pytest.mark.slow
def test_dvc_reruns_what_changed_and_keeps_metrics_and_runs(cli, tmp_path, empty_mlflow_store):
    pytest.importorskip("dvc", reason="needs the dvc extra")
    project = tmp_path / "project"
    cli("init", project, "--ignore-box", "JFK-AA", "--ignore-box", "JFK-B6", "--probe-cost", 2)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DVC_NO_ANALYTICS": "1",
        "DVC_SITE_CACHE_DIR": str(tmp_path / "site"),
        **{f"GIT_{who}_NAME": "Ann" for who in ("AUTHOR", "COMMITTER")},
        **{f"GIT_{who}_EMAIL": "ann@example.org" for who in ("AUTHOR", "COMMITTER")},
    }
    environment.pop("MLFLOW_TRACKING_URI", None)
    params = yaml.safe_load((project / "params.yaml").read_text())

    def call(*command):
        done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def repro(**changes):
        for stage, values in changes.items():
            params[stage] |= values
        (project / "params.yaml").write_text(yaml.safe_dump(params))
        return re.findall(r"Running stage '(\w+)'", call("dvc", "repro"))

    call("git", "init", "--quiet")
    call("dvc", "init"), call("dvc", "config", "parsing.list", "append")
    ran = repro(
        learn={"learner": "weitzman"},
        train={"stopping": "threshold"},
        report={"no-tracking": True, "cost-range": [-100, 2000]},
    )
    assert ran == ["ingest", "fit", "learn", "train", "report"]
    boxes = load(project / "out" / "policy.json").boxes
    assert boxes and not {"JFK-AA", "JFK-B6"} & {*boxes}
    call("git", "add", ".")
    call("git", "commit", "--quiet", "--message", "First")
    before = json.loads((project / "out" / "metrics.json").read_text())
    assert repro() == []
    assert repro(train={"stopping": "ski-rental"}) == ["train", "report"]

    changes = json.loads(call("dvc", "metrics", "diff", "--json"))["out/summary.json"]
    metrics = json.loads((project / "out" / "metrics.json").read_text())
    assert changes["mean"]["old"] == pytest.approx(before["held_out"]["mean"], 1e-5)
    assert changes["mean"]["new"] == pytest.approx(metrics["held_out"]["mean"], 1e-5)
    assert len(changes) <= 7 and all("diff" in change for change in changes.values())
    plots = json.loads(call("dvc", "plots", "diff", "--json"))
    assert "errors" not in plots and len(plots["data"]) == 3
    assert all({*each["revisions"]} == {"HEAD", "workspace"} for (each,) in plots["data"].values())
    assert metrics["stopping"] == "ski-rental"

    store = shutil.copyfile(empty_mlflow_store, project / "mlflow.db")
    printed = call("dvc", "exp", "run", "--temp", "--set-param", "report.no-tracking=false")
    assert f"--backend-store-uri {sqlite_uri(store)}" in printed
    assert stored(sqlite_uri(store), "select status from runs") == [("FINISHED",)]
    commit = "select value from tags where key = 'mlflow.source.git.commit'"
    assert stored(sqlite_uri(store), commit) == [(call("git", "rev-parse", "HEAD").strip(),)]
    assert list(project.glob("mlartifacts/*/artifacts/policy.json"))


def test_init_gives_each_flag_to_its_stage_and_replaces_nothing(cli):
    Path("known.csv").touch()
    flags = "--data logs/a.csv --context known.csv --k 2 --give-up-cost 9 --no-grow --time-budget 5"
    cli("init", "project", *flags.split(), "--unit", "USD")
    params, pipeline = (
        yaml.safe_load(Path(f"project/{n}.yaml").read_text()) for n in ("params", "dvc")
    )
    assert (params["data"], params["ingest"]["context"]) == ("../logs/a.csv", "../known.csv")
    assert params["report"] == {"no-tracking": False, "unit": "USD"}
    assert params["learn"] == {"k": 2, "learner": "auto", "no-grow": True}
    assert (params["fit"]["give-up-cost"], params["train"]["time-budget"]) == (9, 5)
    assert pipeline["stages"]["ingest"]["deps"].pop() == "${ingest.context}"
    assert pipeline == yaml.safe_load((ROOT / "dvc.yaml").read_text())
    Path("project/dvc.yaml").unlink()
    assert "plain name" in cli("init", "other", "--data", "$(id).csv", code=2).stderr
    assert "params.yaml is there already" in cli("init", "project", code=2).stderr
    assert [file.name for file in Path("project").iterdir()] == ["params.yaml"]


def test_init_keeps_the_flags_that_name_scenarios_boxes_and_verdicts(cli):
    names = "--scenario-column job --box-column cc --box-column opt"
    cli("init", ".", "--data", "log.csv", *names.split(), "--success-value", "ok")
    assert yaml.safe_load(Path("params.yaml").read_text())["ingest"] == {
        "maximize": False,
        "scenario-column": ["job"],
        "box-column": ["cc", "opt"],
        "success-value": ["ok"],
    }
