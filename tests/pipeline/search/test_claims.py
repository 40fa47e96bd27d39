"""What a run claims, in worlds whose truth is known. benchmarks.claims is the full audit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.claims import repeat
from benchmarks.worlds import WORLDS

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


@pytest.mark.parametrize("world", ["outages", "rare-failures", "cut-offs", "groups", "blanks"])
def test_a_slice_of_the_audit_finds_no_false_claim(world):
    for found in (repeat(world, 100, seed) for seed in range(3)):
        assert (found.covered, found.false_claim, found.worse) == (True, False, False)


def test_a_large_saving_is_claimed_and_promoted():
    found = repeat("cut-offs", 1000, 1)
    assert (found.large_claimed, found.promoted, found.worse) == (True, True, False)


def test_the_interval_allows_for_give_ups_that_the_log_lacks():
    log = WORLDS["outages"].log(np.random.default_rng(0), 200)
    calm = log[log.groupby("scenario").cost.transform("min") < np.inf]
    policy = probewise.learn(calm, give_up_cost=500, learner="weitzman")
    with warnings.catch_warnings(action="ignore"):
        found = probewise.evaluate(policy, calm)
    assert found.gave_up == 0
    assert found.high > 0.99 * found.mean + 0.01 * 503
    assert found.assumptions[0].startswith("Giving up counts as 500")


@pytest.mark.parametrize("settings", [{"learner": "weitzman"}, {"learner": "fixed-set", "k": 2}])
def test_the_share_that_gives_up_is_that_of_real_searches(tmp_path, settings):
    rng = np.random.default_rng(4)
    costs = np.where(rng.random((200, 3)) < 0.4, np.inf, rng.choice([1, 5, 30, 40], (200, 3)))
    log = pd.DataFrame(costs, columns=list("abc")).assign(scenario=range(200), time=range(200))
    result = probewise.run(log, tmp_path, probe_cost=1, give_up_cost=30, **settings)
    searches = [
        result.policy.run(lambda probe, row=row: row[probe.box])
        for row in log.tail(50).to_dict("records")
    ]
    share = np.mean([len(search.choices) < result.policy.k for search in searches])
    assert 0 < share == pytest.approx(result.metrics["held_out"]["gave_up"])
    assert result.metrics["baselines_gave_up"][settings["learner"]] == pytest.approx(share)


def test_a_run_says_how_many_scenarios_it_left_out_to_keep_time_order(tmp_path):
    log = WORLDS["drift"].log(np.random.default_rng(0), 200)
    with pytest.warns(probewise.DataWarning, match="Groups overlap in time"):
        result = probewise.run(log.assign(group=log.scenario % 20), tmp_path, learner="weitzman")
    data = result.metrics["data"]
    assert data["left_out"] == 200 - data["training"] - data["held_out"] > 0
    assert probewise.report(tmp_path).metrics["data"] == data


@pytest.mark.parametrize("world", ["failover-in-time", "slow-spells-in-time"])
def test_the_interval_of_evaluate_covers_when_spells_last(world):
    world, rng = WORLDS[world], np.random.default_rng(0)
    policy = probewise.learn(world.fresh(rng, 2000), learner="weitzman", **world.learning)
    truth = probewise.evaluate(policy, world.fresh(rng, 20_000)).mean
    found = [probewise.evaluate(policy, world.log(rng, 500)) for _ in range(50)]
    assert sum(each.low <= truth <= each.high for each in found) >= 45


def test_the_interval_allows_for_an_outage_of_the_one_box_that_never_had_one(tmp_path):
    turns = np.arange(400)[:, None]
    down = turns // 50 == [99, 1, 3, 6]
    log = pd.DataFrame(np.where(down, np.inf, 0), columns=list("abcd")).assign(time=turns)
    held_out = probewise.run(log, tmp_path, probe_cost=1, give_up_cost=6).metrics["held_out"]
    # In another log of this length, the first box might well be down for a quarter of the time.
    assert held_out["mean"] == 1 and held_out["high"] > 1.25
