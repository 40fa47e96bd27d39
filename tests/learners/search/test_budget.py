"""No search pays more than its budget, and learning makes the most of one."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise import InputError
from probewise.features.problem import Problem
from probewise.learners.search.budgeting import capped
from probewise.learners.search.methods import slices
from probewise.learners.search.replay.outcomes import replay, scenario_seeds
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import baseline_policies, learn_policy
from tests.learners.search import logs
from tests.learners.search.cascade.worlds import models, table_of
from tests.learners.search.kinds import KINDS, log_for, policy_of, searched
from tests.learners.search.test_asking import log_of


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


@pytest.mark.parametrize("mode", ["fixed", "cut"])
@pytest.mark.parametrize("kind", KINDS)
def test_exploring_keeps_to_the_budget_too(kind, mode):
    policy, table = under_budget(kind, mode)

    class Exploring:
        def run(self, *arguments, **keywords):
            return policy.run(*arguments, explore=1, **keywords)

    assert max(searched(Exploring(), table, row, row).paid for row in range(10)) <= policy.budget


def test_rounding_neither_shuts_out_a_probe_nor_shows_in_what_was_paid():
    log = logs.table_of(np.ones((4, 5)), 0.1)
    policy = learn_policy(log, Settings(learner="probe-all", budget=0.3))
    search = policy.run(lambda _: None)
    assert (len(search.probes), search.paid) == (3, 0.3)
    assert replay(policy, log).paid.tolist() == [0.3] * 4


def test_a_dear_box_is_passed_over_for_a_later_one_that_fits():
    log = logs.table_of(np.ones((4, 3)), [2, 2, 1])
    policy = learn_policy(log, Settings(learner="probe-all", budget=3))
    assert [probe.box for probe in policy.run(lambda _: 1).probes] == ["b00", "b02"]


def test_where_prices_vary_no_probe_starts_unless_a_dear_one_would_fit():
    log = logs.table_of(np.ones((2, 2)), [[1, 1], [3, 3]])
    policy = learn_policy(log, Settings(learner="probe-all", budget=4))
    assert [len(policy.run(lambda _, p=price: (1, p)).probes) for price in (1, 1.5)] == [2, 1]


def scattered(table, seed):
    """Return the log with prices that vary about their means, those of a context included."""
    rng = np.random.default_rng(seed)
    varied = {
        name: prices * rng.lognormal(-0.125, 0.5, prices.shape)
        for name in ("prices", "context_prices")
        if (prices := getattr(table, name)) is not None
    }
    return replace(table, **varied)


def scarce(size, seed):
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((size, 6)) < 0.25, 0, np.inf)
    return logs.table_of(costs, times=np.arange(size, dtype=float))


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (scarce, {"learner": "knapsack", "budget": 5}),
        (scarce, {"learner": "neighbours", "budget": 5}),
        (scarce, {"learner": "weitzman", "k": 2, "budget": 5}),
        (scarce, {"learner": "fading-rate", "memory": True, "budget": 5}),
        (lambda n, seed: table_of(models(n, seed)), {"learner": "adaptive", "budget": 24}),
        (lambda n, _: log_of((9, 9), size=n), {"learner": "context", "budget": 34}),
    ],
)
def test_next_to_no_search_goes_over_the_budget_though_prices_vary(make, settings):
    policy = learn_policy(scattered(make(600, 0), 0), Settings(give_up_cost=300, **settings))
    paid = replay(policy, scattered(make(3000, 1), 1)).paid
    assert (paid > policy.budget).mean() < 0.01 and paid.mean() > 0


def test_the_context_is_not_asked_for_unless_a_dear_one_would_fit(tmp_path):
    log = scattered(log_of((0.5, 5)), 0)
    policy = learn_policy(log, Settings(learner="context", budget=1000))
    need, asked = policy.cap.context_needs[0], []
    assert need == log.context_prices[:, 0].max() > 1
    for amount in 0.6, need:  # The mean price fits in both.
        replace(policy, cap=replace(policy.cap, amount=amount)).save(tmp_path / "p.json")
        tight = probewise.load(tmp_path / "p.json")
        asked.append(tight.run(lambda _: None, {"hint": 1}).asked)
        assert replay(tight, log).context_paid.any() == bool(asked[-1])
    assert asked == [[], ["hint"]]


def test_a_search_counts_as_explored_only_if_every_box_is_sure_to_fit():
    log = logs.table_of(np.ones((2, 3)), [[1] * 3, [3] * 3])
    for budget, in_full in (7, False), (9, True):
        policy = learn_policy(log, Settings(learner="best-single", budget=budget))
        rows = policy.run(lambda _: (0, 3), explore=1).records()
        assert (rows[0]["explored"], len(rows) == 3) == (in_full, in_full)


def test_under_a_budget_every_box_is_explored_as_often_as_its_record_says():
    log = logs.table_of([[0, 5, 5, 5, 5, 5]] * 4)
    policy = learn_policy(log, Settings(learner="best-single", budget=3))
    rows = [r for n in range(900) for r in policy.run(lambda _: 0, None, n, 0.6).records()]
    assert not any(row["explored"] for row in rows)
    weights = Counter()
    for row in rows:
        weights[row["box"]] += 1 / row["chance"] / 900
    assert weights == pytest.approx(dict.fromkeys(log.boxes, 1), abs=0.2)


def test_a_budget_below_every_price_names_the_cheapest():
    with pytest.raises(InputError, match=r"cheapest box is 'b01', at a price of 2\b"):
        learn_policy(logs.table_of(np.ones((4, 2)), [3, 2]), Settings(budget=1.5))
    with pytest.raises(InputError, match="cheapest 2 boxes to choose cost 5"):
        learn_policy(logs.table_of(np.ones((4, 2)), [3, 2]), Settings(budget=4, k=2))


def knapsack_log(seed, size=300):
    """Boxes that answer about in proportion to their prices, so that greed is no guide."""
    rng = np.random.default_rng(seed)
    prices = rng.integers(2, 10, 6).astype(float)
    answers = rng.random((size, 6)) < prices / 12 * rng.uniform(0.6, 1.2, 6)
    return logs.table_of(np.where(answers, 0, np.inf), prices)


@pytest.mark.parametrize("seed", range(6))
def test_the_knapsack_is_as_good_as_the_best_list_that_fits(seed):
    log = knapsack_log(seed)
    prices, failed = log.prices[0], np.isinf(log.costs)

    def mean(order):
        going = np.cumprod(np.column_stack([np.ones(len(log)), failed[:, order]]), axis=1)
        return going.mean(axis=0) @ [*prices[order], 1000]

    lists = (list(order) for n in range(1, 7) for order in itertools.permutations(range(6), n))
    best = min(mean(order) for order in lists if prices[order].sum() <= 13)
    settings = Settings(learner="knapsack", stopping="threshold", budget=13, give_up_cost=1000)
    assert replay(learn_policy(log, settings), log).totals.mean() == pytest.approx(best, rel=0.002)


def test_without_a_give_up_cost_auto_spends_the_budget_on_getting_an_answer():
    """The first box answers most often for its price, but leaves no room for the sure one."""
    lucky = np.where(np.arange(60) % 2, 0, np.inf)
    log = logs.table_of(np.column_stack([lucky, np.zeros(60)]), [1, 10])
    settings = Settings(budget=10, stopping="threshold")
    assert not replay(learn_policy(log, settings), log).gave_up.any()
    for baseline in baseline_policies(log, settings).values():
        assert replay(baseline, log).paid.max() <= 10


@pytest.mark.parametrize("least", [0.0, 10.0])
@pytest.mark.parametrize("seed", range(4))
def test_a_slice_goes_where_brute_force_puts_it(seed, least):
    rng, limits = np.random.default_rng(seed), np.tile([1.0, 2, 4, 7, 10], (3, 1))
    times, good = rng.uniform(0, 10, (40, 3)), rng.random((40, 3)) < 0.7

    def mean(steps):
        paid, total = np.zeros(40), np.full(40, np.nan)
        for box, place in steps:
            limit = np.minimum(limits[box, place], 10 - paid)
            paid += np.minimum(times[:, box], limit)
            total = np.where(np.isnan(total) & good[:, box] & (times[:, box] <= limit), paid, total)
        return np.where(np.isnan(total), np.maximum(paid, least) + 30, total).mean()

    fits, ones = np.searchsorted(limits[0], times), np.ones(40)
    runs = good, np.zeros((40, 3)), times, fits, limits, ones / 40, 30 * ones, 10.0, least
    before = [[0, 1], [1, 3]]
    options = itertools.product(range(3), range(3), range(5))
    best = min(mean([*before[:turn], step, *before[turn:]]) for turn, *step in options)
    turn, *step = slices._best_step(runs, np.array(before), np.arange(3), np.zeros(3))
    assert turn >= 0 and mean([*before[:turn], step, *before[turn:]]) == pytest.approx(best)


def test_slices_solve_as_much_as_the_budget_allows():
    """Runs take 2, or mostly 8. The budget has room for one of each."""
    rng = np.random.default_rng(0)
    times = rng.choice([2.0, 8.0, 50.0], (400, 2), p=[0.1, 0.7, 0.2]) * rng.uniform(
        0.9, 1, (400, 2)
    )
    log = logs.table_of(np.where(times < 40, 0, np.inf), np.minimum(times, 40))
    settings = Settings(learner="slices", interruptible=True, give_up_cost=1e4, budget=10.5)
    policy = learn_policy(log, settings)
    best = ((times[:, 0] < 2.1) | (times[:, 1] < 8.1)).mean()
    assert 1 - replay(policy, log).gave_up.mean() >= best - 0.02
    assert policy.run(lambda _: None).paid == pytest.approx(10.5)  # None of it is left unused.


def test_a_saved_policy_keeps_its_budget(tmp_path):
    log = logs.table_of([[1, 2], [2, 1]])
    for budget in None, 1.5:
        learn_policy(log, Settings(learner="weitzman", budget=budget)).save(tmp_path / "p.json")
        assert probewise.load(tmp_path / "p.json").budget == budget
    assert "Pay at most 1.5 in all" in probewise.load(tmp_path / "p.json").explain()
