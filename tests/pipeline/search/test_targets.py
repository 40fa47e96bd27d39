"""A target in the report, the evaluation, the gate and the exports; and the frontier."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.targets import World
from probewise import InputError
from probewise.learners.search.settings import Settings
from probewise.pipeline.search.exports.serving import NextProbeModel
from probewise.pipeline.search.retraining.gate import Gate
from probewise.pipeline.search.retraining.options import Gating
from tests.learners.search.targets.test_targets import WORLD, learned, log
from tests.pipeline.search.stages.logs import wide_log

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
SAMPLES = Path(__file__).parents[2] / "policies" / "search" / "samples" / "version-2"


def frame(size, seed=0, world=WORLD, start=0):
    table = world.log(size, np.random.default_rng(seed))
    wide = pd.DataFrame(table.costs, columns=table.boxes).assign(scenario=start + np.arange(size))
    long = wide.melt("scenario", var_name="box", value_name="cost")
    prices = dict(zip(table.boxes, world.prices, strict=True))
    return long.assign(probe_cost=long.box.map(prices), time=long.scenario + 1_700_000_000)


def test_run_compares_prices_among_the_baselines_that_keep_the_target(cli):
    frame(2000).to_csv("log.csv", index=False)
    flags = "--min-success 0.95 --learner weitzman --out out --no-tracking"
    printed = cli("run", "log.csv", *flags.split()).stdout
    metrics = json.loads(Path("out/metrics.json").read_text())
    held_out = metrics["held_out"]
    assert held_out["target"]["mean"] == held_out["success"] == pytest.approx(0.96, abs=0.02)
    assert metrics["baselines_off_target"] == ["best-single"]
    saving = metrics["baselines"]["probe-all"] - held_out["paid"]
    assert metrics["savings"]["probe-all"]["mean"] == pytest.approx(saving)
    for text in printed, Path("out/report.html").read_text():
        assert "at least 95% of searches end with an answer" in text
    cli("report", "out", "--no-tracking")
    assert json.loads(Path("out/metrics.json").read_text()) == metrics


def test_evaluate_says_whether_the_target_is_met():
    policy = learned(log(4000), min_success=0.75)
    worse = World(WORLD.chances * 0.7, WORLD.prices)
    good, bad = (probewise.evaluate(policy, frame(6000, 1, w)) for w in (WORLD, worse))
    assert (good.target["met"], bad.target["met"], bad.target["clear"]) == (True, False, True)
    assert (bad.success, bad.paid) == pytest.approx(worse.truth(policy), rel=0.03)
    assert "misses it" in bad.explain()


def test_the_gate_puts_the_target_before_the_price():
    cheap, fair, dear = (learned(log(4000), min_success=level) for level in (0.6, 0.77, 0.95))
    cheap, dear = (replace(each, target=fair.target) for each in (cheap, dear))
    fair, new = replace(fair, target=replace(fair.target, level=0.75)), log(2000, 1)
    outcomes = [
        Gate(champion, Gating()).held_to(Settings(min_success=0.75), new).compare(challenger, new)
        for champion, challenger in [(fair, cheap), (cheap, fair), (dear, fair), (fair, dear)]
    ]
    assert [outcome.passed for outcome in outcomes] == [False, True, True, False]
    assert "challenger missed the target" in outcomes[0].reason


def test_retraining_restores_a_target_that_a_shift_has_broken(tmp_path):
    worse = World(WORLD.chances * [0.4, 0.4, 1, 1], WORLD.prices)
    options = {"store": tmp_path, "learner": "weitzman"}
    first = frame(1500)
    probewise.retrain(first, min_success=0.75, **options)
    assert worse.truth(probewise.load(tmp_path / "champion.json"))[0] < 0.6
    both = pd.concat([first, frame(3000, 1, worse, 1500)])
    with pytest.raises(InputError, match=r"min_success \(0.75\)"):
        probewise.retrain(both, **options)
    assert probewise.retrain(both, min_success=0.9999, **options).decision == "kept"
    assert probewise.retrain(both, min_success=0.75, **options).decision == "promoted"
    assert worse.truth(probewise.load(tmp_path / "champion.json"))[0] > 0.74


def test_the_saved_mixture_draws_alike_in_every_export(tmp_path):
    policy = probewise.load(SAMPLES / "mixture.json")
    module = runpy.run_path(str(probewise.export(policy, "python", tmp_path / "mixed.py").path))
    done = [NextProbeModel(policy).answer({"history": [], "seed": s})["done"] for s in range(20)]
    assert done == [len(module["run"](lambda _: None, seed=s).probes) == 0 for s in range(20)]
    assert np.flatnonzero(done).tolist() == [3, 8, 14]
    with pytest.raises(InputError, match="seed"):
        NextProbeModel(policy).answer({"history": []})
    assert "target" in probewise.export(policy, "order", tmp_path / "order.txt").dropped


def test_the_frontier_is_the_true_one_and_gives_the_policy_at_any_point():
    found = probewise.frontier(frame(8000), learner="weitzman")
    successes, prices = WORLD.best()
    assert found.table["success"].tolist() == pytest.approx(successes, abs=0.025)
    assert found.table["paid"].tolist() == pytest.approx(prices, rel=0.08)
    assert found.boxes["success"].sort_index().tolist() == pytest.approx(WORLD.chances, abs=0.03)
    assert WORLD.truth(found.policy(paid=1.5)) == pytest.approx((0.65, 1.5), abs=0.02)
    assert found.policy(2) is found.policies[2]
    assert "<img" in found._repr_html_()
    with pytest.raises(InputError, match=r"from 0 to 0\.9"):
        found.policy(success=1)


def test_the_command_writes_the_table_the_picture_and_the_policies(cli):
    frame(600).to_csv("log.csv", index=False)
    flags = "--learner weitzman --out out --at success=0.7 --json"
    printed = json.loads(cli("frontier", "log.csv", *flags.split()).stdout)
    table = pd.read_csv("out/frontier.csv")
    assert table["paid"].tolist() == pytest.approx([row["paid"] for row in printed["policies"]])
    assert Path("out/frontier.png").read_bytes().startswith(b"\x89PNG")
    assert probewise.load("out/policy-2.json").order == ["b0", "b1"]
    assert WORLD.truth(probewise.load("out/policy-success-0.7.json"))[0] == pytest.approx(
        0.7, abs=0.1
    )
    assert "--at" in cli("frontier", "log.csv", "--out", "out", "--at", "speed=1", code=2).output


def test_the_searches_of_a_policy_with_a_target_are_written_with_the_costs_of_the_log(tmp_path):
    log = wide_log(400)
    policy = probewise.learn(log, 1, 20, learner="weitzman", max_price=1.5)
    with pytest.warns(probewise.DataWarning, match="overlaps"):
        probewise.evaluate(policy, log, out=tmp_path / "searches.csv")
    probes = pd.read_csv(tmp_path / "searches.csv")
    answers = probes[probes["outcome"] == "answered"]
    logged = log.set_index("scenario").stack()[list(answers[["scenario", "box"]].itertuples(False))]
    assert len(answers) > 100 and answers["cost"].tolist() == logged.tolist()
    chosen = probes[probes["chosen"]].set_index("scenario")
    paid = probes.groupby("scenario")["probe_cost"].sum()[chosen.index]
    assert chosen["total"].tolist() == (chosen["cost"] + paid).tolist()
