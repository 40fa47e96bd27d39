import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from probewise.learners.search.lp.orders import Covering, lp_na_order, lp_spa_order, mssc_order
from probewise.learners.search.lp.program import Excess, LinearProgram
from tests.learners.search.lp.reference import (
    PRICES,
    best_order_total,
    best_set_total,
    correlated_problem,
    hindsight,
    least,
    printed_lp_spa,
    problem_of,
    random_problem,
)

INF = math.inf
ALPHA = 3 + 2 * math.sqrt(2)
every_learner = pytest.mark.parametrize("learner", [lp_spa_order, lp_na_order, mssc_order])


@every_learner
@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize("seed", range(6))
def test_orders_are_complete_and_repeatable(seed, prices, learner):
    problem = random_problem(seed, prices, boxes=9, scenarios=6)
    order = learner(problem)
    assert sorted(order) == list(range(9))
    assert all(type(box) is int for box in order)
    assert learner(problem) == order


@every_learner
@pytest.mark.parametrize(
    "problem",
    [
        problem_of([[INF, INF]]),
        problem_of([[1, 2]], 0),
        problem_of([[5, 6]], give_up=1),
        problem_of([[1e300, -1e300]], 1e-9),
        problem_of([[1, 1], [1, 1]], weights=[1e-200, 1e100]),
    ],
    ids=["unserved", "free", "give up at once", "huge costs", "extreme weights"],
)
@pytest.mark.filterwarnings("error")
def test_degenerate_problems_still_get_an_order(problem, learner):
    assert sorted(learner(problem)) == [0, 1]


@every_learner
@pytest.mark.parametrize("level", [0, 100, -1e6])
def test_the_best_box_is_first_at_any_level(level, learner):
    assert learner(problem_of(level + np.array([[9, 9, 9, 0]])))[0] == 3


@every_learner
@pytest.mark.parametrize("seed", range(10))
def test_adding_a_constant_leaves_the_order(seed, learner):
    """Costs in cents are full of ties, and the sum rounds each of them differently."""
    costs = np.random.default_rng(seed).integers(0, 12, (25, 10)) / 100
    problem = problem_of(costs, 0.01, give_up=0.05 if seed % 2 else INF)
    for shift in 0.1, -1 / 3, 12345.678:
        moved = replace(problem, costs=costs + shift, give_up=problem.give_up + shift)
        assert learner(moved) == learner(problem)


@every_learner
def test_a_box_that_repeats_another_goes_behind_one_that_adds(learner):
    problem = problem_of([[0, 0, INF]] * 6 + [[0, INF, INF]] + [[INF, INF, 0]] * 3)
    assert learner(problem) == (0, 2, 1)


@pytest.mark.parametrize("learner", [lp_spa_order, mssc_order])
def test_cover_counts_by_price_and_by_weight(learner):
    costs = [[0, INF], [0, INF], [INF, 0]]
    assert learner(problem_of(costs)) == (0, 1)
    assert learner(problem_of(costs, [5, 1])) == (1, 0)
    assert learner(problem_of(costs, weights=[1, 1, 3])) == (1, 0)


def test_a_price_counts_as_it_is_where_the_search_goes_on():
    """Box 1 is dear only in the scenarios that box 0 has settled."""
    costs = [[0, INF, INF]] * 8 + [[INF, 0, INF], [INF, INF, 0]]
    assert mssc_order(problem_of(costs, [[1, 50, 2]] * 8 + [[1, 1, 2]] * 2)) == (0, 1, 2)


@every_learner
def test_free_boxes_go_first(learner):
    assert learner(problem_of([[0, 5, 9]], [1, 1, 0])) == (2, 0, 1)


@every_learner
def test_a_box_that_is_always_nearly_best_goes_first(learner):
    """It is never the best, so a cover of each scenario's best box would put it last."""
    costs = np.column_stack([np.where(np.eye(6), 0, 50), np.full(6, 0.4)])
    assert learner(problem_of(costs))[0] == 6


@pytest.mark.parametrize("solver", ["fast", "exact"])
@pytest.mark.parametrize("seed", range(15))
def test_lp_spa_is_within_alpha_of_the_lp_and_near_the_best_order(seed, solver):
    problem = random_problem(seed)
    floor = least(problem)
    excess = hindsight(problem, lp_spa_order(problem, solver)) - floor
    assert excess <= ALPHA * (printed_lp_spa(problem) - floor) + 1e-9
    assert excess <= 1.15 * (best_order_total(problem) - floor) + 1e-9


@pytest.mark.parametrize("solver", ["fast", "exact"])
@pytest.mark.parametrize("prices", PRICES[:3])
@pytest.mark.parametrize("seed", range(8))
def test_lp_na_in_hindsight_is_no_worse_than_the_best_set(seed, prices, solver):
    problem = random_problem(seed, prices, boxes=7)
    order = lp_na_order(problem, seed, solver, gap=1e-4)
    assert hindsight(problem, order) <= best_set_total(problem) + 2e-3


@pytest.mark.parametrize("seed", range(8))
def test_mssc_is_the_plain_greedy_on_a_pass_or_fail_log(seed):
    rng = np.random.default_rng(seed)
    good, weights = rng.random((40, 8)) < 0.25, rng.random(40)
    open_ = good.any(axis=1)
    for box in mssc_order(problem_of(np.where(good, 0, INF), weights=weights)):
        covers = weights[open_] @ good[open_]
        assert covers[box] == pytest.approx(covers.max())
        open_ &= ~good[:, box]


@pytest.mark.parametrize("prices", PRICES)
def test_orders_are_compared_by_their_true_totals(prices):
    problem = random_problem(3, prices)
    excess = Excess.of(problem)
    order = Covering(excess).complete([4, 2])
    assert excess.least + Covering(excess).total(order) == pytest.approx(hindsight(problem, order))


@pytest.mark.parametrize("learner", [lp_spa_order, lp_na_order])
def test_no_iteration_at_all_still_gives_an_order(learner, monkeypatch):
    monkeypatch.setattr(LinearProgram, "affordable_iterations", lambda *_, **__: 0)
    assert sorted(learner(correlated_problem(12, 40))) == list(range(12))


def test_the_default_solver_does_not_load_cvxpy():
    script = (
        "import sys, numpy as np\n"
        "from probewise.features.problem import Problem\n"
        "from probewise.learners.search.lp.orders import lp_na_order, lp_spa_order\n"
        "problem = Problem(9 * np.eye(3), np.ones((3, 3)), np.ones(3))\n"
        "lp_spa_order(problem), lp_na_order(problem)\n"
        "assert 'cvxpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
