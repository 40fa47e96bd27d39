"""Brute force, and the programs as the paper prints them. None of this uses the product's code."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from probewise.features.problem import Problem

PRICES = ("one", "by box", "some free", "by scenario")


def problem_of(costs, prices=1.0, give_up=math.inf, weights=None):
    costs = np.array(costs, dtype=float)
    weights = np.ones(len(costs)) if weights is None else np.array(weights, dtype=float)
    return Problem(costs, np.broadcast_to(np.array(prices, float), costs.shape), weights, give_up)


def random_problem(seed, prices="one", boxes=5, scenarios=9):
    """Return ties, negative costs, failures, weights, an unserved scenario and a give-up cost."""
    rng = np.random.default_rng(seed)
    shape = scenarios, boxes
    costs = rng.integers(-3, 9, shape) if seed % 2 else rng.normal(0, 4, shape)
    costs = np.where(rng.random(shape) < rng.choice([0, 0.3, 0.6]), np.inf, costs)
    costs[0, 0] = 1
    if seed % 5 == 0:
        costs[-1] = np.inf
    by_box = rng.lognormal(0, 1, boxes)
    price = {
        "one": rng.choice([0.3, 1, 2.5]),
        "by box": by_box,
        "some free": by_box * (rng.random(boxes) < 0.6),
        "by scenario": by_box * rng.lognormal(0, rng.random(), shape) * (rng.random(shape) < 0.95),
    }[prices]
    give_up = rng.choice([math.inf, math.inf, 2, 7])
    return problem_of(costs, price, give_up, rng.uniform(0.1, 3, scenarios))


def correlated_problem(boxes, scenarios, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(scenarios, 3)) @ rng.normal(size=(3, boxes))
    return problem_of(10 * np.exp(0.3 * common + 0.3 * rng.normal(size=common.shape)))


def mean(problem, values):
    """Average over the scenarios that can be served."""
    served = np.isfinite(np.minimum(problem.costs.min(axis=1), problem.give_up))
    return np.average(values[served], weights=problem.weights[served])


def least(problem):
    return mean(problem, np.minimum(problem.costs.min(axis=1), problem.give_up))


def hindsight(problem, order):
    """The mean total of an order that stops at the best moment, perhaps before any probe."""
    order = list(order)
    totals = problem.prices[:, order].cumsum(axis=1) + problem.costs[:, order]
    return mean(problem, np.minimum(totals.min(axis=1), problem.give_up))


def best_order_total(problem):
    return min(hindsight(problem, o) for o in itertools.permutations(range(problem.width)))


def best_set_total(problem):
    def total(boxes):
        best = problem.costs[:, boxes].min(axis=1, initial=problem.give_up)
        return mean(problem, problem.prices[:, boxes].sum(axis=1) + best)

    boxes = range(problem.width)
    sets = (s for size in range(problem.width + 1) for s in itertools.combinations(boxes, size))
    return min(total(list(s)) for s in sets)


def printed_lp_spa(problem):
    """LP-SPA with every variable, for one price."""
    n, price = problem.width, problem.prices[0, 0]
    pair_costs = problem.costs[:, :, None] + price * np.arange(1, n + 1)
    matching = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return _solved(problem, pair_costs.reshape(len(problem), -1), np.zeros(n * n), matching)


def printed_lp_na(problem):
    prices = np.array([mean(problem, column) for column in problem.prices.T])
    return _solved(problem, problem.costs, prices, np.zeros((0, problem.width)))


def _solved(problem, pair_costs, x_costs, x_rows):
    """The variables are x, then for each scenario its z and how far it gives up."""
    costs = np.column_stack([pair_costs, np.full(len(problem), problem.give_up)])
    served = np.isfinite(costs).any(axis=1)
    costs, weights = costs[served], problem.weights[served] / problem.weights[served].sum()
    m, k = len(costs), len(x_costs)
    z_below_x = np.hstack([-np.tile(np.eye(k), (m, 1)), np.kron(np.eye(m), np.eye(k, k + 1))])
    one_choice = np.hstack([np.zeros((m, k)), np.kron(np.eye(m), np.ones(k + 1))])
    equalities = np.vstack([one_choice, np.pad(x_rows, ((0, 0), (0, costs.size)))])
    finite = np.isfinite(costs)
    result = linprog(
        np.append(x_costs, weights[:, None] * np.where(finite, costs, 0)),
        z_below_x,
        np.zeros(m * k),
        equalities,
        np.ones(len(equalities)),
        bounds=[(0, int(top)) for top in np.append(np.ones(k), finite)],
    )
    assert result.status == 0
    return result.fun
