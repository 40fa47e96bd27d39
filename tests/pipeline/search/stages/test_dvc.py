import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[4]


def test_dvc_reruns_only_what_a_parameter_affects(tmp_path):
    pytest.importorskip("dvc", reason="needs the dvc extra")
    project = tmp_path / "project"
    for name in "dvc.yaml", ".dvcignore", ".gitignore", ".dvc/config", "datasets/demo.csv":
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, project / name)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DVC_SITE_CACHE_DIR": str(tmp_path / "site"),
    }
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
        learn={"learner": "weitzman"}, train={"stopping": "threshold"}, report={"no-tracking": True}
    )
    assert ran == ["ingest", "fit", "learn", "train", "report"]
    assert repro() == []
    assert repro(train={"stopping": "ski-rental"}) == ["train", "report"]

    shown = json.loads(call("dvc", "metrics", "show", "--json"))[""]["data"]["out/metrics.json"]
    metrics = json.loads((project / "out" / "metrics.json").read_text())
    assert shown["data"]["held_out"]["mean"] == metrics["held_out"]["mean"]
    assert metrics["stopping"] == "ski-rental"
