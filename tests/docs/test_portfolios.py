import json
from pathlib import Path

import pytest

import probewise
from tests.docs.pages import follow
from tests.pipeline.integrations.programs import posix


@posix
@pytest.mark.slow
def test_the_guide_runs_as_typed_and_its_solvers_run_side_by_side(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = follow("docs/guides/portfolios.md", apart=["py", "bash"])
    assert printed[-1].startswith(("crypto after", "any after"))  # A busy machine may miss a slice.
    policy = probewise.load("portfolio/policy.json")
    for structured, kinds in (0, {"random", "crypto"}), (1, {"planning", "circuit"}):
        assert {probe.box for probe in policy.start({"structured": structured}).due(0)} == kinds
    [served] = Path("log").glob("live-*.jsonl")
    probes = json.loads(served.read_text())["probes"]
    assert [probe["cost"] for probe in probes if probe["cost"] is not None] == [0]
    assert len(probes) > 1
