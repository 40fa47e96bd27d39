"""What changes once a log is longer than a sample, or than a search's window."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import probewise
from probewise.learners.search.methods.multiway import multiway_tree
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_orders, learn_policy
from probewise.policies.search.plans import Order
from tests.learners.search import logs
from tests.learners.search.kinds import searched


def factored(size, seed):
    loadings, rng = np.random.default_rng(0).normal(size=(3, 16)), np.random.default_rng(seed)
    shared = rng.normal(size=(size, 3)) @ loadings
    costs = 30 * np.exp(0.5 * shared + 0.3 * rng.normal(size=shared.shape))
    return logs.table_of(np.where(rng.random(costs.shape) < 0.02, np.inf, costs))


@cache
def grown():
    return probewise.learn(factored(90_000, 1))


@pytest.mark.slow
def test_a_long_log_buys_a_better_tree_unless_the_sample_is_capped():
    capped, new = probewise.learn(factored(90_000, 1), max_scenarios=20_000), factored(40_000, 2)
    assert (grown().learner, grown().training["scenarios_used"]) == ("tree", 90_000)
    assert capped.training["scenarios_used"] == 20_000
    assert probewise.evaluate(grown(), new, against=capped).saving.low > 0


def test_just_above_the_sample_neighbours_still_win_where_scenarios_come_in_kinds():
    rng = np.random.default_rng(0)
    costs = rng.lognormal(size=(100, 20))[rng.integers(100, size=25_000)]
    log = logs.table_of(costs * rng.lognormal(0, 0.05, costs.shape), 0.02)
    found = probewise.learn(log, time_budget=1e3).training["selection"]
    assert found["winner"].startswith("neighbours")
    assert not any("fitted" in each["name"] for each in found["candidates"])


def test_the_final_orders_of_a_long_log_see_its_latest_scenarios():
    costs = np.random.default_rng(0).random((25_000, 3)) + 5
    costs[:10_000, 0] -= 5
    costs[10_000:, 1] -= 5
    log = logs.table_of(costs, times=np.arange(25_000.0))
    whole, earliest = learn_orders(log, Settings())["local-search"]
    assert (whole[0], earliest[0]) == (1, 0)


@pytest.mark.slow
def test_a_large_tree_is_summed_up_and_searches_as_it_replays(tmp_path):
    grown().save(tmp_path / "policy.json")
    policy, new = probewise.load(tmp_path / "policy.json"), factored(200, 3)
    assert [searched(policy, new, row).total for row in range(200)] == replay(
        policy, new
    ).totals.tolist()
    assert "paths" in policy.explain()
    assert len(policy.explain().splitlines()) < 5 < len(policy.explain(all=True).splitlines())
    assert policy.run(lambda probe: 5 if probe.box == "b15" else None).choice is not None


@pytest.mark.slow
def test_the_number_of_threads_changes_nothing(monkeypatch):
    together = grown()
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert learn_policy(factored(90_000, 1), Settings()).plan == together.plan


def test_it_finds_a_signpost_and_grows_nothing_of_worth_on_independent_boxes():
    def problem(table):
        return logs.problem_of(table.costs, table.prices)

    plan = multiway_tree(problem(logs.signposted(8000, 0)), [1, 2, 3, 4, 0], 0)
    assert totals(plan, problem(logs.signposted(2000, 1))).mean() < 1.45  # No order has under 2.5.
    train, new = (logs.independent(size, size) for size in (20_000, 30_000))
    best = probewise.learn(train, learner="weitzman").plan
    assert isinstance(best, Order)
    plan = multiway_tree(problem(train), [box for box, _ in best.steps], 0)
    assert totals(plan, problem(new)).mean() < 1.015 * totals(best, problem(new)).mean()


@pytest.mark.parametrize("options", [{}, {"k": 2, "give_up_cost": 12}, {"budget": 2}])
def test_neighbours_in_a_window_search_as_they_replay(options):
    train, new = (replace(logs.messy(size, size), context=None) for size in (1500, 100))
    policy = probewise.learn(train, learner="neighbours", **options)
    assert 0 < policy.plan.nearest < policy.plan.window < 1500
    assert [searched(policy, new, row).total for row in range(100)] == replay(
        policy, new
    ).totals.tolist()
