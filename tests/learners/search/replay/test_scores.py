"""A search goes by what its probes show, and is scored on what the boxes chosen really cost."""

from dataclasses import replace

import numpy as np
import pytest

from probewise.learners.search.replay.outcomes import as_seen_by, scenario_seeds
from probewise.learners.search.replay.plans import totals, walk
from probewise.learners.search.replay.states import Batch
from probewise.policies.search.plans import Order
from probewise.policies.search.rules import SkiRental, Thresholds
from tests.learners.search.kinds import KINDS, log_for, policy_of, searched
from tests.learners.search.logs import problem_of


@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_changes_the_score_and_never_the_search(kind):
    policy, table = policy_of(kind), log_for(kind)
    truth = np.random.default_rng(0).uniform(-50, 50, table.costs.shape)
    hidden = replace(as_seen_by(policy, table), costs=truth, stand_ins=table.costs)
    seeds = scenario_seeds(table, 3)
    batch = walk(policy.plan, Batch(hidden, seeds, trace=True))
    for row, seed in enumerate(seeds.tolist()):
        search = searched(policy, table, row, seed)
        steps = [(policy.boxes[p.box], p.limit) for p in batch.trace if row in p.rows]
        assert [(probe.box, probe.limit) for probe in search.probes] == steps
        costs = [truth[row, policy.boxes.index(box)] for box in search.choices]
        costs += [policy.give_up] * (policy.k - len(costs))
        assert batch.scores()[row] == pytest.approx(sum(costs))


@pytest.mark.parametrize("rule", [Thresholds((-np.inf, 2.0)), SkiRental((0.0, 0.0), 2.0)])
def test_a_box_that_looks_good_ends_the_search_and_costs_what_it_costs(rule):
    shown = np.array([[1.0, 0.0], [np.inf, 3.0], [np.inf, np.inf]])
    problem = replace(problem_of([[70, 0], [0, 8], [0, 0]]), stand_ins=shown)
    plan = Order(((0, None), (1, None)), rule)
    assert totals(plan, problem).tolist() == [70 + 1, 8 + 2, np.inf]
    assert totals(plan, problem.take(np.array([0]))).tolist() == [70 + 1]


def test_costs_that_are_not_hidden_are_not_copied():
    problem = problem_of([[1, 2], [3, 4]]).take(np.array([1]))
    assert problem.shown is problem.costs
