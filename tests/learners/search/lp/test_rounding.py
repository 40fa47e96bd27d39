"""Instances that tell the three learners apart, and that need each step of their roundings."""

import collections
import itertools
import math

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.learners.search.lp import orders
from probewise.learners.search.lp.orders import Covering
from probewise.learners.search.lp.program import Excess, slot_program
from tests.learners.search.lp.reference import (
    best_order_total,
    best_set_total,
    hindsight,
    problem_of,
)

INF = math.inf
LEARNERS = {"lp-spa": orders.lp_spa_order, "lp-na": orders.lp_na_order, "mssc": orders.mssc_order}


def by_function(name, problem):
    return LEARNERS[name](problem)


def by_learn(name, problem):
    costs = np.repeat(problem.costs, problem.weights.astype(int), axis=0)
    log = pd.DataFrame(costs).rename(columns=str).assign(scenario=range(len(costs)))
    policy = probewise.learn(log, 1, learner=name, stopping="ski-rental")
    return tuple(map(int, policy.order))


both_ways = pytest.mark.parametrize("order_of", [by_function, by_learn])


def with_a_lure(percent):
    """Boxes 1 and 2 serve half of the scenarios each. Box 0 serves a part of both halves."""
    costs = [[0, 0, 50], [0, 50, 0], [50, 0, 50], [50, 50, 0]]
    return problem_of(costs, weights=[percent / 2] * 2 + [50 - percent / 2] * 2)


@both_ways
def test_only_the_greedy_takes_a_lure_that_does_not_pay(order_of):
    problem = with_a_lure(52)
    totals = {name: hindsight(problem, order_of(name, problem)) for name in LEARNERS}
    assert best_order_total(problem) == 1.5
    assert totals == pytest.approx({"lp-spa": 1.5, "lp-na": 1.5, "mssc": 1 + 0.48 + 0.24})


@both_ways
def test_only_lp_na_leaves_out_a_lure_that_pays_in_an_order_and_not_in_a_set(order_of):
    problem = with_a_lure(90)
    assert best_set_total(problem) == 2
    assert {name: order_of(name, problem).index(0) for name in LEARNERS} == {
        "lp-spa": 0,
        "lp-na": 2,
        "mssc": 0,
    }


@both_ways
def test_lp_spa_finds_the_best_order_where_no_common_radius_does(order_of):
    problem = problem_of([[5, 0, 26, 5], [8, 29, 0, 1], [0, 1, 29, 1]], weights=[5, 4, 4])
    best = best_order_total(problem)
    assert hindsight(problem, order_of("lp-spa", problem)) == pytest.approx(best)
    assert hindsight(problem, order_of("mssc", problem)) > 1.15 * best


@pytest.mark.parametrize(
    ("costs", "weights"),
    [
        pytest.param([[9, 9, 0, 2], [0, 0, 9, 0], [9, 9, 0, 9]], [1, 4, 3], id="a cover"),
        pytest.param(
            [[1, 29, 0, 0, 3], [0, 9, 1, 2, 9], [8, 1, 8, 8, 0]], [4, 4, 5], id="a small alpha"
        ),
    ],
)
def test_lp_spa_finds_the_best_order_where_it_takes(costs, weights):
    problem = problem_of(costs, weights=weights)
    assert hindsight(problem, orders.lp_spa_order(problem)) == pytest.approx(
        best_order_total(problem)
    )


def test_the_good_sets_that_carry_the_proof_are_among_those_tried(monkeypatch):
    """The LP puts box 0 first, so the second scenario pays 0.5 for its box and the first 0."""
    tried, cover = [], Covering.cover
    monkeypatch.setattr(Covering, "cover", lambda *given: tried.append(given[1]) or cover(*given))
    orders.lp_spa_order(problem_of([[0, 9], [0.5, 0]]), "exact")
    assert pytest.approx([0, 0.5 * (3 + 2 * math.sqrt(2))]) in tried


def test_a_scenario_that_gives_up_in_the_lp_pays_the_give_up_cost():
    excess = Excess.of(problem_of([[0, INF], [INF, 0]], give_up=1.5))
    first_box_first = np.array([[1.0], [0.0]])
    paid = orders._mean_chosen_costs(slot_program(excess), first_box_first, Covering(excess))
    assert paid == pytest.approx([0, 1.5])


def test_a_scenario_that_giving_up_covers_has_no_say_in_the_order():
    problem = problem_of([[4, INF], [INF, 0]], give_up=5, weights=[9, 1])
    assert Covering(Excess.of(problem)).cover(0.5) == (0, 1)
    assert Covering(Excess.of(problem)).cover(2) == (1, 0)


def test_lp_na_draws_without_replacement_in_proportion_to_x(monkeypatch):
    x, drawn = np.array([0.6, 0.3, 0.1, 0]), collections.Counter()
    monkeypatch.setattr(orders, "_solve", lambda *_: x[:, None])
    monkeypatch.setattr(Covering, "cheapest", lambda _, draws: drawn.update([*draws][1:]) or ())
    for seed in range(100):
        orders.lp_na_order(problem_of(np.where(np.eye(4), 0, INF)), seed)
    count = drawn.total()
    for first, second, third in itertools.permutations(range(3)):
        chance = x[first] * x[second] / (1 - x[first])
        error = math.sqrt(chance * (1 - chance) / count)
        assert drawn[first, second, third, 3] / count == pytest.approx(chance, abs=4 * error)


def test_lp_na_cannot_miss_the_only_usable_box():
    problem = problem_of([[0, INF], [INF, 0]])
    assert {hindsight(problem, orders.lp_na_order(problem, seed)) for seed in range(12)} == {1.5}


def test_lp_na_keeps_its_best_draw():
    """The best set holds every box, so x says nothing about their order."""
    problem = problem_of(np.where(np.eye(3), 0, INF), weights=[1, 2, 4])
    assert orders.lp_na_order(problem) == (2, 1, 0)
