"""No plan gives up while an untried box might serve, unless the log shows that not to pay."""

import numpy as np
import pytest

from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from tests.learners.search import logs
from tests.learners.search.logs import table_of


def only_each_box_answers(table, price=1.0):
    width = len(table.boxes)
    costs = np.where(np.eye(width), 5.0, np.inf)
    return table_of(costs, price)


def with_outages(count, outages):
    """The first box is always best, and fails only when all do."""
    costs = np.random.default_rng(0).uniform([0, 6, 6], [2, 9, 9], (count, 3))
    costs[:outages] = np.inf
    return table_of(costs)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"learner": "local-search", "stopping": "threshold"},
        {"learner": "local-search", "stopping": "fitted"},
        {"learner": "tree"},
        {"learner": "neighbours"},
    ],
)
def test_a_few_outages_do_not_teach_a_plan_to_give_up(settings):
    table = with_outages(120, 4)
    policy = learn_policy(table, Settings(give_up_cost=500, **settings))
    assert not replay(policy, only_each_box_answers(table)).gave_up.any()
    assert replay(policy, with_outages(50, 0)).probes.max() == 1


def test_many_outages_do_where_giving_up_is_cheap():
    policy = learn_policy(with_outages(300, 100), Settings(give_up_cost=30))
    assert replay(policy, with_outages(5, 5)).probes.tolist() == [1] * 5


def test_several_boxes_keep_their_safeguards():
    costs = np.random.default_rng(0).uniform([0, 0, 6, 6], [2, 2, 9, 9], (120, 4))
    costs[:4] = np.inf
    policy = learn_policy(table_of(costs), Settings(give_up_cost=500, k=2, learner="local-search"))
    assert replay(policy, table_of([[np.inf, np.inf, 7, 8]])).costs.tolist() == [15]


@pytest.mark.parametrize("stopping", ["threshold", "fitted", "ski-rental"])
def test_time_slices_end_by_running_every_box_uncut(stopping):
    table = table_of(np.zeros((80, 3)), np.random.default_rng(0).lognormal(1, 2, (80, 3)))
    settings = Settings(give_up_cost=1e9, learner="slices", stopping=stopping, interruptible=True)
    policy = learn_policy(table, settings)
    assert "limits" in policy.plan.traits
    assert replay(policy, only_each_box_answers(table, price=1e4)).gave_up.max() < 1e-3


def test_time_slices_drop_what_many_time_outs_show_not_to_pay():
    table = logs.solvers(600, 0, context=False)
    policy = learn_policy(table, Settings(give_up_cost=1000, learner="slices", interruptible=True))
    hopeless = table_of(np.full((1, 3), np.inf), 100)
    assert replay(policy, hopeless).paid[0] < 100


def test_on_a_short_log_many_safeguards_together_cost_no_more_than_one_mishap():
    """Each of twenty solvers, alone, is worth running out on the five unsolved instances."""
    times = np.random.default_rng(0).uniform(1, 2, (100, 20))
    times[:5] = 100
    table = table_of(np.where(times < 100, 0, np.inf), times)
    policy = learn_policy(table, Settings(give_up_cost=1000, learner="slices", interruptible=True))
    assert 100 < replay(policy, table).paid[0] < 250
