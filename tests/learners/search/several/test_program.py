from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import probewise
from probewise.learners.search.several.program import relax, tightest
from probewise.learners.search.several.rounding import lp_order
from probewise.learners.search.stopping import paths, unlimited
from probewise.policies.search.basis import Basis
from tests.learners.search.logs import problem_of, table_of
from tests.learners.search.several.small import KINDS, best_order_total, matroid_of, subsets


def instance(kind, seed, equal_prices):
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((5, 5)) < 0.15, np.inf, rng.choice([0, 1, 4, 12], (5, 5)))
    prices = 1 if equal_prices else rng.uniform(0, 2, (5, 5))
    problem = problem_of(costs, prices, rng.uniform(1, 3, 5), give_up=[np.inf, 8][seed % 2])
    return replace(problem, basis=Basis(matroid_of(kind, "abcde", rng), "abcde")).served()


def written_out(problem):
    """The paper's LP with every row, for a price of 1."""
    basis, (m, n), k = problem.basis, problem.costs.shape, problem.k
    numbers = iter(range(10**6))
    x, z, y, g = (
        np.fromiter(numbers, int, np.prod(shape)).reshape(shape)
        for shape in [(n, n), (m, n, n), (m, n), (m,)]
    )

    def row(*terms):
        factors = np.zeros(g[-1] + 1)
        for columns, factor in terms:
            factors[columns] += factor
        return factors

    cost, top = row((y, -problem.shares[:, None])), row((x, 1), (z, 1), (y, 1), (g, k))
    cost[z] = (problem.shares[:, None] * problem.costs)[:, :, None]
    cost[g] = problem.shares * problem.give_up
    top[cost == np.inf] = cost[cost == np.inf] = 0
    equal = [(row((x[:, t], 1)), 1) for t in range(n)] + [
        (row((z[s], 1), (g[s], 1)), k) for s in range(m)
    ]
    at_most = [(row((x[i], 1)), 1) for i in range(n)]
    at_most += [(row((z[s, i, t], 1), (x[i, t], -1)), 0) for s, i, t in np.ndindex(z.shape)]
    for s in range(m):
        for inside in subsets(range(n)):
            outside, rank = [i for i in range(n) if i not in inside], basis.rank(inside)
            at_most.append((row((z[s, list(inside)], 1)), rank))
            for t in range(n):
                at_most.append((row((z[s, outside, :t], -1), (g[s], -1), (y[s, t], k - rank)), 0))
    rows = *zip(*at_most, strict=True), *zip(*equal, strict=True)
    return n + linprog(cost, *rows, bounds=[(0, most) for most in top]).fun


@pytest.mark.parametrize("kind", KINDS)
def test_separation_finds_the_tightest_set(kind):
    for seed in range(40):
        rng, boxes = np.random.default_rng(seed), "abcdefgh"
        basis = Basis(matroid_of(kind, boxes, rng), boxes)
        weights = rng.uniform(0, 1.2, 8) * (rng.random(8) < 0.85)
        slack = {
            inside: basis.rank(inside) - weights[list(inside)].sum() for inside in subsets(range(8))
        }
        assert slack[tuple(tightest(basis, weights))] == pytest.approx(
            min(slack.values()), abs=1e-7
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_lp_equals_the_one_with_all_rows_and_bounds_every_order(kind, seed):
    problem = instance(kind, seed, equal_prices=True)
    found = relax(problem, problem.basis)
    assert found.complete
    assert found.value == pytest.approx(written_out(problem))
    assert 0.9 * best_order_total(problem) < found.value <= best_order_total(problem) + 1e-7
    unequal = instance(kind, seed, equal_prices=False)
    assert relax(unequal, unequal.basis).value <= best_order_total(unequal) + 1e-7


def test_the_lp_forces_a_choice_and_counts_the_last_probe():
    one = probewise.UniformMatroid(1)
    assert probewise.lower_bound(table_of([[1000, 1000]]), matroid=one).lower == pytest.approx(1001)
    assert probewise.lower_bound(table_of([[0, 9], [9, 0]]), matroid=one).lower == pytest.approx(
        1.5
    )


def test_for_one_box_the_lp_is_lp_spa():
    table = table_of(np.random.default_rng(0).exponential(6, (15, 6)))
    spa = probewise.lower_bound(table, gap=1e-4)
    cover = probewise.lower_bound(table, matroid=probewise.UniformMatroid(1))
    assert spa.lower - 1e-6 <= cover.lower <= spa.upper + 1e-6


def test_a_bound_cut_short_says_so_and_one_too_large_is_refused():
    table = table_of(np.random.default_rng(0).exponential(6, (30, 8)))
    with pytest.warns(probewise.DataWarning, match="time_limit"):
        assert not probewise.lower_bound(table, k=3, time_limit=0).reached
    with pytest.raises(probewise.InputError, match="fewer"):
        probewise.lower_bound(table_of(np.ones((500, 30))), k=3)


@pytest.mark.parametrize(
    ("learner", "kind"), [("lp-k-cover", "uniform"), ("lp-matroid", "graphic")]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_rounded_order_is_whole_and_near_the_best(learner, kind, seed):
    problem = instance(kind, seed, equal_prices=True)

    def in_hindsight(order):
        return problem.shares @ sum(paths(problem, unlimited(order))).min(axis=0)

    order = lp_order(problem, learner, 10_000, seed)
    assert sorted(order) == list(range(5))
    best = best_order_total(problem)
    assert in_hindsight(order) - best < (in_hindsight(order[::-1]) - best) / 3


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_with_free_probes_the_bound_is_the_cheapest_choice_at_any_scale(scale):
    costs = np.random.default_rng(0).exponential(10, (12, 5))
    bound = probewise.lower_bound(table_of(costs * scale, 0), k=2)
    assert bound.lower / scale == pytest.approx(np.sort(costs)[:, :2].sum(axis=1).mean())
