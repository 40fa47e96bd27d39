"""Each baseline against brute force. A weak one would flatter every policy."""

import itertools

import numpy as np
import pytest

from probewise.learners.search.methods.baselines import BASELINES
from probewise.learners.search.replay.plans import totals
from tests.learners.search.logs import problem_of
from tests.learners.search.methods.test_learners import best_adaptive

GIVE_UP = 15.0


def mean_of(name, costs, prices, give_up=GIVE_UP):
    problem = problem_of(costs, prices, give_up=give_up)
    return totals(BASELINES[name](problem), problem).mean()


def independent(seed, worthwhile, hopeless):
    """Every combination of three outcomes a box. A hopeless box never saves its price."""
    rng = np.random.default_rng(seed)
    good = [[*rng.uniform(0, 8, 2), rng.choice([12, np.inf])] for _ in range(worthwhile)]
    poor = [[14.5, 20, np.inf]] * hopeless
    boxes = rng.permutation(worthwhile + hopeless)
    costs = np.array(list(itertools.product(*good, *poor)))[:, boxes]
    return costs, rng.uniform(0.3, 2, len(boxes))


def set_mean(costs, prices, boxes):
    return costs[:, boxes].min(axis=1, initial=GIVE_UP).mean() + prices[boxes].sum()


def list_mean(costs, prices, boxes):
    mean, going = 0.0, np.ones(len(costs), dtype=bool)
    for box in boxes:
        answers = going & (costs[:, box] < GIVE_UP)
        mean += going.mean() * prices[box] + costs[answers, box].sum() / len(costs)
        going &= ~answers
    return mean + going.mean() * GIVE_UP


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("boxes", [(1, 0), (0, 1), (1, 2), (0, 3), (2, 1), (4, 0)])
def test_each_baseline_is_the_best_of_its_kind(seed, boxes):
    costs, prices = independent(seed, *boxes)
    width = len(prices)
    lists = [list(c) for n in range(width + 1) for c in itertools.permutations(range(width), n)]
    optimum = best_adaptive(costs, prices, best=GIVE_UP)
    best = {
        "best-single": min(set_mean(costs, prices, each) for each in lists if len(each) < 2),
        "probe-all": set_mean(costs, prices, lists[-1]),
        "first-answer": min(list_mean(costs, prices, each) for each in lists),
        "weitzman": optimum,
    }
    if boxes[0] < 2:
        best |= {"fixed-set": optimum, "correlated-weitzman": optimum}
    assert {name: mean_of(name, costs, prices) for name in best} == pytest.approx(best)
    # The two greedy rules have no claim to be best, but must come close.
    best_set = min(set_mean(costs, prices, each) for each in lists)
    assert mean_of("fixed-set", costs, prices) <= 1.05 * best_set
    assert mean_of("correlated-weitzman", costs, prices) <= 1.02 * optimum


def test_the_list_passes_over_a_box_that_fails_with_the_one_before_it():
    first = np.tile([0, 0, 0, np.inf], 5)
    costs = np.column_stack([first, first + 0.1, np.tile([np.inf, np.inf, 1, 1], 5)])
    assert mean_of("first-answer", costs, 1.0) == pytest.approx(1 + 2 / 4)
