"""An order is rounded from an LP solution that is as close to the optimum as was asked."""

import numpy as np
import pytest

from probewise import DataWarning
from probewise.learners.search.lp import orders
from probewise.learners.search.lp.program import LinearProgram
from probewise.learners.search.lp.solvers import solve_exact
from tests.learners.search.lp.reference import correlated_problem, problem_of
from tests.learners.search.lp.test_solvers import value_by_sorting

both_learners = pytest.mark.parametrize("learner", [orders.lp_spa_order, orders.lp_na_order])


def pass_or_fail(boxes, scenarios):
    """Rare, independent successes, on which the fast solver is at its slowest."""
    passed = np.random.default_rng(0).random((scenarios, boxes)) < 0.1
    return problem_of(np.where(passed, 0, np.inf))


@pytest.fixture
def true_gap(monkeypatch):
    """Run a learner, and compare the x that it rounds with the optimum from HiGHS."""
    solve, gaps = orders._solve, []

    def measured(program, *settings):
        x = solve(program, *settings)
        gaps.append(1 - solve_exact(program).lower / value_by_sorting(program, x)[0])
        return x

    def run(learner, problem, **settings):
        learner(problem, **settings)
        return gaps.pop()

    monkeypatch.setattr(orders, "_solve", measured)
    return run


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{"gap": 0.01}, {"solver": "fast"}])
def test_one_percent_is_reached_where_it_takes_over_300_iterations(true_gap, settings):
    assert true_gap(orders.lp_na_order, pass_or_fail(60, 300), **settings) <= 0.01


@both_learners
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings", [{"gap": 0}, {"gap": 1e-5, "solver": "fast"}, {"solver": "exact"}]
)
def test_a_fine_gap_is_reached(true_gap, learner, settings):
    problem = pass_or_fail(16, 80)
    assert true_gap(learner, problem, **settings) <= settings.get("gap", 0) + 1e-8
    assert true_gap(learner, problem, solver="fast", gap=0.5) > 0.01


@both_learners
def test_a_gap_that_is_out_of_reach_is_reported(learner, monkeypatch):
    monkeypatch.setattr(LinearProgram, "affordable_iterations", lambda *_, **__: 1)
    with pytest.warns(DataWarning, match=r"gap of 0\.\d+, short of 0\.01.*'exact'"):
        assert sorted(learner(correlated_problem(12, 40), solver="fast")) == list(range(12))
