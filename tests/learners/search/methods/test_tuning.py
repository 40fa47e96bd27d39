"""A neighbours plan that has won tries other settings on its own scenarios."""

import json
from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise.learners.search.methods.neighbours import neighbours, tuned
from probewise.learners.search.replay.plans import totals
from tests.learners.search import logs
from tests.learners.search.replay.test_plans import assert_batch_equals_searches


def noisy(size, seed):
    """Costs with so much noise of their own that a neighbour's best says little about ours."""
    loadings, rng = np.random.default_rng(0).normal(size=(2, 20)), np.random.default_rng(seed)
    shared = rng.normal(size=(size, 2)) @ loadings
    return 50 * np.exp(0.4 * shared + 0.5 * rng.normal(size=shared.shape))


def test_tuning_gains_on_new_scenarios():
    train, fresh = logs.problem_of(noisy(800, 1)), logs.problem_of(noisy(10_000, 2))
    plan = neighbours(train, 0.5, False)
    gains = totals(plan, fresh) - totals(tuned(plan, train), fresh)
    assert gains.mean() > 4 * gains.std() / np.sqrt(len(gains)) > 0


def test_it_takes_roots_where_a_wild_cost_hides_which_kind_a_scenario_is_of():
    rng = np.random.default_rng(0)
    costs = rng.uniform(1, 30, (60, 20))[rng.integers(60, size=6000)]
    costs += rng.normal(0, 0.05, costs.shape) + 30 * (rng.random(costs.shape) < 0.25)
    train, fresh = (logs.problem_of(part, 0.2) for part in (costs[:1000], costs[1000:]))
    plan = tuned(neighbours(train, 0.5, False), train)
    gains = totals(replace(plan, roots=False), fresh) - totals(plan, fresh)
    assert gains.mean() > 4 * gains.std() / np.sqrt(len(gains)) > 0


def test_copies_in_a_group_do_not_vouch_for_each_other():
    copies = logs.problem_of(np.repeat(noisy(250, 1), 4, axis=0))
    grouped = replace(copies, groups=np.repeat(np.arange(250), 4))
    plan = neighbours(copies, 0.5, False)
    assert tuned(plan, copies).count < plan.count <= tuned(plan, grouped).count


def test_the_winner_is_tuned_unless_time_is_short():
    log = logs.table_of(noisy(800, 1))
    plans = [probewise.learn(log, learner="neighbours", time_budget=s).plan for s in (None, 1e3)]
    assert plans[0] == tuned(plans[1], logs.problem_of(log.costs)) != plans[1]


@pytest.mark.parametrize("options", [{}, {"k": 2, "give_up_cost": 12}])
@pytest.mark.parametrize(
    "change", [{"discount": 3}, {"emphasis": 30}, {"pull": 0.6}, {"roots": True}]
)
def test_each_setting_is_stored_and_searches_as_it_replays(tmp_path, options, change):
    train, new = (replace(logs.messy(size, size), context=None) for size in (80, 100))
    usual = probewise.learn(train, learner="neighbours", **options)
    replace(usual, plan=replace(usual.plan, **change)).save(tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 3
    policy = probewise.load(tmp_path / "policy.json")
    assert probewise.evaluate(policy, new).mean != probewise.evaluate(usual, new).mean
    assert_batch_equals_searches(policy, new)
