"""A cascade in every place where a policy works."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import InputError, Live, Outcome
from probewise.pipeline.search.exports.serving import NextProbeModel
from tests.learners.search.cascade.worlds import BOXES, TERMS, answering, messy, models, table_of

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
FLAGS = "--success-column correct --answer-column answer --signal-column logprob --error-cost 100"
SAMPLES = Path(__file__).parents[2] / "policies" / "search" / "samples" / "version-2"


@pytest.fixture(scope="module")
def policy():
    return probewise.learn(models(1500), learner="calibrated-chain", **TERMS)


def serve(live, log, label):
    """Search each scenario, and then label it as ``label(row, search, verdicts)`` says."""
    cells = {name: log[name].to_numpy().reshape(-1, 3) for name in log}
    for row in range(len(log) // 3):

        def probe(probe, row=row):
            at = row, BOXES.index(probe.box)
            return Outcome(cells["answer"][at], cells["logprob"][at], cells["probe_cost"][at])

        search = live.run(probe, time=1.9e9 + row, seed=0, scenario=f"q{row}")
        if given := label(row, search, dict(zip(BOXES, cells["correct"][row], strict=True))):
            live.label(search.scenario, **given)


def test_run_reports_accuracy_calibration_and_who_answers(cli):
    messy(900, 0).replace({"box": {"small": "<b>small"}}).to_csv("log.csv", index=False)
    printed = cli("run", "log.csv", *FLAGS.split(), "--out", "out", "--no-tracking").stdout
    metrics, page = (
        json.loads(Path("out/metrics.json").read_text()),
        Path("out/report.html").read_text(),
    )
    assert set(metrics["baselines"]) == {"best-single", "tuned-chain", "ask-two"}
    assert metrics["savings"]["best-single"]["mean"] > 0
    assert metrics["held_out"]["success"] == pytest.approx(
        1 - metrics["held_out"]["cost"] / 100, abs=0.01
    )
    assert "Succeeds" in printed
    assert all(f'id="{part}"' in page for part in ("accuracy", "calibration", "answers"))
    assert "<b>small" not in page
    cli("report", "out", "--no-tracking")
    assert json.loads(Path("out/metrics.json").read_text()) == metrics


def test_evaluate_needs_no_flags_and_traces_each_search(policy, tmp_path):
    log = models(80, 1)
    found = probewise.evaluate(policy, log, out=tmp_path / "searches.csv")
    searches = [policy.run(answering(log, row)) for row in range(80)]
    assert found.success == pytest.approx(np.mean([search.answer == "A" for search in searches]))
    assert found.paid == pytest.approx(np.mean([search.paid for search in searches]))
    chosen = pd.read_csv(tmp_path / "searches.csv").query("chosen").set_index("scenario")
    assert chosen.box.tolist() == [search.choice for search in searches]
    assert chosen.chance_right.tolist() == pytest.approx([search.chance for search in searches])
    assert chosen.total.mean() == pytest.approx(found.mean)


def test_the_exports_search_as_the_policy_does(policy, tmp_path):
    module = runpy.run_path(str(probewise.export(policy, "python", tmp_path / "cascade.py").path))
    log = messy(40, 2)
    for row in range(40):
        search, exported = policy.run(answering(log, row)), module["run"](answering(log, row))
        assert (exported.answer, exported.chance) == (search.answer, search.chance)
        history = []
        while not (reply := NextProbeModel(policy).answer({"history": history}))["done"]:
            shown = answering(log, row)(probewise.Probe(reply["box"]))
            history.append(vars(shown))
        assert (reply["choice"], reply["chance"]) == (search.choice, search.chance)
    assert probewise.export(policy, "order", tmp_path / "order.txt", data=models(500, 1)).loss > 0


def test_the_saved_cascade_still_searches_alike():
    saved = probewise.load(SAMPLES / "cascade.json")
    search = saved.run(lambda _: Outcome("A", -0.7), {"text": "solve the integral"})
    assert (search.choice, round(search.chance, 2)) == ("maths", 0.98)


def test_late_labels_for_some_searches_give_an_honest_estimate(policy, tmp_path):
    other = probewise.learn(models(500), learner="best-single", **TERMS)
    with Live(policy, log=tmp_path, explore=0.2) as live:
        serve(live, models(4000, 1), lambda row, *_: row % 2 and {"answer": "A"})
    with pytest.warns(probewise.DataWarning, match="2,000 searches without a label"):
        found = probewise.evaluate(policy, tmp_path, against=other)
    truth = probewise.evaluate(policy, models(40_000, 2), against=other)
    assert (found.scenarios, found.coverage) == (2000, 1)
    assert found.against.coverage < 0.6
    assert 0 < found.saving.low < truth.saving.mean < found.saving.high


def test_a_verdict_on_the_answer_served_judges_the_champion_and_brackets_a_rival(policy, tmp_path):
    log, other = models(1000, 1), probewise.learn(models(500), learner="best-single", **TERMS)
    with Live(policy, log=tmp_path, explore=0.3) as live:
        serve(live, log, lambda _, search, right: {"correct": right[search.choice]})
    found, truth = (probewise.evaluate(policy, each, against=other) for each in (tmp_path, log))
    assert (found.mean, found.success) == pytest.approx((truth.mean, truth.success))
    assert found.against.optimistic < truth.against.mean < found.against.pessimistic
    assert found.saving.low < truth.saving.mean < found.saving.high


def test_the_loop_goes_from_no_log_to_a_better_champion(cli):
    first = models(200, 5)
    probewise.collect(
        lambda box, row: answering(first, row)(probewise.Probe(box)),
        BOXES,
        range(200),
        grade=lambda answer, _: answer == "A",
        progress=False,
    )
    assert np.array_equal(table_of("log", signal_columns=[]).costs, table_of(first).costs)
    cli(
        "retrain",
        "log",
        "--store",
        "store",
        "--error-cost",
        100,
        "--learner",
        "best-single",
        "--no-tracking",
    )
    with Live("store", log="log", explore=0.4) as live:
        serve(live, models(4000, 6), lambda _, search, right: {"correct": right})
    assert "promoted" in cli("retrain", "log", "--store", "store", "--no-tracking").stdout.lower()
    champion = probewise.load("store/champion.json")
    assert champion.hidden.error_cost == 100
    assert "by design" in champion.training["assumptions"][0]


def test_a_first_table_and_live_logs_share_a_folder(policy, tmp_path):
    models(100, 3).to_csv(tmp_path / "first.csv", index=False)
    with Live(policy, log=tmp_path, explore=1) as live:
        live.run(lambda _: Outcome("B", -np.inf), scenario="again", time=1.7e9)
        live.label("again", "B")
        live.label("again", "C")  # A correction.
        live.label("unknown", "C")
    with pytest.warns(probewise.DataWarning, match="1 label for which"):
        table = table_of(tmp_path, **dict.fromkeys(TERMS) | {"signal_columns": []})
    row = table.scenarios.get_loc("again")
    assert (len(table), table.costs[row].tolist()) == (101, [100] * 3)
    assert np.isneginf(table.signals[row]).all()


@pytest.mark.parametrize(
    "given", [{}, {"cost": 1}, {"correct": "no"}, {"answer": "A", "correct": 1}]
)
def test_a_label_of_the_wrong_kind_is_refused(policy, tmp_path, given):
    with pytest.raises(InputError, match="correct="):
        Live(policy, log=tmp_path).label("q", **given)
