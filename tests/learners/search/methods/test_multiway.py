"""The quick orders in the leaves of a large tree, and the bins that lead to them."""

import math

import numpy as np
import pytest

from probewise.features.problem import Problem
from probewise.features.reservation import reservation_values
from probewise.learners.search.budgeting import capped
from probewise.learners.search.methods.local_search import local_search
from probewise.learners.search.methods.multiway import (
    OpenSearches,
    PackedProblem,
    chain_total,
    greedy_chain,
    multiway_tree,
)
from probewise.learners.search.replay.plans import totals, walk
from probewise.learners.search.replay.states import Batch
from probewise.learners.search.stopping import thresholds, unlimited
from probewise.policies.search.plans import Order, Thresholds

NONE = np.empty(0, np.int64)


def problem_of(costs, prices, give_up=math.inf, weights=None):
    weights = np.ones(len(costs)) if weights is None else weights
    return Problem(costs, np.broadcast_to(np.asarray(prices, float), costs.shape), weights, give_up)


def fresh(problem):
    return OpenSearches(np.arange(len(problem)), np.full(len(problem), problem.ceiling))


def factored(size, rng):
    shared = rng.normal(size=(size, 3)) @ rng.normal(size=(3, 16))
    return 30 * np.exp(0.5 * shared + 0.4 * rng.normal(size=shared.shape))


def grown_and_plain(world, size):
    """Return the mean totals on new scenarios of the tree, and of the best order found."""
    train, new = world.take(np.arange(size)), world.take(np.arange(size, len(world)))
    some = train.take(np.arange(5000))
    order = local_search(some)
    plans = multiway_tree(train, order, 0), thresholds(some, unlimited(order))
    return [totals(plan, new).mean() for plan in plans]


@pytest.mark.parametrize("seed", range(5))
def test_its_total_is_that_of_a_replay_and_its_first_level_a_reservation_value(seed):
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((500, 6)) < 0.2, np.inf, rng.integers(1, 30, (500, 6)))
    problem = problem_of(costs, rng.lognormal(size=costs.shape), 25.0, rng.random(500) + 0.1)
    boxes, levels, bar = greedy_chain(PackedProblem.of(problem), fresh(problem), NONE, -1)
    order = Order(unlimited(boxes), Thresholds(tuple(levels)))
    assert len(set(boxes)) == len(boxes) > 1
    assert bar < levels[0] == pytest.approx(reservation_values(problem)[boxes[0]])
    assert chain_total(PackedProblem.of(problem), fresh(problem), boxes, levels) == pytest.approx(
        problem.weights @ totals(order, problem)
    )


def test_on_independent_boxes_it_is_close_to_the_optimum():
    rng = np.random.default_rng(0)
    costs = rng.lognormal(0, np.linspace(0.2, 1.5, 8), (40_000, 8))
    problem = problem_of(costs, rng.uniform(0.02, 0.1, 8))
    values = reservation_values(problem)
    best = Order(unlimited(np.argsort(values)), Thresholds(tuple(np.sort(values))))
    boxes, levels, _ = greedy_chain(PackedProblem.of(problem), fresh(problem), NONE, -1)
    found = chain_total(PackedProblem.of(problem), fresh(problem), boxes, levels) / len(problem)
    assert found < 1.015 * totals(best, problem).mean()


def test_under_a_tight_budget_the_tree_beats_an_order():
    rng = np.random.default_rng(5)
    world = capped(problem_of(factored(60_000, rng), rng.uniform(0.3, 1, 16)), 2.0)
    tree, order = grown_and_plain(world, 40_000)
    assert tree < 0.98 * order


def test_failures_get_a_bin_of_their_own():
    rng = np.random.default_rng(0)
    fails = rng.random(20_000) < 0.45
    first = np.where(fails, np.inf, rng.uniform(8, 9, len(fails)))
    costs = np.column_stack([first, np.where(fails, 0, 9), np.where(fails, 9, 0)])
    problem = problem_of(costs, [0.01, 1, 1])
    assert totals(multiway_tree(problem, [0, 1, 2], 0), problem).max() == pytest.approx(1.01)


@pytest.mark.parametrize("give_up", [math.inf, 1e9])
def test_a_search_goes_on_if_all_costs_lie_far_above_those_of_training(give_up):
    problem = problem_of(factored(20_000, np.random.default_rng(1)), 1.0, give_up)
    strange = problem_of(np.where(np.eye(16), 1.0, 1e7), 1.0, give_up)
    assert (walk(multiway_tree(problem, [0, 1], 0), Batch(strange)).best == 1).all()


ODD = {
    "constant": lambda costs: np.ones_like(costs),
    "negative": lambda costs: -costs,
    "huge": lambda costs: 1e100 * costs,
    "far from 0": lambda costs: 1e12 + costs,
    "pass or fail": lambda costs: np.where(costs < 40, 0, np.inf),
    "a box that never answers": lambda costs: np.where(np.arange(16) == 0, np.inf, costs),
    "one box": lambda costs: costs[:, :1],
    "two boxes": lambda costs: costs[:, :2],
}


@pytest.mark.parametrize("price", [0.0, 1.0, 1e6])
@pytest.mark.parametrize("odd", ODD)
def test_on_odd_logs_it_finds_an_answer_and_is_no_worse_than_probing_all(odd, price):
    problem = problem_of(ODD[odd](factored(4000, np.random.default_rng(2))), price).served()
    found = totals(multiway_tree(problem, range(problem.width), 0), problem).mean()
    every = problem.costs.min(axis=1).mean() + price * problem.width
    assert found <= every + 0.01 * abs(problem.cost_range[1] - problem.cost_range[0]) + 1e-9
