"""The unit of prices and costs changes no decision."""

from dataclasses import replace

import numpy as np
import pytest

from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from tests.learners.search import logs
from tests.learners.search.cascade import worlds
from tests.learners.search.test_asking import log_of

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


def signposted(size, seed):
    """Once the first box has told which is cheap, all further splits are worth the same."""
    rng = np.random.default_rng(seed)
    kind, costs = rng.integers(3, size=size), rng.exponential(3, (size, 5)) + 8
    costs[:, 0] = 20 + kind * 5 + rng.random(size)
    costs[np.arange(size), kind + 1] = rng.exponential(1, size)
    costs[rng.random(costs.shape) < 0.03] = np.inf
    return logs.table_of(costs, [0.2, 1, 1.2, 1.4, 1])


def whole_numbers(size, seed):
    """Many sums are equal, but for rounding."""
    rng = np.random.default_rng(seed)
    return logs.table_of(rng.integers(0, 10, (size, 5)) + rng.integers(0, 3, (size, 1)))


def answers(size, seed):
    return worlds.table_of(worlds.messy(size, seed))


CUT = {"interruptible": True, "give_up_cost": 500, "budget": 60}
CASES = {
    "tree": (signposted, 800, {"learner": "tree", "give_up_cost": 50, "budget": 2.5}),
    "order": (whole_numbers, 100, {"learner": "local-search", "budget": 3}),
    "knapsack": (logs.messy, 100, {"learner": "knapsack", "give_up_cost": 9, "budget": 2}),
    "several": (whole_numbers, 200, {"learner": "local-search", "k": 2, "budget": 6}),
    "several by LP": (signposted, 15, {"learner": "lp-k-cover", "k": 2, "budget": 5}),
    "slices": (lambda *a: logs.solvers(*a, context=False), 100, {"learner": "slices", **CUT}),
    "portfolio": (logs.solvers, 40, {"learner": "context", **CUT}),
    "context bought": (lambda n, _: log_of((0.5, 5), 0.3, 0.7, n), 18, {"learner": "context"}),
    "cascade": (answers, 200, {"learner": "adaptive", "budget": 24}),
}


def in_unit(table, unit):
    names = "costs", "prices", "context_prices"
    scaled = {name: v * unit for name in names if (v := getattr(table, name)) is not None}
    hidden = table.hidden and replace(table.hidden, error_cost=table.hidden.error_cost * unit)
    return replace(table, hidden=hidden, **scaled)


@pytest.mark.parametrize("case", CASES)
def test_every_search_goes_the_same_in_any_unit(case):
    make, size, options = CASES[case]

    def searches(unit):
        money = {name: options[name] * unit for name in {"give_up_cost", "budget"} & {*options}}
        rule = {} if case == "cascade" else {"stopping": "threshold"}
        policy = learn_policy(in_unit(make(size, 0), unit), Settings(**options | money | rule))
        found = replay(policy, in_unit(make(300, 9), unit))
        return np.stack([found.probes, found.paid / unit, found.costs / unit])

    usual = searches(1)
    for unit in 1e-6, 3e11 / 7:
        np.testing.assert_allclose(searches(unit), usual, rtol=1e-8)
