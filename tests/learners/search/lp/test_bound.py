import math

import numpy as np
import pytest

from probewise import InputError, lower_bound
from probewise.learners.search.lp.bound import spa_bound
from tests.learners.search.lp.reference import (
    PRICES,
    best_order_total,
    correlated_problem,
    least,
    printed_lp_spa,
    problem_of,
    random_problem,
)

INF = math.inf


@pytest.mark.parametrize("solver", ["auto", "fast", "exact"])
@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (problem_of([[0, 9], [9, 0]]), 1.5),
        (problem_of([[0, 0, 9], [0, 9, 0], [9, 0, 0]]), 4 / 3),
        (problem_of([[0, 9], [9, 0]], weights=[3, 1]), 1.25),
        (problem_of([[-5]], 2), -3),
        (problem_of([[0, 9], [9, 2]], 0), 1),
        (problem_of([[0, 9], [9, 0]], give_up=0.5), 0.5),
        (problem_of([[0, INF], [INF, INF]], give_up=7), 4),
        (problem_of([[0, 9], [9, 0]], [0, 3]), 1.5),
    ],
    ids=["two", "three", "weights", "one box", "free", "give up at once", "failed", "one free"],
)
def test_values_worked_by_hand(problem, optimum, solver):
    bound = spa_bound(problem, gap=1e-6, solver=solver)
    assert bound.reached
    assert (bound.lower, bound.upper) == pytest.approx((optimum, optimum), rel=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_one_price_brackets_the_lp_as_printed(seed):
    problem = random_problem(seed, boxes=3 + seed % 4)
    optimum, fast = printed_lp_spa(problem), spa_bound(problem, solver="fast")
    assert fast.lower - 1e-9 <= optimum <= fast.upper + 1e-9
    assert fast.reached
    assert fast.upper - fast.lower <= 0.01 * (fast.upper - least(problem)) + 1e-12
    assert spa_bound(problem, solver="exact").lower == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("prices", PRICES[1:])
@pytest.mark.parametrize("seed", [*range(10), 17, 18, 19])
def test_no_order_beats_the_bound_with_unequal_prices(seed, prices):
    problem = random_problem(seed, prices)
    fast, exact = spa_bound(problem, solver="fast"), spa_bound(problem, solver="exact")
    assert fast.reached
    assert fast.lower - 1e-6 <= exact.lower <= fast.upper + 1e-6
    assert exact.lower <= best_order_total(problem) + 1e-6


def test_a_cheap_box_cannot_stand_in_for_a_dear_one():
    """Three dear boxes serve a scenario each. Counting places, two could wait behind cheap ones."""
    problem = problem_of(
        np.where(np.eye(6), 0, INF), [10, 10, 10, 0.1, 0.1, 0.1], weights=[30] * 3 + [1] * 3
    )
    assert spa_bound(problem).lower >= 0.97 * best_order_total(problem)


def test_only_boxes_that_fail_can_delay_a_success():
    """Running times: a success is quick, and a failure lasts until the time-out."""
    solved = np.random.default_rng(0).random((40, 5)) < 0.5
    problem = problem_of(np.where(solved, 0, INF), np.where(solved, 1, 100))
    assert spa_bound(problem).lower >= 0.95 * best_order_total(problem)


def test_the_gap_ignores_the_level_and_the_unit_of_the_costs():
    problem = correlated_problem(12, 80)
    bound = spa_bound(problem)
    moved = spa_bound(problem_of(1e-6 * (problem.costs - 500), 1e-6))
    assert bound.gap == pytest.approx((bound.upper - bound.lower) / (bound.upper - least(problem)))
    assert moved.gap == pytest.approx(bound.gap, rel=1e-3)
    assert moved.lower == pytest.approx(1e-6 * (bound.lower - 500))


def test_auto_closes_the_gap_of_a_small_program():
    problem = correlated_problem(6, 25, seed=3)
    bound = spa_bound(problem, gap=0)
    assert bound.reached
    assert bound.lower == pytest.approx(printed_lp_spa(problem))


@pytest.mark.parametrize("solver", ["auto", "fast", "exact"])
def test_without_time_the_bracket_is_wide_and_valid(solver):
    problem = correlated_problem(10, 60)
    rushed, close = spa_bound(problem, solver=solver, time_limit=0), spa_bound(problem)
    assert not rushed.reached
    assert rushed.gap > 0.01
    assert rushed.lower < close.lower <= close.upper < rushed.upper


@pytest.mark.filterwarnings("error")
def test_scenarios_that_no_box_serves_are_counted_apart():
    bound = spa_bound(problem_of([[0, INF], [INF, INF]], weights=[3, 1]))
    assert (bound.lower, bound.unserved) == pytest.approx((1, 0.25))
    assert spa_bound(problem_of([[INF]])).lower == INF


def test_the_exact_solver_refuses_a_large_program():
    with pytest.raises(InputError, match=r"at most 500,000 variables.*'auto'"):
        spa_bound(correlated_problem(60, 400), solver="exact")


@pytest.mark.parametrize(
    "setting",
    [
        {"gap": -1},
        {"gap": math.nan},
        {"gap": "1%"},
        {"gap": 5},
        {"solver": "cplex"},
        {"time_limit": -1},
    ],
)
def test_settings_are_checked(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        lower_bound([{"a": 0}], 1, **setting)


@pytest.mark.parametrize("solver", ["fast", "exact"])
def test_prices_far_apart_lose_no_precision(solver):
    problem = problem_of([[0, 9, 0], [9, 0, 0]], [1e-3, 2e-3, 1e6])
    assert spa_bound(problem, 1e-4, solver).lower == pytest.approx(2e-3, rel=1e-3)
