"""Each learner finds the structure that it is made for, and nothing where there is none."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from probewise.features.reservation import reservation_values
from probewise.learners.search.methods import baselines
from probewise.learners.search.methods.local_search import local_search
from probewise.learners.search.methods.slices import Timings
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.settings import Settings
from probewise.learners.search.stopping import thresholds, unlimited
from probewise.learners.search.training import learn_policy
from probewise.policies.search.plans import Branch
from tests.learners.search import logs
from tests.learners.search.kinds import log_for, policy_of, searched
from tests.learners.search.logs import problem_of


def mean_total(policy, table):
    found = replay(policy, table).totals
    return found[np.isfinite(found)].mean()


def learned(table, **settings):
    return learn_policy(table, Settings(**settings))


def best_adaptive(costs, prices, opened=(), best=np.inf):
    """The optimum over all policies, for equally likely scenarios that agree on ``opened``."""
    options = [best]
    for box in set(range(costs.shape[1])) - set(opened):
        values, counts = np.unique(costs[:, box], return_counts=True)
        after = [
            best_adaptive(costs[costs[:, box] == v], prices, (*opened, box), min(best, v))
            for v in values
        ]
        options.append(prices[box] + np.average(after, weights=counts))
    return min(options)


def test_reservation_values_solve_their_equation():
    problem = problem_of([[0, 4, np.inf], [10, 4, np.inf]], [1, 0, 1])
    assert reservation_values(problem).tolist() == [2, 4, np.inf]


@pytest.mark.parametrize("seed", range(5))
def test_weitzman_is_optimal_on_independent_boxes(seed):
    rng = np.random.default_rng(seed)
    costs = np.array(list(itertools.product(*rng.uniform(0, 20, (4, 2)))))
    prices = rng.uniform(0.1, 3, 4)
    problem = problem_of(costs, prices)
    optimum = best_adaptive(costs, prices)
    assert totals(baselines.weitzman(problem), problem).mean() == pytest.approx(optimum)


def test_baselines_on_boxes_that_move_together():
    problem = problem_of([[0, 0.5, 0.5], [30, 30.5, 30.5]])
    means = {n: totals(fit(problem), problem).mean() for n, fit in baselines.BASELINES.items()}
    assert means == {
        "best-single": 16,
        "probe-all": 18,
        "first-answer": 16,
        "fixed-set": 16,
        "weitzman": 17,
        "correlated-weitzman": 16,
    }


@pytest.mark.parametrize("name", baselines.BASELINES)
def test_without_a_give_up_cost_a_baseline_goes_on_to_an_answer(name):
    plan = baselines.BASELINES[name](problem_of([[0, 5, 9], [1, 5, 9]]))
    assert totals(plan, problem_of([[np.inf, np.inf, 7]])).tolist() == [10]


def test_local_search_reaches_the_best_order_where_greedy_does_not():
    greedy_losses = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        costs = rng.integers(0, 12, (6, 5)) + rng.integers(0, 8, (6, 1))
        problem = problem_of(np.tile(costs, (100, 1)), rng.uniform(0.3, 2, 5))

        def value(order, problem=problem):
            return totals(thresholds(problem, unlimited(order)), problem).mean()

        best = min(map(value, itertools.permutations(range(5))))
        assert value(local_search(problem)) <= 1.02 * best
        greedy_losses.append(totals(baselines.correlated_weitzman(problem), problem).mean() / best)
    assert max(greedy_losses) > 1.05


@pytest.mark.parametrize("learner", ["tree", "neighbours"])
def test_an_adaptive_learner_follows_the_signpost(learner):
    train, test = logs.signposted(400, 0), logs.signposted(400, 1)
    # Reading the sign and then probing the one right box would total 1.135.
    assert mean_total(learned(train, learner=learner), test) < 1.3
    assert mean_total(learned(train, learner="correlated-weitzman"), test) > 2.4


def test_auto_finds_a_signpost_that_costs_as_much_as_any_probe():
    cheap = np.random.default_rng(0).integers(6, size=400)
    costs = np.column_stack([np.where(np.arange(6) == cheap[:, None], 0, 20), 30.0 + cheap])
    assert mean_total(learned(logs.table_of(costs)), logs.table_of(costs)) == 2


def test_the_tree_is_one_order_on_thin_data():
    assert learned(logs.signposted(30, 0), learner="tree").order is not None


def test_a_tree_cuts_between_kinds_of_scenario_and_nowhere_else():
    plan = learned(logs.signposted(120, 0), learner="tree").plan
    assert sorted(int(branch.cut) for branch in plan.find(Branch)) == [6, 7, 8]


def test_a_tree_gains_where_costs_differ_smoothly_and_is_an_order_on_noise():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(5000, 2)) @ rng.normal(size=(2, 10))
    costs = 30 * np.exp(0.5 * shared + 0.3 * rng.normal(size=shared.shape))
    train, test = logs.table_of(costs[:500]), logs.table_of(costs[500:])
    order = learned(train, learner="local-search", stopping="threshold")
    assert mean_total(learned(train, learner="tree"), test) < mean_total(order, test) - 0.1
    assert learned(logs.independent(300, 0), learner="tree").order is not None


def test_a_few_jittered_copies_cover_the_noise_evenly():
    problem = problem_of(np.zeros((50, 2)), np.r_[[[1e6, 1e6]], np.ones((49, 2))])
    times = Timings.of(problem, 1.0, np.random.default_rng(0), 4).problem.prices.reshape(4, 50, 2)
    assert ((times[:, 1:] < 1).sum(axis=0) == 2).all()


def test_slices_cut_off_and_retry_from_scratch():
    """Box 0 is quick on most; box 1 is quick on most of the rest; box 0 ends all in time."""
    times = np.repeat([[1, 90], [30, 1], [30, 90]], [60, 30, 10], axis=0)
    table = logs.table_of(np.where(times < 90, 0, np.inf), times)
    policy = learned(table, learner="slices", interruptible=True, give_up_cost=900)
    (first, limit), (second, _), (third, longer) = policy.plan.steps[:3]
    assert (first, second, third) == (0, 1, 0)
    assert 1 <= limit < 2
    assert longer is None
    assert mean_total(policy, table) < 1.2 * (0.6 * 1 + 0.3 * 2 + 0.1 * 32)


def test_no_limit_passes_the_log_s_own_time_out():
    plan = policy_of("context").plan
    limits = [limit for _, limit in plan.reach]
    assert None not in limits
    assert max(limits) <= 100


def test_slices_without_a_give_up_cost_end_with_every_box_unlimited():
    slow = logs.table_of([[np.inf, np.inf, 0]], 1e5)
    assert searched(policy_of("slices"), slow, 0).choice == "b02"


def test_context_picks_the_solver_and_falls_back_without_one():
    policy, test = policy_of("context"), log_for("context", 600)
    solved = test.take(np.flatnonzero(np.isfinite(test.costs).any(axis=1)))
    blind = replace(solved, context=None)
    assert mean_total(policy, solved) < 0.6 * mean_total(policy, blind)
    fallback = replace(policy, plan=policy.plan.fallback)
    assert replay(policy, blind).totals.tolist() == replay(fallback, solved).totals.tolist()
    for context in {}, {"unknown": 1}, {"size": None}:
        assert policy.start(context).next_probe() == fallback.start().next_probe()
    assert policy.start({"family": "dense", "size": 200}).next_probe().box == "b02"
    odd = policy.run(
        lambda probe: 0 if probe.box == "b02" else None, {"family": "new", "size": 200}
    )
    assert odd.choice == "b02"
    assert policy.start({"family": "sparse"}).next_probe().box == "b00"


@pytest.mark.parametrize(
    ("options", "learner", "candidate"),
    [
        ({}, "local-search", "local-search + ski-rental"),
        ({}, "lp-spa", "lp-spa + ski-rental"),
        ({}, "neighbours", "neighbours (wide)"),
        ({"budget": 2}, "knapsack", "knapsack + threshold"),
        ({"k": 2}, "lp-k-cover", "lp-k-cover + threshold"),
    ],
)
def test_what_auto_leaves_out_is_tried_when_asked_for_by_name(options, learner, candidate):
    def tried(**settings):
        selection = learned(logs.independent(30, 0), **options, **settings).training["selection"]
        return {each["name"] for each in selection["candidates"]}

    assert candidate in tried(learner=learner) - tried()
