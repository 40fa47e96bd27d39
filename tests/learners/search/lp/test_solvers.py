import itertools
import os

import numpy as np
import pytest

from probewise.learners.search.lp.primal_dual import purchases
from probewise.learners.search.lp.program import Excess, set_program, slot_program, time_program
from probewise.learners.search.lp.solvers import solve_exact, solve_fast
from tests.learners.search.lp.reference import (
    PRICES,
    best_order_total,
    correlated_problem,
    printed_lp_na,
    random_problem,
)


def value_by_sorting(program, x):
    """Fill each scenario's knapsack the plain way. Return the value, and what is not delay."""
    cells, value, undelayed = program.cells, 0.0, []
    for s, (first, last) in enumerate(itertools.pairwise(cells.starts)):
        offers = [(cells.fallbacks[s], cells.fallbacks[s], 1.0)]
        for j in range(first, last):
            delays = itertools.takewhile(np.isfinite, cells.delays[cells.runs[j] :])
            offers += [
                (cells.costs[j] + d, cells.costs[j], x[cells.boxes[j], t])
                for t, d in enumerate(delays)
            ]
        costs, bare, amounts = np.array(sorted(offers)).T
        bought = np.diff(np.minimum(amounts.cumsum(), 1), prepend=0)
        value += cells.shares[s] * costs @ bought
        undelayed.append(bare @ bought)
    return value + (program.sizes @ x[:, 0] if program.room is None else 0), undelayed


@pytest.mark.parametrize("relax", [slot_program, time_program, set_program])
@pytest.mark.parametrize("iterations", [0, 3, 40])
@pytest.mark.parametrize("seed", range(6))
def test_upper_is_the_value_of_a_feasible_x(seed, iterations, relax):
    program = relax(Excess.of(random_problem(seed, PRICES[1 + 2 * (seed % 2)], 7, 20)))
    found = solve_fast(program, 1e-6, iterations)
    assert found.iterations <= iterations
    assert found.x.min() >= 0
    assert found.x.sum(axis=1).max() <= 1 + 1e-9
    if program.room is not None:
        assert (program.sizes @ found.x <= program.room + 1e-9).all()
    assert found.upper == pytest.approx(value_by_sorting(program, found.x)[0])


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize("seed", range(6))
def test_both_solvers_find_lp_na_as_printed(seed, prices):
    problem = random_problem(seed, prices, 6, 14)
    excess, optimum = Excess.of(problem), printed_lp_na(problem)
    fast, exact = solve_fast(set_program(excess), 0.01, 500), solve_exact(set_program(excess))
    assert fast.lower - 1e-9 <= optimum - excess.least <= fast.upper + 1e-9
    assert fast.lower >= 0.99 * fast.upper
    assert exact.upper == pytest.approx(optimum - excess.least, abs=1e-6)


@pytest.mark.parametrize("prices", ["by box", "by scenario"])
@pytest.mark.parametrize("seed", range(8))
def test_shared_delays_are_weaker_and_valid(seed, prices):
    problem = random_problem(seed, prices)
    excess = Excess.of(problem)
    shared, own = (solve_exact(slot_program(excess, most)).lower for most in (0, 10_000))
    fast = solve_fast(slot_program(excess, 0), 0.01, 500)
    assert fast.lower - 1e-6 <= shared <= fast.upper + 1e-6
    assert shared - 1e-6 <= own <= best_order_total(problem) - excess.least + 1e-6


def test_purchases_are_those_of_the_cheapest_knapsack():
    program = slot_program(Excess.of(correlated_problem(8, 30)))
    x, cells = solve_fast(program, 0, 3).x, program.cells
    bought = purchases(program, x)
    rest = 1 - np.bincount(program.scenarios, bought)
    spent = np.bincount(program.scenarios, bought * cells.costs) + rest * cells.fallbacks
    assert spent == pytest.approx(value_by_sorting(program, x)[1], abs=1e-6)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    program = slot_program(Excess.of(correlated_problem(30, 9_000)))
    results = []
    for threads in 1, 3:
        monkeypatch.setattr(os, "cpu_count", lambda threads=threads: threads)
        results.append(solve_fast(program, 0.01, 40))
    one, three = results
    assert one.lower >= 0.99 * one.upper
    assert (one.lower, one.upper) == (three.lower, three.upper)
    assert (one.x == three.x).all()
