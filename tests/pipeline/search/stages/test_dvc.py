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


def test_dvc_reruns_what_changed_and_keeps_metrics_and_runs(tmp_path, empty_mlflow_store):
    pytest.importorskip("dvc", reason="needs the dvc extra")
    project = tmp_path / "project"
    for name in "dvc.yaml", ".dvcignore", ".gitignore", ".dvc/config", "datasets/demo.csv":
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, project / name)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DVC_SITE_CACHE_DIR": str(tmp_path / "site"),
        **{f"GIT_{who}_NAME": "Ann" for who in ("AUTHOR", "COMMITTER")},
        **{f"GIT_{who}_EMAIL": "ann@example.org" for who in ("AUTHOR", "COMMITTER")},
    }
    environment.pop("MLFLOW_TRACKING_URI", None)
    params = yaml.safe_load((ROOT / "params.yaml").read_text())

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
    ran = repro(
        ingest={"ignore-box": ["JFK-AA", "JFK-B6"]},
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

    changes = json.loads(call("dvc", "metrics", "diff", "--json"))["out/metrics.json"]
    metrics = json.loads((project / "out" / "metrics.json").read_text())
    assert changes["held_out.mean"]["old"] == before["held_out"]["mean"]
    assert changes["held_out.mean"]["new"] == metrics["held_out"]["mean"]
    assert metrics["stopping"] == "ski-rental"

    store = shutil.copyfile(empty_mlflow_store, project / "mlflow.db")
    printed = call("dvc", "exp", "run", "--temp", "--set-param", "report.no-tracking=false")
    assert f"--backend-store-uri {sqlite_uri(store)}" in printed
    assert stored(sqlite_uri(store), "select status from runs") == [("FINISHED",)]
    assert list(project.glob("mlartifacts/*/artifacts/policy.json"))
