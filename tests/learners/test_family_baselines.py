"""A weak baseline would flatter a plan, so each is held against brute force."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import UniformMatroid
from probewise.features.problem import Problem
from probewise.learners.schedule import review
from probewise.learners.schedule.goal import Goal
from probewise.learners.schedule.sources import Sources
from probewise.learners.schedule.trials import Trials
from probewise.learners.search.several.greedy import BASELINES
from probewise.policies.search.basis import Basis
from tests.learners.search.several.small import KINDS, cheapest, matroid_of, subsets


def total_of(problem, order, bars):
    """Walk each scenario: a box is probed if its bar would improve the choice, or fill a place."""

    def cost(costs, seen):
        return cheapest(problem.basis, costs, seen, min(problem.give_up, 1e6))

    totals = []
    for costs in problem.costs:
        seen = []
        for box in order:
            hoped = costs.copy()
            hoped[box] = min(max(bars[box], -1e6), 1e5)
            if cost(hoped, [*seen, box]) < cost(costs, seen) - 1e-9:
                seen.append(box)
        totals.append(cost(costs, seen) + problem.prices[0, seen].sum())
    return problem.shares @ totals


def baseline_total(problem, name):
    plan = BASELINES[name](problem)
    return total_of(problem, [box for box, _ in plan.steps], plan.bars)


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


def serial_loss(sources, order, goal):
    if sources.prices[order].sum() > goal.budget or sources.latencies[order].sum() > goal.deadline:
        return np.inf
    asked = np.cumprod([1, *(1 - sources.p[order])])
    price, wait = asked[:-1] @ sources.prices[order], asked[:-1] @ sources.latencies[order]
    return goal.loss(np.array([1 - asked[-1], price, wait]))


@pytest.mark.parametrize("model", ["co", "ll", "lt", "tl", "tt"])
@pytest.mark.parametrize(("count", "reward"), [(1, 6), (4, 0.01), (4, 1.5), (4, 6)])
def test_one_at_a_time_is_the_best_order_on_a_table(model, count, reward):
    for rng in map(np.random.default_rng, range(10)):
        deadline, budget = rng.uniform(1, 4, 2)
        limits = deadline if model[1] == "t" else np.inf, budget if model[0] == "t" else np.inf
        goal, prices = Goal(model, reward, 0.5, *limits), rng.exponential(1.2, count)
        sources = Sources(rng.exponential(1.5, count), prices, rng.random(count), prices)
        sizes = range(count + 1) if goal.optional else [count]
        orders = (order for n in sizes for order in itertools.permutations(range(count), n))
        best = min(serial_loss(sources, list(order), goal) for order in orders)
        found = review.baselines(sources, goal)["one_at_a_time"]["expected"]
        assert found == pytest.approx(-best if goal.optional else best)


@pytest.mark.parametrize(
    ("durations", "answered", "wait"),
    [
        ([[1, 3], [50, 3]], [[1, 1], [0, 1]], 3),  # Quick to answer, but slow to fail.
        ([[1, 1.1, 3]] * 2, [[1, 1, 0], [0, 0, 1]], 2.5),  # The second fails with the first.
    ],
)
def test_one_at_a_time_is_the_best_order_on_a_log(durations, answered, wait):
    trials = Trials.of(durations, answered, np.zeros(np.shape(durations)), np.ones(2))
    assert review.baselines(trials, Goal("co"))["one_at_a_time"]["expected"] == wait


@pytest.mark.parametrize("pages", ["a", "ab", "abc"])
@pytest.mark.parametrize("seed", range(5))
def test_the_online_baselines_of_broadcast_against_every_schedule(seed, pages):
    rng = np.random.default_rng(seed)
    page, first, weight = rng.choice(list(pages), 8), rng.integers(0, 3, 8), rng.integers(0, 4, 8)
    last = first + rng.integers(0, 2, 8)
    best = max(
        sum(w for p, a, d, w in zip(page, first, last, weight, strict=True) if p in sent[a : d + 1])
        for sent in itertools.product(pages, repeat=4)
    )
    table = {"page": page, "arrival": first, "deadline": last, "weight": weight}
    found = probewise.broadcast(pd.DataFrame(table))
    assert found.value == best >= max(found.baselines.values())
    assert found.baselines["mapf"] >= best / 2
    if len(pages) == 1:
        assert found.baselines == {"mapf": best, "edf": best}
