import math
from dataclasses import replace

import numpy as np
import pytest

from probewise import InputError
from probewise.features.clusters import Clusters
from probewise.learners.search.cross_validation import HeldOutTotals, Scores
from probewise.learners.search.method import Method
from probewise.learners.search.registry import LEARNERS
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.sampling import Material, training_sample
from probewise.learners.search.settings import STOPPING, Settings
from probewise.learners.search.training import learn_orders, learn_policy
from tests.learners.search import logs
from tests.learners.search.kinds import searched
from tests.learners.search.logs import table_of


def test_auto_is_as_good_as_weitzman_on_independent_boxes():
    train, test = logs.independent(600, 0), logs.independent(20_000, 1)
    auto, weitzman = (
        replay(learn_policy(train, Settings(learner=name)), test).totals.mean()
        for name in ("auto", "weitzman")
    )
    assert auto <= 1.02 * weitzman


def test_auto_claims_no_gain_on_noise():
    rng = np.random.default_rng(0)
    noise = replace(table_of(rng.random((150, 5)), 0.05), context=logs.solvers(150, 0).context)
    policy = learn_policy(noise, Settings())
    assert policy.order is not None
    assert "interval" not in policy.training["selection"]["summary"]


@pytest.mark.parametrize(("rule", "replaces"), [("threshold", True), ("fitted", False)])
def test_only_a_plan_as_simple_as_a_baseline_wins_by_a_gain_within_noise(rule, replaces):
    asked = Method("local-search", Settings(), None, False, 100)
    baseline, rival = asked.candidates_of("weitzman")[0], asked.ordered(rule)
    totals = {baseline.name: np.full(100, 5.0), rival.name: np.tile([3.99, 6.0], 50)}
    trials = {
        name: HeldOutTotals(each, np.zeros(100), np.zeros(3)) for name, each in totals.items()
    }
    scores = Scores([baseline, rival], trials, np.ones(100), Clusters())
    assert scores.winner() is (rival if replaces else baseline)
    assert "interval" not in scores.report(scores.winner(), 1.0, None)["summary"]


def test_auto_says_what_won_and_by_how_much_in_the_user_s_sign():
    rewards = replace(logs.signposted(200, 0), maximize=True)
    selection = learn_policy(rewards, Settings()).training["selection"]
    rows = {row["name"]: row for row in selection["candidates"]}
    winner = rows[selection["winner"]]
    assert winner["mean"] == pytest.approx(-1.135, abs=0.1)
    assert winner["gain"] == pytest.approx(winner["mean"] - rows[selection["reference"]]["mean"])
    assert winner["gain"] > 1
    assert {"lp-spa + threshold", "fixed-set", "correlated-weitzman", "tree"} <= set(rows)


def test_remembering_a_group_wins_only_if_groups_are_ignored():
    """Each of 30 scenarios is logged five times, so a plain split tests on what it trained on."""
    rng = np.random.default_rng(0)
    costs = np.column_stack([5 + rng.random(30), 10 * rng.random((30, 7))]).repeat(5, axis=0)
    table = table_of(costs, [0.001] + [0.5] * 7)
    grouped = replace(table, groups=np.arange(30).repeat(5))

    def score(log):
        rows = learn_policy(log, Settings(learner="neighbours")).training["selection"]
        return rows["candidates"][0]["mean"]

    assert score(table) < score(grouped) - 0.3


def test_folds_never_train_on_the_future():
    table = table_of(np.arange(100.0)[:, None] + [0, 1], times=np.arange(100.0))
    splits = Material.of(table, Settings()).splits
    assert len(splits) == 5
    assert all(train.costs.max() <= test.costs.min() for train, test in splits)


def test_a_time_budget_leaves_candidates_untried_and_still_gives_a_policy():
    policy = learn_policy(logs.signposted(100, 0), Settings(time_budget=1e-6))
    assert "tree" in policy.training["selection"]["out_of_time"]
    assert policy.order is not None


def test_the_two_stages_give_the_policy_of_one_call():
    table, settings = logs.independent(60, 0), Settings(learner="lp-spa")
    assert learn_policy(table, settings, learn_orders(table, settings)) == learn_policy(
        table, settings
    )


def test_sample_controls_cap_the_scenarios_and_state_the_epsilon():
    table = logs.independent(3000, 0)
    settings = Settings(learner="lp-spa", stopping="threshold", epsilon=0.5, max_scenarios=1000)
    facts = learn_policy(table, settings).training
    needed = math.ceil(25 * (math.log(720) + math.log(40)) / 0.5)
    assert (facts["scenarios"], facts["scenarios_used"]) == (3000, 1000)
    assert facts["lp_scenarios"] == needed
    assert facts["epsilon"] == pytest.approx(0.5, rel=0.01)
    assert learn_policy(table, replace(settings, epsilon=0.01)).training["epsilon"] > 0.35


def test_a_sample_keeps_a_heavy_scenario_and_its_share():
    table = replace(logs.independent(2000, 0), weights=np.r_[2000, np.ones(1999)])
    sample = training_sample(table, Settings(max_scenarios=200))
    assert sample.scenarios[0] == "0"
    assert sample.weights[0] / sample.weights.sum() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("costs", "prices", "give_up", "total"),
    [
        ([[3]], 1, None, 4),
        ([[3, 1]], 1, None, 2),
        ([[0, 9], [9, 0]], 1, None, 1.5),
        ([[5, 5]] * 30, 0, None, 5),
        ([[5, 6]] * 30, 1, 2, 2),
        ([[np.inf, np.inf]] * 30, 1, 7, 7),
        ([[-4, np.inf]] * 30, 1, None, -3),
    ],
)
@pytest.mark.parametrize("learner", ["auto", "tree", "slices", "lp-spa"])
def test_degenerate_logs_get_the_obvious_policy(costs, prices, give_up, total, learner):
    table = table_of(costs, prices)
    settings = Settings(
        give_up_cost=give_up, learner=learner, interruptible=learner in ("auto", "slices")
    )
    assert replay(learn_policy(table, settings), table).totals.mean() == pytest.approx(total)


@pytest.mark.parametrize("stopping", STOPPING)
def test_every_learner_takes_every_rule_and_finds_an_answer(stopping):
    table = logs.messy(12, 0)
    for learner, line in LEARNERS.items():
        if line.one is None or "memory" in line.one or not line.alone:  # These bring their own.
            continue
        if learner == "neighbours" and stopping in ("threshold", "ski-rental"):
            continue
        terms = {"interruptible": True, "budget": 50 if learner == "knapsack" else None}
        policy = learn_policy(table, Settings(learner=learner, stopping=stopping, **terms))
        for row in np.flatnonzero(np.isfinite(table.costs).any(axis=1)):
            assert searched(policy, table, row).choice is not None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learner": "best"}, "--learner .* one of auto"),
        ({"learner": "slices"}, "--interruptible"),
        ({"learner": "context"}, "--context"),
        ({"learner": "neighbours", "stopping": "threshold"}, "--stopping"),
        ({"give_up_cost": math.nan}, "--give-up-cost"),
        ({"time_budget": 0}, "--time-budget"),
        ({"seed": -1}, "--seed"),
        ({}, "No box answers"),
    ],
)
def test_bad_settings_name_their_flag(settings, message):
    costs = [[1, 2]] if settings else [[np.inf, np.inf]]
    with pytest.raises(InputError, match=message):
        learn_policy(table_of(costs), Settings(**settings))


def test_scenarios_that_no_box_serves_do_not_dilute_the_cross_validated_means():
    table = table_of([[100, 100], [np.inf, np.inf]] * 15, groups=np.arange(30) // 3)
    rows = learn_policy(table, Settings()).training["selection"]["candidates"]
    assert rows[0]["mean"] == pytest.approx(101)


def test_candidates_tie_if_no_box_serves_any_later_scenario():
    table = table_of([[1, 2]] * 5 + [[np.inf, np.inf]] * 25, times=np.arange(30.0))
    assert learn_policy(table, Settings()).order == ["b00", "b01"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_context_does_no_harm_where_giving_up_beats_every_box():
    table = logs.solvers(12, 0)
    policy = learn_policy(table, Settings(give_up_cost=-3, learner="context"))
    assert (replay(policy, table).totals == -3).all()
