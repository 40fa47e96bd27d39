import json
import re
import shlex
from pathlib import Path

import pytest

import probewise
from tests.docs.pages import follow, text_of
from tests.pipeline.search.retraining.logs import first_probe, log


def test_the_cascade_runs_as_typed_and_beats_any_one_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("docs/guides/cascades.md")
    assert json.loads(Path("cascade/metrics.json").read_text())["savings"]["best-single"]["low"] > 0


@pytest.mark.parametrize(("page", "out"), [("targets", "target"), ("memory", "zones")])
def test_the_guide_runs_as_typed(tmp_path, monkeypatch, page, out):
    monkeypatch.chdir(tmp_path)
    follow(f"docs/guides/{page}.md")
    policy = probewise.load(f"{out}/policy.json")
    assert policy.target or "memory" in policy.plan.traits


def test_failover_passes_over_the_mirror_that_fails_with_the_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "['near-1', 'far'] far\n" in follow("docs/guides/failover.md", apart=["py", "bash"])
    policy = probewise.load("hedge.json")
    search = policy.start()
    probes = [*search.due(0), *search.due(search.wake)]
    assert [probe.box[:4] for probe in probes] == ["near", "far"] and search.wake <= 2


def test_the_scheduled_retraining_commands_run(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    commands = re.findall(r"probewise (retrain logs [^>\n]*)", text_of("docs/guides/retraining.md"))
    assert len(commands) == 3
    for day, (command, best) in enumerate(zip(commands, "abc", strict=True)):
        log(best, 60 * day).to_csv(f"logs/{day}.csv", index=False)
        cli(*shlex.split(command), "--no-tracking", "--probe-cost=0.5", "--learner=fixed-set")
        assert first_probe(tmp_path / "live") == best
