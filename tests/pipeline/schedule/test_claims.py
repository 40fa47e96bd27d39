"""What schedule reports, against worlds whose truth is known."""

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
    covered = 0
    for seed in range(30):
        log = outages(seed, copies)
        held_out = probewise.schedule(
            log, "ll", reward=1000, probe_cost=1, latency_column="cost", timeout=5
        ).held_out
        covered += 0 < held_out["low"] <= 0.98 * (1000 - 2) - 0.02 * 5 - 1 <= held_out["high"]
    assert covered >= 28


def test_intervals_allow_for_a_long_wait_that_only_training_saw():
    log = log_of([101.0, 101.0] + [1.0] * 98, time=range(100))
    timed = probewise.schedule(log, probe_cost=0, latency_column="cost").held_out
    assert timed["mean"] == 1
    assert 3 < timed["high"] < 20


def later_changed(values, later):
    """The same first 75 scenarios, with the last 25 as they were and as ``later``."""
    first = np.tile(values, (100 // len(values), 1))
    return first, np.vstack([first[:75], np.tile(later, (25, 1))])


def test_held_out_latencies_have_no_say_in_how_long_a_failure_lasts_in_training():
    for values in later_changed([[1, 3], [1, 3], [1, 3], [np.inf, 3]], [1, 500]):
        with pytest.warns(DataWarning, match="give --timeout"):
            found = probewise.schedule(
                log_of(values, time=range(100)), probe_cost=0, latency_column="cost"
            )
    assert found.held_out["baselines"]["one_at_a_time"]["wait"] == 1  # Box a goes first.


FAILING = log_of([[np.inf, 5], [1, 5], [1, 5], [1, 20]] * 25, time=range(100))


def test_no_figure_rests_on_a_guess_at_how_long_a_failure_lasts(tmp_path):
    """Box a is quick and now and then fails, with no latency. Box b always answers."""
    options = {"probe_cost": 1, "latency_column": "cost"}
    with pytest.warns(DataWarning, match="no figures.*--timeout"):
        found = probewise.schedule(FAILING, **options, plot=tmp_path / "plot.svg")
    found.save(tmp_path / "plan.json")
    for each in found, probewise.load_schedule(tmp_path / "plan.json"):
        serial, tested = each.baselines["one_at_a_time"], each.held_out["baselines"]
        assert np.isnan([serial["expected"], serial["wait"], tested["one_at_a_time"]["mean"]]).all()
        assert "nan" not in each.explain()
    for timeout in 20, 2000:
        timed = probewise.schedule(FAILING, **options, timeout=timeout)
        assert (timed.starts, timed.expected) == (found.starts, found.expected)
        assert timed.baselines["all_at_once"] == found.baselines["all_at_once"]


@pytest.mark.parametrize(("failures", "wait"), [(2, 1.4), (10, np.nan)])
def test_a_hedge_has_no_figures_if_its_percentile_is_a_failure_of_unknown_length(failures, wait):
    log = log_of([[np.inf, 20]] * failures + [[1, 20]] * (100 - failures))
    with pytest.warns(DataWarning, match="no figures"):
        found = probewise.schedule(log, probe_cost=1, latency_column="cost")
    assert found.baselines["hedge_p95"]["wait"] == pytest.approx(wait, nan_ok=True)


def test_under_a_deadline_a_failure_with_no_latency_lasts_until_then():
    options = {"reward": 10, "deadline": 50, "probe_cost": 1, "latency_column": "cost"}
    assert probewise.schedule(log_of([1, 1, 1, np.inf]), "lt", **options).wait == (3 + 50) / 4
    serial = probewise.schedule(FAILING, "lt", **options).baselines["one_at_a_time"]
    assert (serial["chance"], serial["wait"]) == (1, 8.75)  # Box b goes first.


@pytest.mark.filterwarnings("ignore:A log does not say which items")
def test_many_items_are_refused_on_a_log_whose_sources_fail_together():
    options = {"items": 2, "timeout": 1, "probe_cost": 1, "latency_column": "cost"}
    apart = np.where(np.random.default_rng(0).random((400, 2)) < 0.5, np.inf, 1)
    assert probewise.schedule(log_of(apart), **options).chance == pytest.approx(0.75**2, abs=0.06)
    with pytest.raises(InputError, match="Leave out --items"):
        probewise.schedule(log_of(apart[:, [0, 0]]), **options)


def test_rounding_noise_is_no_figure():
    even = pd.DataFrame({"source": ["a"], "latency": 0.1, "price": 0.2, "p": 0.3})
    assert probewise.schedule(even, "ll").baselines["all_at_once"]["expected"] == 0


@pytest.mark.parametrize("name", ["reward", "time_cost", "timeout"])
def test_a_huge_number_gives_a_result_or_a_plain_refusal(name):
    options = {"probe_cost": 1, "latency_column": "cost", "timeout": 30}
    assert probewise.schedule(FAILING, "ll", **options | {name: 1e99})
    with pytest.raises(InputError, match="too large"):
        probewise.schedule(FAILING, "ll", **options | {name: 1e300})
