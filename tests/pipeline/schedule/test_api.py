import asyncio
import json

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError

HEADER = "source,latency,price,p\n"
SOURCES = pd.DataFrame(
    {"source": ["007", "NA", "slow"], "latency": [1, 1, 4], "price": [1, 2, 0], "p": [0.5, 0.5, 1]}
)


def log_of(scenarios=200):
    """Two mirrors that are slow together on every fifth day, and an origin that never is."""
    slow = np.arange(scenarios) % 5 == 0
    latencies = {"mirror": 1 + 9 * slow, "twin": 1.5 + 9 * slow, "origin": 3 + 0 * slow}
    wide = pd.DataFrame(latencies).rename_axis("scenario").reset_index()
    return wide.melt("scenario", var_name="box", value_name="latency").assign(cost=0, probe_cost=1)


@pytest.fixture
def sources_csv(tmp_path):
    SOURCES.to_csv(tmp_path / "sources.csv", index=False)
    return tmp_path / "sources.csv"


def test_the_command_gives_a_schedule_that_loads_and_runs(cli, sources_csv):
    flags = "--model", "co", "--json", "--no-tracking", "--out", "s.json"
    result = json.loads(cli("schedule", sources_csv, *flags).stdout)
    assert result["starts"] == {"007": 0, "slow": 0, "NA": 4}
    assert [result[k] for k in ("expected", "chance", "price", "wait")] == pytest.approx(
        [3.5, 1, 1, 2.5]
    )
    assert result["baselines"]["all_at_once"]["expected"] == pytest.approx(3 + 1.75)
    assert result["baselines"]["one_at_a_time"]["expected"] == pytest.approx(4)
    loaded = probewise.load_schedule("s.json")
    assert loaded == probewise.schedule(SOURCES[::-1], "co")
    assert asyncio.run(loaded.run(lambda source: asyncio.sleep(0, source))) == "007"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"model": "co", "time_cost": 0}, 0),
        ({"model": "ll", "reward": 10}, 6.5),
        ({"model": "ll"}, 0),
        ({"model": "lt", "reward": 10, "deadline": 2}, 5.5),
        ({"model": "tl", "reward": 10, "budget": 1}, 7.5),
        ({"model": "tl", "reward": 10, "budget": 0}, 6),
        ({"model": "tt", "reward": 10, "budget": 3, "deadline": 1}, 7.5),
        ({"model": "tt", "budget": 3, "deadline": 1, "items": 2}, 0.75**2),
        ({"model": "tt", "budget": 3, "deadline": 9, "timeout": 2}, 0.75),
    ],
)
def test_expected_is_the_models_own_objective(settings, expected):
    assert probewise.schedule(SOURCES, **settings).expected == pytest.approx(expected)


@pytest.mark.parametrize("method", ["auto", "exact", "paper"])
@pytest.mark.parametrize(
    "settings", [{"model": "lt", "deadline": 0.5}, {"model": "tt", "deadline": 1, "budget": 0.5}]
)
def test_a_limit_that_nothing_fits_gives_the_empty_schedule(settings, method):
    result = probewise.schedule(SOURCES, reward=10, method=method, **settings)
    assert (result.starts, result.expected, result.price, result.wait) == ({}, 0, 0, 0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,1,0.5\nb,1,1,1.2\n", r"line 3, column 'p'.*between 0 and 1.*1\.2"),
        ("a,0,1,0.5\n", "line 2, column 'latency'.*positive"),
        ("a,1,-1,0.5\n", "column 'price'.*at least 0"),
        ("a,1,,0.5\n", "column 'price'.*blank"),
        ("a,1,1,0.5\na,2,1,0.5\n", "line 3.*listed twice"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, rows, message):
    (tmp_path / "bad.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=message):
        probewise.schedule(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model lt", "needs --deadline"),
        ("--model co --budget 3", "would not keep to --budget"),
        ("--model lt --deadline nan", "--deadline (deadline=) must be"),
        ("--model ll --method greedy", "has no method 'greedy'"),
        ("--model tl --budget 1 --epsilon 1", "--epsilon (epsilon=) must"),
        ("--items 0", "--items (items=) must"),
        ("--time-cost -1", "--time-cost (time_cost=) must"),
        ("--timeout 0", "--timeout (timeout=) must"),
        ("--probe-cost 1", "is for a log"),
        ("--timeline t.txt", "--timeline (timeline=) must be a file name that ends in"),
        ("--plot t.txt", "--plot (plot=) must be a file name that ends in"),
    ],
)
def test_a_bad_flag_is_one_message(cli, sources_csv, flags, message):
    assert message in cli("schedule", sources_csv, "--no-tracking", *flags.split(), code=2).stderr


def test_a_model_may_be_written_in_capitals_and_a_misspelt_keyword_is_named(cli, sources_csv):
    printed = cli("schedule", sources_csv, "--model", "LL", "--reward", 10, "--no-tracking").stdout
    assert "Model ll" in printed and "Chance of being asked" in printed
    assert probewise.schedule(SOURCES, "LL").model == "ll"
    with pytest.raises(InputError, match="Did you mean 'time_cost'"):
        probewise.schedule(SOURCES, timecost=2)


def test_a_log_teaches_what_its_estimates_cannot():
    result = probewise.schedule(log_of(), "co")
    assert result.starts == {"mirror": 0, "origin": 1, "twin": 4}
    assert result.expected == pytest.approx(1.2 + 1.6)
    assert probewise.schedule(log_of(), "co", method="greedy").expected > result.expected
    assert result.held_out["scenarios"] == 50
    assert result.held_out["low"] < result.expected < result.held_out["high"]


def test_held_out_scenarios_have_no_part_in_the_search_that_they_test():
    log = log_of(40).assign(time=lambda log: log["scenario"])
    log.loc[(log["box"] == "mirror") & (log["time"] >= 30), "latency"] = 50
    held_out = probewise.schedule(log, "co").held_out
    assert (held_out["price"], held_out["wait"]) == pytest.approx((2, 4))


def test_a_log_may_use_the_words_of_the_table_or_give_latencies_as_costs():
    expected = probewise.schedule(log_of()).starts
    words = log_of().rename(columns={"box": "source", "probe_cost": "price"})
    assert probewise.schedule(words.drop(columns="cost")).starts == expected
    wide = log_of().pivot(index="scenario", columns="box", values="latency").reset_index()
    assert probewise.schedule(wide, latency_column="cost", probe_cost=1).starts == expected
    with pytest.raises(InputError, match="--latency-column cost"):
        probewise.schedule(wide, probe_cost=1)


def test_a_query_that_never_ended_lasts_until_the_timeout():
    log = log_of(4).query("box == 'origin'").assign(cost=[0, 0, 0, np.inf])
    log["latency"] = [1, 1, 2, np.inf]
    for untimed in (log, log.assign(latency=[1, 1, 2, np.nan])):
        with pytest.raises(InputError, match="with --timeout"):
            probewise.schedule(untimed)
        assert probewise.schedule(untimed, timeout=8).wait == pytest.approx(3)


@pytest.mark.parametrize(("latency", "message"), [(0, "positive"), (np.nan, "no latency")])
@pytest.mark.filterwarnings("ignore:The latency is blank")
def test_a_bad_latency_in_a_log_is_named(latency, message):
    log = log_of(4)
    log.loc[log["box"] == "twin", "latency"] = latency
    with pytest.raises(InputError, match=f"Scenario '0', source 'twin'.*{message}"):
        probewise.schedule(log)


@pytest.mark.filterwarnings("ignore:Read as a pass-or-fail log")
def test_verdicts_in_a_log_without_costs_are_read_or_pointed_out():
    log = log_of(4).query("box == 'origin'").drop(columns="cost")
    assert probewise.schedule(log.assign(success=[True, True, True, False])).chance == 0.75
    assert probewise.schedule(log.assign(success=[1, 0, 1, 0])).chance == 0.5
    with pytest.raises(InputError, match="--success-column 'status'"):
        probewise.schedule(log.assign(status=[200, 200, 200, 500]))


def test_many_items_from_a_log_rest_on_estimates_and_say_so():
    with pytest.warns(DataWarning, match="independent"):
        result = probewise.schedule(log_of(), items=2)
    assert (result.held_out, result.guarantee, len(result.starts)) == (None, None, 3)


def test_a_price_limit_is_met_by_mixing_two_schedules():
    result = probewise.schedule(log_of(), max_price=1.1)
    assert (result.price, result.wait) == pytest.approx((1.1, (2.8 + 1.6) / 2))
    assert result.alternative["share"] == pytest.approx(0.5)
    with pytest.raises(InputError, match="Raise --max-price"):
        probewise.schedule(log_of(), max_price=0.9)


def test_a_run_on_a_log_is_printed_drawn_and_tracked(cli, tmp_path, tracking_uri):
    from mlflow import MlflowClient

    log_of().to_csv("log.csv", index=False)
    flags = "--timeline", "t.svg", "--plot", "p.png", "--out", "s.json"
    output = cli("schedule", "log.csv", "--tracking-uri", tracking_uri, *flags).stdout
    assert "50 held-out scenarios" in output
    assert "second request at p95" in output
    assert "origin" in (tmp_path / "t.svg").read_text()
    saved = probewise.load_schedule("s.json")
    waits, prices = ([point[key] for point in saved.tradeoff] for key in ("wait", "price"))
    assert (waits, prices) == (sorted(waits, reverse=True), sorted(prices))
    assert waits[0] > waits[-1]
    client = MlflowClient(tracking_uri)
    (run,) = client.search_runs([client.get_experiment_by_name("probewise").experiment_id])
    assert run.data.metrics["held_out.mean"] == pytest.approx(saved.held_out["mean"])
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert artifacts == {"schedule.json", "t.svg", "p.png"}
