"""Exploration keeps within its budget, and goes where the policy is unsure."""

import numpy as np
import pytest

import probewise
from probewise.policies.search.exploring import exploring_chances

PRICES = {"best": 1, "close": 1, "hopeless": 1, "dear": 50, "free": 0}


@pytest.fixture(scope="module")
def policy():
    costs = np.random.default_rng(0).exponential([3, 4, 3, 3, 3], (200, 5))
    costs[:, [2, 4]] += 40
    log = [dict(zip(PRICES, row, strict=True)) for row in costs]
    return probewise.learn(log, PRICES, learner="weitzman")


@pytest.mark.parametrize("budget", [1e-4, 0.05, 1, 100])
def test_the_chances_spend_the_budget_and_leave_no_box_out(policy, budget):
    chances = exploring_chances(policy, 0.1, budget)
    assert np.dot(chances, policy.prices) == pytest.approx(min(budget, 0.1 * 53))
    assert 0 < min(chances) <= max(chances) == 0.1


def test_a_box_in_doubt_is_explored_more_than_a_hopeless_or_a_dear_one(policy):
    chances = dict(zip(policy.boxes, exploring_chances(policy, 0.5, 0.2), strict=True))
    assert chances["close"] > 3 * max(chances["hopeless"], chances["dear"])
