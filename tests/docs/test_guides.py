import json
import random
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
    # That hedge was learned from this machine's timings, so its order is tested on fixed ones.
    search = probewise.load("hedge.json").start()
    assert [probe.box[:4] for probe in search.due(0)] == ["near"] and search.wake <= 2


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_the_guides_hedge_falls_back_on_the_mirror_with_a_link_of_its_own(seed):
    rng = random.Random(seed)
    rows = []
    for page in range(200):
        is_slow = random.Random(f"GET /{page} HTTP/1.1\r\n".encode()).random() < 0.06
        for box, usual in {"near-1": 0.0025, "near-2": 0.0036, "far": 0.0209}.items():
            latency = (0.5 if is_slow and box != "far" else usual) + rng.expovariate(4000)
            rows.append({"scenario": page, "box": box, "cost": 0, "latency": latency})
    policy = probewise.learn(rows, probe_cost=1, parallel=2, time_cost=1, max_price=1.1, deadline=2)
    search = policy.start()
    probes = [*search.due(0), *search.due(search.wake)]
    assert [probe.box for probe in probes] == ["near-1", "far"] and search.wake <= 2


def test_the_scheduled_retraining_commands_run(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    commands = re.findall(r"probewise (retrain logs [^>\n]*)", text_of("docs/guides/retraining.md"))
    assert len(commands) == 3
    for day, (command, best) in enumerate(zip(commands, "abc", strict=True)):
        log(best, 60 * day).to_csv(f"logs/{day}.csv", index=False)
        cli(*shlex.split(command), "--no-tracking", "--probe-cost=0.5", "--learner=fixed-set")
        assert first_probe(tmp_path / "live") == best
