"""A weak baseline would flatter a plan, so each is held against brute force."""

import functools
import itertools

import numpy as np
import pytest

from probewise import UniformMatroid
from probewise.features.problem import Problem
from probewise.learners.search.several.orders import BASELINES
from probewise.policies.search.basis import Basis
from tests.learners.search.several.small import KINDS, cheapest, matroid_of, subsets


def total_of(problem, order, skip_thresholds):
    """Walk each scenario: a box is probed if its bar would improve the choice, or fill a place."""

    def cost(costs, seen):
        return cheapest(problem.basis, costs, seen, min(problem.give_up, 1e6))

    totals = []
    for costs in problem.costs:
        seen = []
        for box in order:
            hoped = costs.copy()
            hoped[box] = min(max(skip_thresholds[box], -1e6), 1e5)
            if cost(hoped, [*seen, box]) < cost(costs, seen) - 1e-9:
                seen.append(box)
        totals.append(cost(costs, seen) + problem.prices[0, seen].sum())
    return problem.shares @ totals


def baseline_total(problem, name):
    plan = BASELINES[name](problem)
    return total_of(problem, [box for box, _ in plan.steps], plan.skip_thresholds)


@pytest.mark.parametrize("give_up", [np.inf, 12])
@pytest.mark.parametrize("seed", range(6))
def test_the_fixed_set_is_the_best_set(seed, give_up):
    rng, boxes = np.random.default_rng(seed), tuple("abcd")
    costs = rng.exponential(1, (12, 4)) * rng.uniform(1, 6, 4)
    costs[rng.random(costs.shape) < rng.uniform(0, 0.5, 4)] = np.inf
    basis = Basis(matroid_of(KINDS[seed % 3], boxes, rng), boxes)
    prices = np.broadcast_to(rng.exponential(1, 4), costs.shape)
    problem = Problem(costs, prices, np.ones(12), give_up, basis=basis).served()
    reserves = np.argsort(prices[0] / (problem.costs < give_up).mean(axis=0))
    best = min(
        total_of(
            problem,
            list(dict.fromkeys([*chosen, *reserves])),
            [-np.inf if box in chosen else np.inf for box in range(4)],
        )
        for chosen in subsets(range(4))
    )
    assert baseline_total(problem, "fixed-set") == pytest.approx(best)


@pytest.mark.parametrize("worthwhile", [0, 1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_on_independent_boxes_a_baseline_is_the_best_of_all_policies(seed, worthwhile):
    rng = np.random.default_rng(seed)
    values = rng.uniform(0, 12, (4, 2)) * [0.3, 1] + 20 * (np.arange(4) >= worthwhile)[:, None]
    prices, basis = rng.uniform(0.1, 1, 4), Basis(UniformMatroid(2), tuple("abcd"))
    costs = np.array(list(itertools.product(*values)))
    problem = Problem(costs, np.broadcast_to(prices, costs.shape), np.ones(16), 10, basis=basis)

    @functools.cache
    def best(seen):
        options = [sum(sorted([10, 10, *(cost for cost in seen if cost is not None)])[:2])]
        for box in (box for box in range(4) if seen[box] is None):
            after = [best((*seen[:box], value, *seen[box + 1 :])) for value in values[box]]
            options.append(prices[box] + np.mean(after))
        return min(options)

    assert baseline_total(problem, "weitzman") == pytest.approx(best((None,) * 4))
    if worthwhile < 2:
        assert baseline_total(problem, "fixed-set") == pytest.approx(best((None,) * 4))
