"""The batch form of every plan does what the step-by-step search does."""

from dataclasses import replace

import numpy as np
import pytest

from probewise import evaluate, load_policy
from probewise.learners.search.replay.outcomes import replay, scenario_seeds
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from probewise.policies.search.context import Feature
from probewise.policies.search.plans import Mixture, Part
from tests.learners.search import logs
from tests.learners.search.kinds import KINDS, log_for, policy_of, searched
from tests.policies.search import test_timed


def assert_batch_equals_searches(policy, table):
    outcomes = replay(policy, table, seed=3, trace=True)
    for row, seed in enumerate(scenario_seeds(table, 3).tolist()):
        search = searched(policy, table, row, seed)
        steps = [(policy.boxes[p.box], p.limit) for p in outcomes.trace if row in p.rows]
        assert [(probe.box, probe.limit) for probe in search.probes] == steps
        if "random" not in policy.plan.traits:
            assert policy.sign * search.total == pytest.approx(outcomes.totals[row])
            assert len(steps) == outcomes.probes[row]


@pytest.mark.parametrize("kind", KINDS)
def test_batch_equals_search_after_saving_and_loading(kind, tmp_path):
    policy = policy_of(kind)
    assert policy.plan.traits - {"stopping"} == set(KINDS[kind][2].split())
    policy.save(tmp_path / "policy.json")
    loaded = load_policy(tmp_path / "policy.json")
    assert loaded == policy
    assert_batch_equals_searches(loaded, log_for(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_batch_equals_search_far_from_the_training_data(kind):
    table, rng = log_for(kind), np.random.default_rng(0)
    costs = table.costs + rng.choice([0, 0, -1e9, 1e9, np.inf], table.costs.shape)
    prices = table.prices * rng.choice([0, 1, 1e6], costs.shape)
    assert_batch_equals_searches(policy_of(kind), replace(table, costs=costs, prices=prices))


@pytest.mark.parametrize(
    "settings",
    [
        {"learner": "neighbours", "give_up_cost": -4},
        {"learner": "context", "give_up_cost": -6},
        {"learner": "context", "stopping": "ski-rental", "interruptible": True},
        {"learner": "context", "k": 2},
        {"learner": "neighbours", "k": 3},
        {"learner": "lp-k-cover", "stopping": "fitted", "k": 2, "give_up_cost": -9},
        {"learner": "slices", "stopping": "fitted", "interruptible": True},
    ],
)
def test_batch_equals_search_on_rewards(settings):
    train, test = (replace(logs.messy(40, seed), maximize=True) for seed in (4, 5))
    assert_batch_equals_searches(learn_policy(train, Settings(**settings)), test)


@pytest.mark.parametrize("kind", ["ski-rental", "ski-tree", "graph"])
def test_a_randomised_rule_is_reported_as_its_mean_over_draws(kind):
    policy, table = policy_of(kind), log_for(kind, 6)
    exact = replay(policy, table).totals
    for row in range(len(table)):
        draws = [searched(policy, table, row, seed).total for seed in range(600)]
        assert np.mean(draws) == pytest.approx(exact[row], abs=4 * np.std(draws) / 24 + 1e-9)


def test_boxes_are_matched_by_name_and_a_missing_one_fails_at_its_mean_price():
    policy = learn_policy(logs.table_of([[0, 9], [9, 0], [0, 9]], 2), Settings(learner="weitzman"))
    assert policy.order == ["b00", "b01"]
    other = replace(logs.table_of([[4, 0]], 1), boxes=("b01", "new"))
    assert replay(policy, other).totals.tolist() == [2 + 1 + 4]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "random" not in KINDS[kind][2]])
def test_the_compiled_walk_equals_the_general_one(kind):
    table, policy = log_for(kind, 1000), policy_of(kind)
    table = replace(table, costs=np.ascontiguousarray(table.costs.round()))  # So that boxes tie.
    compiled, general = replay(policy, table), replay(policy, table, trace=True)
    for name in "costs", "paid", "probes", "gave_up", "choices":
        assert np.array_equal(getattr(compiled, name), getattr(general, name))


def test_searches_by_the_clock_pay_for_a_context_that_the_log_prices():
    hedge = test_timed.policy_of(delay=5)
    policy = replace(hedge, plan=Mixture((Part(1.0, hedge.plan),)), features=(Feature("size"),))
    cells = {"cost": 0, "latency": 1, "probe_cost": 1}
    log = [{"scenario": n, "box": box, "size": n, **cells} for n in range(20) for box in "abc"]
    assert evaluate(policy, log, context_columns=["size"], context_cost=0.5).paid == 1.5
