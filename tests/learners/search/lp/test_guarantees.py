"""The proven ratios of whole policies, on instances where a careless order breaks them."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.learners.search.lp.orders import lp_na_order, lp_spa_order
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.stopping import ski_rental, unlimited
from tests.learners.search.lp.reference import best_set_total, hindsight, problem_of

pytestmark = pytest.mark.filterwarnings("ignore:The log overlaps the training data")

SKI_RENTAL = math.e / (math.e - 1)
LP_SPA = (3 + 2 * math.sqrt(2)) * SKI_RENTAL


def with_decoys(seed, useful, decoys):
    """Return a problem and its useful boxes. The decoys have the lowest mean costs.

    A decoy is worse than the best box by more than all prices together, so the best order has the
    decoys last.
    """
    rng = np.random.default_rng(seed)
    good = rng.random((30, useful)) < np.linspace(0.85, 0.3, useful)
    good[~good.any(axis=1), -1] = True
    good[:useful] = np.eye(useful)
    costs = np.where(good, rng.uniform(0, 0.3, good.shape), 1e5)
    costs = np.hstack([costs, rng.uniform(100, 110, (30, decoys))])
    places = rng.permutation(useful + decoys)
    return problem_of(costs[:, np.argsort(places)]), places[:useful]


def learned_total(problem, learner, solver):
    log = pd.DataFrame(problem.costs).rename(columns=str).assign(scenario=range(len(problem)))
    policy = probewise.learn(log, 1, learner=learner, stopping="ski-rental", solver=solver)
    assert (policy.learner, policy.stopping) == (learner, "ski-rental")
    return probewise.evaluate(policy, log, probe_cost=1).mean


def ski_rental_total(problem, order):
    return totals(ski_rental(problem, unlimited(order)), problem).mean()


def careless_total(problem):
    return ski_rental_total(problem, np.argsort(problem.costs.mean(axis=0)))


@pytest.mark.parametrize("solver", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_lp_na_then_ski_rental_is_within_1_582_of_the_best_set(seed, solver):
    problem, _ = with_decoys(seed, useful=4, decoys=6)
    limit = SKI_RENTAL * best_set_total(problem)
    assert ski_rental_total(problem, lp_na_order(problem, seed, solver)) <= limit
    assert learned_total(problem, "lp-na", solver) <= limit < careless_total(problem)


@pytest.mark.parametrize("solver", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_lp_spa_then_ski_rental_is_within_9_22_of_the_best_order(seed, solver):
    """The best order stops in hindsight, which no stopping rule can beat."""
    problem, useful = with_decoys(seed, useful=5, decoys=25)
    limit = LP_SPA * min(hindsight(problem, order) for order in itertools.permutations(useful))
    assert ski_rental_total(problem, lp_spa_order(problem, solver)) <= limit
    assert learned_total(problem, "lp-spa", solver) <= limit < careless_total(problem)
