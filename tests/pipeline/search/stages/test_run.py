import itertools
import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.pipeline.search.report import page
from probewise.pipeline.search.stages import metrics as measuring
from probewise.pipeline.search.stages.folder import publishing
from tests.pipeline.search.stages.logs import QUICK, QUICK_FLAGS, contents, long_log, wide_log


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr(page, "render", lambda *_: "")


def held_out_part(log, folder):
    split = pd.read_parquet(folder / "fit" / "split.parquet")
    return log["scenario"].isin(split["scenario"][split["held_out"]])


def test_the_metrics_describe_the_saved_policy_on_the_held_out_scenarios(tmp_path, no_page):
    log = wide_log()
    probewise.run(log, tmp_path, probe_cost=1, give_up_cost=20, **QUICK)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    policy = probewise.load_policy(tmp_path / "policy.json")
    test = log[held_out_part(log, tmp_path)].set_index("scenario")
    paid, chosen = [], []
    for _, row in test.iterrows():
        seen = []
        policy.run(lambda probe, row=row, seen=seen: seen.append(row[probe.box]) or seen[-1])
        paid.append(len(seen))
        chosen.append(min([20, *seen]))

    held_out, baselines = metrics["held_out"], metrics["baselines"]
    assert (held_out["paid"], held_out["cost"]) == pytest.approx((np.mean(paid), np.mean(chosen)))
    assert held_out["low"] < held_out["mean"] == pytest.approx(np.mean(paid) + np.mean(chosen))
    assert baselines["probe-all"] == pytest.approx(4 + test.min(axis=1).clip(upper=20).mean())
    assert metrics["clairvoyant"] == pytest.approx((1 + test.min(axis=1)).clip(upper=20).mean())
    assert baselines[metrics["best_baseline"]] == min(baselines.values())
    assert metrics["saving"]["mean"] == pytest.approx(min(baselines.values()) - held_out["mean"])
    assert len(pd.read_parquet(tmp_path / "scenarios.parquet")) == 160 * 4

    # One who knows the scenario but keeps an order is the best that the bound must allow for.
    best_order = min(
        (test[list(order)].cummin(axis=1) + np.arange(1, 5)).min(axis=1).clip(upper=20).mean()
        for order in itertools.permutations(test.columns)
    )
    assert metrics["clairvoyant"] < metrics["bound"]["value"] <= best_order + 1e-9


def test_the_held_out_scenarios_have_no_part_in_the_policy(tmp_path, no_page):
    log = wide_log()
    first = probewise.run(log, tmp_path, probe_cost=1, give_up_cost=20, **QUICK)
    test = held_out_part(log, tmp_path)
    assert first.policy == probewise.learn(log[~test], probe_cost=1, give_up_cost=20, **QUICK)
    log.loc[test, first.policy.order[0]] = 19
    second = probewise.run(log, tmp_path, probe_cost=1, give_up_cost=20, **QUICK)
    assert second.policy == first.policy
    assert second.metrics["held_out"]["mean"] > first.metrics["held_out"]["high"] - 1


def test_rewards_give_the_results_of_costs_in_the_other_sign(tmp_path, no_page):
    log = long_log().replace(np.inf, 15)
    costs = probewise.run(log, tmp_path, probe_cost=1, give_up_cost=9, **QUICK).metrics
    log["cost"] *= -1
    options = {"probe_cost": 1, "give_up_cost": -9, "maximize": True, **QUICK}
    rewards = probewise.run(log, tmp_path, **options).metrics

    assert rewards["held_out"]["high"] == -costs["held_out"]["low"]
    assert rewards["baselines"] == {name: -mean for name, mean in costs["baselines"].items()}
    assert rewards["bound"]["value"] == -costs["bound"]["value"]
    assert rewards["learning_curve"]["means"] == [-m for m in costs["learning_curve"]["means"]]
    assert (rewards["best_baseline"], rewards["saving"]) == (
        costs["best_baseline"],
        costs["saving"],
    )


def test_the_held_out_part_gives_the_same_figures_in_pieces(tmp_path, monkeypatch, no_page):
    log = wide_log().assign(group=np.arange(160) % 80)
    whole = probewise.run(log, tmp_path, probe_cost=1, **QUICK).metrics
    monkeypatch.setattr(measuring, "_CELLS_A_PART", 30)
    pieces = probewise.report(tmp_path).metrics
    for key in "saving", "baselines":
        assert pieces[key] == pytest.approx(whole[key])


def test_the_demo_is_tracked(cli, tracking_uri):
    from mlflow import MlflowClient

    output = cli("demo", *QUICK_FLAGS[:-1], "--tracking-uri", tracking_uri).stdout
    metrics = json.loads(Path("probewise-demo/metrics.json").read_text())
    client = MlflowClient(tracking_uri)
    (run,) = client.search_runs([client.get_experiment_by_name("probewise").experiment_id])
    assert run.info.run_id in output
    assert run.data.metrics["held_out.mean"] == metrics["held_out"]["mean"]
    assert run.data.params["digest"] == metrics["data"]["digest"]
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert artifacts == {"policy.json", "metrics.json", "report.html"}


def test_results_are_written_when_the_tracking_server_is_down(cli, no_page):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{closed.getsockname()[1]}"
        result = cli("demo", *QUICK_FLAGS[:-1], "--tracking-uri", uri, "--out", "out", "--json")
    printed = json.loads(result.stdout)
    assert "not logged" in result.stderr
    assert printed.pop("run_id") is None
    assert printed == {**json.loads(Path("out/metrics.json").read_text()), "out": "out"}


def test_a_failed_run_leaves_every_earlier_output(cli, tmp_path, monkeypatch, no_page):
    wide_log().to_csv("first.csv", index=False)
    wide_log(seed=1).to_csv("second.csv", index=False)
    cli("run", "first.csv", "--out", "out", "--probe-cost", 1, *QUICK_FLAGS)
    before = contents(tmp_path)
    assert "price" in cli("run", "second.csv", "--out", "out", *QUICK_FLAGS, code=2).stderr
    cli("run", "absent.csv", "--out", "new", "--probe-cost", 1, *QUICK_FLAGS, code=2)
    cli("run", "first.csv", "--out", "second.csv", "--probe-cost", 1, *QUICK_FLAGS, code=2)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(page, "render", full_disk)
    cli("run", "second.csv", "--out", "out", "--probe-cost", 1, *QUICK_FLAGS, code=1)
    assert contents(tmp_path) == before


def test_an_interrupt_among_the_renames_undoes_them(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    before, rename = contents(tmp_path), Path.replace

    def interrupted(source, target):
        if target.name == "c":
            raise KeyboardInterrupt
        rename(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), publishing(tmp_path) as draft:
        for name in "abc":
            (draft / name).write_text("new")
    assert contents(tmp_path) == before


def test_the_draft_of_a_killed_run_is_cleared_and_that_of_a_live_one_is_not(tmp_path):
    with publishing(tmp_path) as live:
        killed = shutil.copytree(live.parent, f"{live.parent}-killed")
        (live / "a").write_text("new")
        with publishing(tmp_path):
            assert not Path(killed).exists()
    assert contents(tmp_path) == {tmp_path / "a": b"new"}


def test_a_log_that_is_called_scenarios_parquet_is_not_overwritten(cli, no_page):
    wide_log().to_parquet("scenarios.parquet")
    before = Path("scenarios.parquet").read_bytes()
    cli("run", "scenarios.parquet", "--out", ".", "--probe-cost", 1, *QUICK_FLAGS)
    assert Path("scenarios.parquet").read_bytes() == before


def _with_gaps():
    log = wide_log()
    return log.assign(d=log["d"].where(log.index % 3 == 0))


@pytest.mark.parametrize(
    ("log", "flags", "said"),
    [
        (wide_log(2), ["--give-up-cost", 9], "too few scenarios for an interval"),
        (wide_log(boxes=("only",)), [], "give --give-up-cost to count them"),
        (wide_log(), ["--give-up-cost", -1], "Ties with giving up at once"),
        (wide_log(8).assign(a=[1] * 6 + [np.inf] * 2, time=range(8))[["a", "time"]], [], "Nothing"),
        (_with_gaps(), ["--missing", "unobserved", "--cost-range", -7, 70], "from -7 to 70"),
    ],
    ids=["two scenarios", "one box", "never probes", "none served", "partial"],
)
def test_unusual_logs_get_a_whole_run(cli, log, flags, said):
    log.to_csv("log.csv", index=False)
    output = cli("run", "log.csv", "--out", "out", "--probe-cost", 1, *flags, *QUICK_FLAGS).stdout
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert said in " ".join(output.split())
    assert said in report
    for text in output, report.split("</style>")[1]:
        assert not {"nan", "inf", "-inf", "None"} & set(
            text.replace("<", " ").replace(">", " ").split()
        )


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from probewise.pipeline.cli import main\n"
        "for arguments in ['--help'], ['run', '--help']:\n"
        "    main(arguments, standalone_mode=False)\n"
        "print({'mlflow', 'sklearn', 'cvxpy'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "--test-share" in output
    assert output.endswith("set()\n")


@pytest.mark.parametrize("name", ["juice", "seattle", "oboe", "weka", "asp", "qbf", "sat11-hand"])
def test_run_finishes_on_real_tasks(shared_data, tmp_path, name, no_page):
    tasks = shared_data / "tasks"
    options = json.loads((tasks / "tasks.json").read_text())[name]
    options["context"] = options["context"] and tasks / options["context"]
    metrics = probewise.run(tasks / f"{name}.parquet", tmp_path, **options, **QUICK).metrics
    assert metrics["clairvoyant"] < metrics["held_out"]["mean"] < metrics["baselines"]["probe-all"]


def test_a_parquet_file_gives_its_warnings_and_errors(tmp_path, no_page):
    log, path = wide_log(), tmp_path / "log.parquet"
    log.iloc[3, -1] = np.nan
    log.to_parquet(path)
    with pytest.warns(probewise.DataWarning, match="blank"):
        result = probewise.run(path, tmp_path / "out", probe_cost=1, give_up_cost=20, **QUICK)
    assert "blank" in result.metrics["warnings"][0]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(probewise.InputError, match="not a readable Parquet"):
        probewise.run(path, tmp_path / "out", probe_cost=1)
