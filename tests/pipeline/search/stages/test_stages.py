import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions
from probewise.learners.search.settings import Settings
from probewise.pipeline.search.stages.fit_files import load_fit, save_fit
from probewise.pipeline.search.stages.fitting import fit_log
from tests.pipeline.search.stages.logs import QUICK, QUICK_FLAGS, long_log, wide_log

SAMPLE = Path(__file__).with_name("sample-v1")


def rich_log():
    """A log with everything that a scenario can carry."""
    log = long_log(boxes=("count", "cost:b", "é"))
    number = log["scenario"].str[1:].astype(int)
    log = log.assign(
        probe_cost=1 + (number % 2) * (log["box"] == "count"),
        weight=1 + number % 3,
        time=number // 2,
        group="g" + (number // 4).astype(str),
    )
    context = wide_log()[["scenario"]].assign(size=np.arange(160.0), kind=["x", None] * 80)
    return log, context


@pytest.mark.parametrize("maximize", [False, True])
def test_a_stored_fit_gives_back_every_scenario_unmerged(tmp_path, maximize):
    log, context = rich_log()
    log.loc[5, "cost"] = np.nan
    with pytest.warns(probewise.DataWarning, match="unobserved"):
        table = read_log(log, ReadOptions(context=context, maximize=maximize, missing="unobserved"))
    fit = fit_log(table, "log", 0.25, Settings())
    save_fit(fit, tmp_path / "fit")
    loaded = load_fit(tmp_path / "fit")

    assert len(loaded.joint) < len(loaded.training) == 120
    assert loaded.origin == fit.origin
    for part, read in (fit.training, loaded.training), (fit.held_out, loaded.held_out):
        assert (read.boxes, read.maximize, read.warnings) == (part.boxes, maximize, part.warnings)
        for name in "scenarios", "costs", "prices", "weights", "times", "groups":
            np.testing.assert_array_equal(getattr(read, name), getattr(part, name))
        pd.testing.assert_frame_equal(
            read.context.reset_index(drop=True), part.context.reset_index(drop=True)
        )
    assert loaded.training.times.max() < loaded.held_out.times.min()
    assert not set(loaded.training.groups) & set(loaded.held_out.groups)


def test_the_stored_distribution_is_that_of_the_training_part(tmp_path):
    log = wide_log(boxes=("a", "b")).assign(weight=np.arange(1, 161))
    boxes = probewise.fit(log, tmp_path, probe_cost=1)
    split = pd.read_parquet(tmp_path / "fit" / "split.parquet")
    training = log[log["scenario"].isin(split["scenario"][~split["held_out"]])]
    expected = training.groupby(["a", "b"])["weight"].sum() / training["weight"].sum()

    stored = pd.read_parquet(tmp_path / "fit" / "distribution.parquet")
    found = stored.set_index(["cost:a", "cost:b"])["probability"]
    assert found.to_dict() == pytest.approx(expected.to_dict())
    assert stored["count"].sum() == 120
    assert boxes["failure_rate"][0] == pytest.approx(expected[np.inf].sum())


def test_later_stages_learn_from_the_stored_distribution(tmp_path):
    probewise.fit(wide_log(), tmp_path, probe_cost=1)
    (order,) = probewise.learn_order(tmp_path, learner="weitzman").values()
    file = tmp_path / "fit" / "distribution.parquet"
    pd.read_parquet(file).assign(**{f"cost:{order[-1]}": 0.0}).to_parquet(file)
    assert probewise.learn_order(tmp_path, learner="weitzman")["weitzman"][0] == order[-1]


def test_the_stages_one_by_one_give_what_run_gives(cli):
    log, context = rich_log()
    log.to_csv("log.csv", index=False)
    context.to_csv("context.csv", index=False)
    fitting = ["--give-up-cost", -4, "--seed", 3, "--test-share", 0.3]
    reading = ["--maximize", "--context", "context.csv"]
    learning = ["--learner", "lp-spa", "--max-scenarios", 90]
    training = ["--stopping", "threshold"]
    cli("run", "log.csv", "--out", "all", *reading, *fitting, *learning, *training, "--no-tracking")

    cli("ingest", "log.csv", "--out", "log.parquet", *reading)
    assert "Reservation value" in cli("fit", "log.parquet", "--out", "each", *fitting).stdout
    assert "probewise train each" in cli("learn", "each", *learning).stdout
    assert "1. Probe" in cli("train", "each", *training).stdout
    cli("report", "each", "--no-tracking")

    assert Path("each/policy.json").read_text() == Path("all/policy.json").read_text()
    metrics = Path("each/metrics.json").read_text().replace("log.parquet", "log.csv")
    assert metrics == Path("all/metrics.json").read_text()


def test_a_matroid_travels_through_the_stages(tmp_path):
    class Own:
        def rank(self, boxes):
            return min(len(boxes), 2)

    log, matroid = wide_log(), probewise.PartitionMatroid({"a": "x", "b": "x", "c": "y", "d": "y"})
    probewise.fit(log, tmp_path, probe_cost=1, give_up_cost=20)
    with pytest.raises(probewise.InputError, match="your own matroid"):
        probewise.learn_order(tmp_path, matroid=Own())
    probewise.learn_order(tmp_path, matroid=matroid, learner="fixed-set")
    assert probewise.train(tmp_path).k == 2
    metrics = probewise.report(tmp_path).metrics
    parts = (log[list(pair)].min(axis=1).clip(upper=20) for pair in ("ab", "cd"))
    split = pd.read_parquet(tmp_path / "fit" / "split.parquet")
    totals = (4 + sum(parts))[log["scenario"].isin(split["scenario"][split["held_out"]])]
    assert metrics["baselines"]["probe-all"] == pytest.approx(totals.mean())
    assert metrics["learning_curve"]["learner"] == "fixed-set"
    assert not metrics["bound"]["applies"]


def test_a_stage_refuses_the_output_of_another_split(cli):
    wide_log().to_csv("log.csv", index=False)
    assert "probewise fit DATA --out out" in cli("learn", "out", code=2).stderr
    cli("fit", "log.csv", "--out", "out", "--probe-cost", 1)
    assert "probewise learn out" in cli("train", "out", code=2).stderr
    assert json.loads(cli("learn", "out", *QUICK_FLAGS[:2], "--json").stdout)["orders"]
    assert len(json.loads(cli("train", "out", *QUICK_FLAGS[2:4], "--json").stdout)["order"]) == 4

    fit = cli("fit", "log.csv", "--out", "out", "--probe-cost", 1, "--seed", 1, "--json")
    assert json.loads(fit.stdout)["held_out"] == 40
    assert "another fit" in cli("train", "out", code=2).stderr
    assert "may have seen the held-out" in cli("report", "out", "--no-tracking", code=2).stderr
    Path("out/fit/split.parquet").write_text("torn")
    assert "split.parquet" in cli("learn", "out", code=2).stderr


def test_a_stage_takes_only_its_own_settings(cli, tmp_path):
    assert "No such option" in cli("train", "out", "--learner", "mssc", code=2).stderr
    with pytest.raises(probewise.InputError, match="not an option of learn_order"):
        probewise.learn_order(tmp_path, stopping="threshold")


def test_files_of_format_version_1_still_open(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "out")
    policy = probewise.train(folder, stopping=QUICK["stopping"])
    assert policy.order[0] == "good"
    assert policy.training["scenarios"] == 6
    saved = json.loads((SAMPLE / "metrics.json").read_text())
    with pytest.warns(probewise.DataWarning, match="only 2 scenarios"):
        fresh = probewise.report(folder).metrics
    for key in "held_out", "saving", "bound", "data":
        assert saved[key].keys() <= fresh[key].keys()
    assert saved.keys() <= fresh.keys()
    assert fresh["clairvoyant"] == saved["clairvoyant"]
