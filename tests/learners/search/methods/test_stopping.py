import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from probewise.learners.search.replay.plans import totals, walk
from probewise.learners.search.replay.states import Batch
from probewise.learners.search.stopping import fitted, ski_rental, thresholds, unlimited
from probewise.policies.search.plans import Order, Thresholds
from tests.learners.search import logs
from tests.learners.search.logs import problem_of

RATIO = math.e / (math.e - 1)


def hindsight(costs, prices):
    return (np.minimum.accumulate(costs, axis=1) + np.cumsum(prices)).min(axis=1)


@pytest.mark.parametrize("seed", range(10))
def test_ski_rental_keeps_its_ratio_where_every_fixed_stop_breaks_it(seed):
    """One scenario for each step at which a bargain appears, and one in which none does."""
    rng = np.random.default_rng(seed)
    prices = np.ones(40) if seed < 3 else rng.uniform(0.05, 2, 40)
    costs = np.where(np.arange(40) >= np.arange(1, 41)[:, None], 0, rng.uniform(12, 16))
    problem, steps = problem_of(costs, prices), unlimited(range(40))
    best = hindsight(costs, prices)
    assert (totals(ski_rental(problem, steps), problem) <= RATIO * best + 1e-9).all()
    for stop in range(1, 41):
        levels = (-math.inf,) * stop + (math.inf,) * (40 - stop)
        assert (totals(Order(steps, Thresholds(levels)), problem) > RATIO * best).any()


@pytest.mark.parametrize("give_up", [np.inf, 25])
def test_ski_rental_keeps_its_ratio_on_random_sequences(give_up):
    rng = np.random.default_rng(0)
    costs = np.where(rng.random((3000, 12)) < 0.2, np.inf, rng.exponential(20, (3000, 12)))
    prices = rng.exponential(2, 12)
    problem = problem_of(costs, prices, give_up=give_up)
    best = np.minimum(hindsight(costs, prices), give_up)
    ratios = totals(ski_rental(problem, unlimited(range(12))), problem) / best
    assert 1.3 < ratios.max() <= RATIO + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_thresholds_are_the_best_rule_on_independent_boxes(seed):
    rng = np.random.default_rng(seed)
    costs = np.array(list(itertools.product(*rng.integers(0, 20, (4, 3)))))
    problem, steps = problem_of(costs, rng.uniform(0.2, 3, 4)), unlimited(range(4))
    choices = [-1, *np.unique(costs)]
    best = min(
        totals(Order(steps, Thresholds((-1, *levels))), problem).mean()
        for levels in itertools.product(choices, repeat=3)
    )
    assert totals(thresholds(problem, steps), problem).mean() == pytest.approx(best)


def test_thresholds_look_past_a_useless_step():
    problem = problem_of([[10, 10, 0], [1, 1, 1]])
    assert totals(thresholds(problem, unlimited(range(3))), problem).tolist() == [3, 2]


def test_thresholds_follow_the_weights():
    for weights, expected in ([1, 20], [6, 6]), ([20, 1], [2, 7]):
        problem = problem_of([[5, 0], [5, 5]], weights=weights)
        assert totals(thresholds(problem, unlimited(range(2))), problem).tolist() == expected


def test_fitted_rule_reads_more_than_the_best_cost():
    train, test = (logs.levelled(400, seed) for seed in (0, 1))
    train, test = (problem_of(table.costs, table.prices) for table in (train, test))
    steps = unlimited(range(3))
    ideal = np.minimum(test.costs[:, 0], test.costs[:, 2] + 2) + 0.02
    assert (totals(fitted(train, steps), test) - ideal).mean() < 0.1
    assert (totals(thresholds(train, steps), test) - ideal).mean() > 0.8


@pytest.mark.parametrize("rule", [thresholds, fitted])
def test_a_cost_beyond_training_is_searched_past_and_one_below_it_is_taken(rule):
    rng = np.random.default_rng(0)
    always_stop = rule(problem_of(rng.random((50, 2)), 5), unlimited(range(2)))
    assert totals(always_stop, problem_of([[1e6, 1], [1.2, 0]], 5)).tolist() == [11, 6.2]
    plan = thresholds(problem_of(rng.random((50, 2)) + np.array([9, 0])), unlimited(range(2)))
    assert totals(plan, problem_of([[-5, 0]])).tolist() == [-4]


@pytest.mark.parametrize("timed", [False, True])
def test_the_fitted_rule_reads_time_spent_but_never_money(timed):
    """The first price alone tells whether the second box is a bargain."""
    hard = np.random.default_rng(0).random(600) < 0.5
    costs = np.column_stack([np.full(600, 10.0), np.where(hard, 0.0, 10.0)])
    problem = problem_of(costs, np.column_stack([1.0 + hard, np.full(600, 3.0)]))
    plan = fitted(replace(problem, interruptible=timed), unlimited(range(2)))
    before, after = (
        walk(plan, Batch(replace(problem, prices=problem.prices * tariff))).probes
        for tariff in (1, 0.2)
    )
    assert np.array_equal(before, after) != timed
