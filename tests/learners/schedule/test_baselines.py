"""A weak baseline would flatter a plan, so each is held against brute force."""

import itertools

import numpy as np
import pytest

from probewise.learners.schedule import review
from probewise.learners.schedule.model import Model, Queries, Sources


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
        goal, prices = Model(model, reward, 0.5, *limits), rng.exponential(1.2, count)
        sources = Sources(rng.exponential(1.5, count), prices, rng.random(count), prices)
        sizes = range(count + 1) if goal.optional else [count]
        orders = (order for n in sizes for order in itertools.permutations(range(count), n))
        best = min(serial_loss(sources, list(order), goal) for order in orders)
        found = in_turn(sources, goal)
        assert found == pytest.approx(-best if goal.optional else best)


@pytest.mark.parametrize(
    ("durations", "answered", "wait"),
    [
        ([[1, 3], [50, 3]], [[1, 1], [0, 1]], 3),  # Quick to answer, but slow to fail.
        ([[1, 1.1, 3]] * 2, [[1, 1, 0], [0, 0, 1]], 2.5),  # The second fails with the first.
    ],
)
def test_one_at_a_time_is_the_best_order_on_a_log(durations, answered, wait):
    queries = Queries.of(durations, answered, np.zeros(np.shape(durations)), np.ones(2))
    assert in_turn(queries, Model("co")) == wait


def in_turn(world, goal):
    return review.summary(world, goal, review.baselines(world, goal)["one_at_a_time"])["expected"]
