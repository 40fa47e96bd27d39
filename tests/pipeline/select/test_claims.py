"""What select reports, against worlds whose truth is known."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def log_of(values, **columns):
    frame = pd.DataFrame(values).rename(columns=dict(enumerate("abcd")))
    return frame.assign(scenario=range(len(frame)), **columns)


def outages(seed, copies):
    """One box that costs 1 to 3, and fails on 2% of 100 days. A day is logged ``copies`` times."""
    rng = np.random.default_rng(seed)
    days = np.where(rng.random(100) < 0.02, np.inf, rng.uniform(1, 3, 100))
    return log_of(np.repeat(days, copies), group=np.repeat(np.arange(100), copies))


@pytest.mark.parametrize("copies", [1, 10])
def test_intervals_cover_a_rare_dear_failure(copies):
    covered = np.zeros(2)
    for seed in range(30):
        log = outages(seed, copies)
        plan = probewise.select(log, "min", 1, probe_cost=1, give_up_cost=1000)
        for place, found in enumerate([plan.held_out, plan.evaluate(log[: 20 * copies])]):
            covered[place] += found.low <= 0.98 * 2 + 20 <= found.high < 1000
    assert covered.min() >= 28


def test_intervals_allow_for_a_long_wait_that_only_training_saw():
    log = log_of([101.0, 101.0] + [1.0] * 98, time=range(100))
    chosen = probewise.select(log, "min", 1, probe_cost=1).held_out
    assert chosen.mean == 1
    assert 3 < chosen.high < 20


def later_changed(values, later):
    """The same first 75 scenarios, with the last 25 as they were and as ``later``."""
    first = np.tile(values, (100 // len(values), 1))
    return first, np.vstack([first[:75], np.tile(later, (25, 1))])


def test_held_out_prices_have_no_say_in_the_set_that_they_judge():
    log = log_of(np.tile([1, 5], (100, 1)), time=range(100))
    for prices in later_changed([[1, 1]], [9, 1]):
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            plan = probewise.select(log, "min", 1, probe_costs=log_of(prices))
        assert plan.held_out.probe == ("a",)
    assert plan.probe == ("b",)


def test_held_out_rewards_have_no_say_in_what_a_failure_counts_as_in_training():
    for values in later_changed([[10, 4], [10, 4], [10, 4], [np.inf, 4]], [np.inf, -100]):
        plan = probewise.select(log_of(values, time=range(100)), "max", 1, probe_cost=1)
        assert plan.held_out.probe == ("a",)
    assert plan.held_out.mean == -100  # The test itself counts a failure as the whole log does.


FAILING = log_of([[np.inf, 5], [1, 5], [1, 5], [1, 20]] * 25, time=range(100))


@pytest.mark.parametrize(
    ("objective", "options", "share"),
    [
        ("min", {"give_up_cost": 10}, 0.25),
        ("min", {"give_up_cost": 1.5}, 0.25),
        ("max", {"ignore_boxes": ["b"]}, 0.25),
        ("top-k", {"k": 2}, 1),
        ("min", {}, 0),
    ],
)
def test_a_mean_comes_with_the_share_that_ends_with_no_box(objective, options, share, tmp_path):
    plan = probewise.select(FAILING, objective, 1, probe_cost=1, frontier=True, **options)
    plan.save(tmp_path / "plan.json")
    for each in plan, probewise.load_selection(tmp_path / "plan.json"):
        (point,) = (point for point in each.frontier if point.budget == 1)
        shares = each.gave_up, each.evaluate(FAILING).gave_up, point.gave_up
        assert shares == pytest.approx([share] * 3)
        assert each.held_out.gave_up == point.held_out_gave_up == pytest.approx(share, abs=0.02)
        assert each.unserved == 0


def test_a_held_out_baseline_shows_the_scenarios_that_its_mean_leaves_out(cli):
    log_of([[np.inf, 5], [1, np.inf]] * 40, time=range(80)).to_csv("log.csv", index=False)
    command = (
        "select",
        "log.csv",
        "--objective=min",
        "--budget=2",
        "--probe-cost=1",
        "--no-tracking",
    )
    shares = json.loads(cli(*command, "--json").stdout)["held_out"]["baselines_gave_up"]
    assert shares == pytest.approx({"probe_nothing": 0.5, "probe_everything": 0})
    (row,) = (line for line in cli(*command).stdout.splitlines() if "Probe nothing" in line)
    assert row.split()[2:] == ["1", "50%", "1", "50%"]


def test_false_is_a_failed_probe_and_no_cost_of_zero():
    log = log_of([[1, 2], [2, 1]] * 4)
    plan = probewise.select(log, "min", 2, probe_cost=1)
    assert plan.decide({"a": False, "b": 7}) == "b"
    assert plan.decide({"a": 0.5, "b": np.True_}) == "b"
    assert plan.decide({"a": np.False_, "b": False}) is None
    with pytest.raises(InputError, match="Give a number"):
        probewise.select(log, "completion-time", 2, probe_cost=1).decide({"a": False, "b": False})


def test_rounding_noise_is_no_figure():
    boxes = {box: {-0.3: 0.25, 0.1: 0.75} for box in "abcdefghijklmn"}
    assert probewise.select(boxes, "max", 1, probe_cost=1).expected == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda log, x: probewise.select(log, "min", 1, probe_cost=1, give_up_cost=x).to_dict(),
        lambda log, x: probewise.select(log_of([[x, x], [x, 1]]), "top-k", 2, k=2, probe_cost=1),
    ],
)
def test_a_huge_number_gives_a_result_or_a_plain_refusal(call):
    assert call(FAILING, 1e99)
    with pytest.raises(InputError, match="too large"):
        call(FAILING, 1e300)
