"""No search pays more than its budget, and learning makes the most of one."""

from dataclasses import replace

import numpy as np
import pytest

from probewise.features.problem import Problem
from probewise.learners.search.budgeting import capped
from probewise.learners.search.replay.outcomes import replay, scenario_seeds
from tests.learners.search.kinds import KINDS, log_for, policy_of, searched


def under_budget(kind, mode):
    """The kind's policy with a budget that binds, and a log whose prices do not add up evenly."""
    table, policy = log_for(kind, 30), policy_of(kind)
    prices = table.prices * 1.1
    if mode == "fixed":
        prices = np.broadcast_to(prices.mean(axis=0), prices.shape)
    table = replace(table, prices=prices)
    paid = replay(replace(policy, cap=None), table).paid
    budget = 0.9 * float(np.quantile(paid, 0.8))
    problem = Problem(table.costs, prices, table.weights, interruptible=mode == "cut")
    return replace(policy, cap=capped(problem, budget).cap), table


@pytest.mark.parametrize("mode", ["fixed", "cut", "varying"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_keeps_to_a_budget_and_replays_probe_for_probe(kind, mode):
    policy, table = under_budget(kind, mode)
    outcomes = replay(policy, table, seed=3, trace=True)
    for row, seed in enumerate(scenario_seeds(table, 3).tolist()):
        search = searched(policy, table, row, seed)
        steps = [
            (policy.boxes[p.box], float(p.limits[p.rows == row][0]))
            for p in outcomes.trace
            if row in p.rows
        ]
        assert [(p.box, np.inf if p.limit is None else p.limit) for p in search.probes] == steps
        if "random" not in policy.plan.traits:
            assert search.paid == outcomes.paid[row]
        if mode != "varying":
            assert max(search.paid, outcomes.paid[row]) <= policy.budget
