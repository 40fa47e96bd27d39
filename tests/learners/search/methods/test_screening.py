"""Work on many boxes is confined to a shortlist, and loses nothing that matters by it."""

import numpy as np
import pytest

from probewise.features.problem import Problem
from probewise.learners.search import safeguards
from probewise.learners.search.forests import grow
from probewise.learners.search.methods.local_search import local_search
from probewise.learners.search.methods.neighbours import neighbours
from probewise.learners.search.replay.plans import totals, walk
from probewise.learners.search.replay.states import Batch
from probewise.learners.search.stopping import thresholds, unlimited


def problem_of(costs, price=1.0, give_up=1000.0):
    return Problem(costs, np.broadcast_to(price, costs.shape), np.ones(len(costs)), give_up)


def test_specialists_are_found_among_many_boxes_that_are_better_on_average():
    costs = 50 + np.random.default_rng(0).random((300, 700))
    costs[:, -3:] = np.where(np.arange(300)[:, None] % 3 == np.arange(3), 0, 500)
    order = local_search(problem_of(costs), opened=[5])
    assert sorted(order) == list(range(700))
    assert order[0] == 5 and set(order[1:4]) == {697, 698, 699}


def test_thresholds_are_fitted_as_far_as_any_search_goes():
    problem = problem_of(np.where(np.eye(300), 0, np.inf))
    assert totals(thresholds(problem, unlimited(range(300))), problem).max() == 300


@pytest.mark.parametrize("steps", [3, 12])
def test_one_search_tells_which_sole_answers_a_plan_finds(steps, monkeypatch):
    problem = problem_of(np.random.default_rng(0).random((50, 12)) * 20)
    terms = problem.mean_prices, problem.mean_answers, problem.give_up, None
    plan = thresholds(problem, unlimited(range(steps)))
    exact = safeguards.sole_answer_costs(plan, *terms)
    monkeypatch.setattr(safeguards, "_FEW_BOXES", 0)
    assert (safeguards.sole_answer_costs(plan, *terms) == exact).all() and (exact < 20).any()


def test_a_forest_finds_the_one_telling_input_among_many():
    inputs = np.random.default_rng(0).random((300, 400))
    target = np.abs(inputs[:, 321] - 0.5)
    trees = grow(inputs, target, np.ones(300), 0, 10, max_features=1 / 3, min_samples_leaf=20)
    assert all(321 in tree.features for tree in trees)


def test_neighbours_probe_alike_when_all_tariffs_are_scaled():
    rng = np.random.default_rng(0)
    costs, prices = rng.random((2, 300, 6)) + rng.random((300, 1))
    plan = neighbours(Problem(costs, prices / 50, np.ones(300)), 0.5, False)
    usual, dearer = (Problem(costs, prices / n, np.ones(300)) for n in (50, 17))
    chosen = [walk(plan, Batch(each)).finished for each in (usual, dearer)]
    assert plan.price_scale and (chosen[0] == chosen[1]).all()
