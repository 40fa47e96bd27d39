"""The published algorithms: their guarantees, and the cases that break them as printed."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.select_reference import VARIANTS, random_case, subsets
from probewise.learners.select.distributions import Scenarios
from probewise.learners.select.paper_greedy import LogMinimum
from probewise.learners.select.paper_outliers import Outliers, cut_program
from probewise.learners.select.search import Budget
from tests.learners.select.cases import from_case, instance, mean, run, sometimes

BIT = sometimes(1, 0.5)
MINIMUM_METHODS = ["paper", "paper-covering"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_keeps_its_ratio_and_budget_factor(variant):
    for seed in range(3):
        case = random_case(variant, seed, count=4)
        choice, spend = run(from_case(case), case.prices, case.budget, "paper")
        proven, value = choice.guarantee, case.mean(tuple(choice.boxes))
        assert spend <= proven.budget_factor * case.budget
        assert (proven.ratio is None) == (variant in ("makespan", "knapsack-size --backup"))
        for ratio, rival in (proven.ratio, case.best), (proven.adaptive_ratio, case.adaptive):
            assert ratio is None or case.sign * (value - ratio * rival()) >= -1e-12


@pytest.mark.parametrize("method", MINIMUM_METHODS)
@pytest.mark.parametrize("variant", ["min", "min --backup"])
def test_the_minimum_is_within_epsilon(variant, method):
    for seed in range(8):
        case = random_case(variant, seed, count=7)
        choice, spend = run(from_case(case), case.prices, case.budget, method, epsilon=0.01)
        assert case.mean(tuple(choice.boxes)) <= 1.01 * case.best()
        assert spend <= choice.guarantee.budget_factor * case.budget


def test_the_covering_program_needs_a_smaller_factor_where_values_span_far():
    problem = instance("min", [sometimes(1, 0.01)] * 60)
    greedy, greedy_spend = run(problem, 1, 3, "paper")
    covering, spend = run(problem, 1, 3, "paper-covering")
    assert mean(problem, covering.boxes) <= 1.1 * 0.01**3
    assert spend <= 4 < greedy_spend
    assert covering.guarantee.budget_factor < greedy.guarantee.budget_factor


def test_the_logarithm_survives_products_that_underflow():
    boxes = instance("min", [sometimes(1, 1e-5)] * 100).evidence.boxes
    assert LogMinimum(boxes, 1.0)(frozenset(range(100))) == pytest.approx(500 * math.log(10))


@pytest.mark.parametrize("method", MINIMUM_METHODS)
@pytest.mark.parametrize(
    ("boxes", "best"), [([BIT, BIT], 0.25), ([1, 2, 3], 1), ([0, 1], 0), ([BIT], 0.5)]
)
def test_the_minimum_ends_where_the_printed_loop_does_not(boxes, best, method):
    problem = instance("min", boxes)
    for price in 1, 0:
        assert mean(problem, run(problem, price, 2, method)[0].boxes) == pytest.approx(best)


def test_the_minimum_keeps_its_last_box():
    problem = instance("min", [sometimes(1, 0.59), *[sometimes(1, 0.6)] * 3])
    choice, _ = run(problem, [3, 1, 1, 1], 3, "paper", epsilon=0.5)
    assert mean(problem, choice.boxes) <= 1.5 * 0.216


def test_a_log_is_judged_jointly_and_not_by_the_product():
    twins = Scenarios(np.array([[0.0, 0.0], [1.0, 1.0]]), np.full(2, 0.5))
    assert mean(instance("min", twins), [0, 1]) == 0.5


def test_the_shape_of_a_distribution_counts_and_not_only_its_mean():
    problem = instance("max", [{1: 0.5, 2: 0.5}, BIT, sometimes(2, 0.2)])
    assert run(problem, 1, 2, "paper")[0].boxes == {0, 2}
    assert mean(problem, [0, 2]) == pytest.approx(1.6)


@pytest.mark.parametrize(("effort", "ratio"), [(1, 0.632), (1e-9, 0.316)])
def test_the_greedy_is_not_trapped_by_unequal_prices(effort, ratio):
    for boxes, prices, budget, best in (
        ([1, *[sometimes(99, 0.01)] * 10], [10, *[1] * 10], 10, 9.466),
        ([2, 100], [1, 100], 100, 100),
    ):
        problem = instance("max", boxes)
        choice, _ = run(problem, prices, budget, "paper", effort=effort)
        assert mean(problem, choice.boxes) == pytest.approx(best, abs=1e-3)
        assert choice.guarantee.ratio == pytest.approx(ratio, abs=1e-3)


def test_random_sizes_do_not_start_from_the_largest_box():
    problem = instance("knapsack-size", [1, 0.1], items=[1, 100], capacity=1)
    assert run(problem, 1, 1, "paper")[0].boxes == {1}


def test_rare_huge_profits_are_seen_although_no_plain_sample_holds_them():
    boxes = [*[sometimes(1, 0.5)] * 12, *[sometimes(2e9, 1e-9)] * 3]
    problem = instance("knapsack-profit", boxes, items=np.ones(15), capacity=1)
    assert not problem.listed
    choice, _ = run(problem, 1, 3, "paper")
    assert "rare, huge" in choice.guarantee.algorithm
    assert choice.guarantee.ratio == pytest.approx((1 - 1 / math.e) / 4)
    assert choice.boxes == run(problem, 1, 3, effort=0.01)[0].boxes == {12, 13, 14}


@pytest.mark.parametrize("method", ["auto", *MINIMUM_METHODS])
def test_a_fallback_need_not_be_probed_or_affordable(method):
    boxes = [sometimes(1000, 0.01), 1]
    mixed, plain = instance("min", boxes, backup=True), instance("min", boxes)
    for prices in 1, [1, 50]:
        assert mean(mixed, run(mixed, prices, 1, method)[0].boxes) == pytest.approx(0.01)
    assert mean(plain, run(plain, 1, 1)[0].boxes) == 1


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_with_a_backup_two_probes_may_help_where_one_does_not(method):
    problem = instance("max", [{2: 0.5, 4: 0.5}, {1: 0.5, 3: 0.5}], backup=True)
    assert mean(problem, [0]) == mean(problem, [1]) == 3
    assert mean(problem, run(problem, 1, 2, method)[0].boxes) == 3.25


def test_the_budget_does_not_pile_onto_one_cheap_job():
    problem = instance("completion-time", [sometimes(1000, 0.001)] * 20, items=np.ones(20))
    choice, _ = run(problem, [0.01, *[1] * 19], 20, "paper")
    assert mean(problem, choice.boxes) == pytest.approx(20.19)
    assert mean(problem, [0]) == pytest.approx(191.02, abs=0.01)


def test_the_outlier_programs_do_overspend_and_the_default_does_not():
    jobs = instance("completion-time", [sometimes(2, 0.5)] * 4, items=np.ones(4))
    near = [{node: 0.99, (node + 1) % 4: 0.01} for node in range(4)]
    for problem in jobs, instance("mst", near, points=range(4)):
        assert run(problem, 1, 2, "paper")[1] == 4
        assert run(problem, 1, 2)[1] <= 2


def test_a_known_value_is_not_probed():
    problem = instance("completion-time", [2, *[sometimes(2, 0.5)] * 2], items=np.ones(3))
    assert 0 not in run(problem, 1, 1, "paper")[0].boxes
    assert mean(problem, run(problem, 1, 1)[0].boxes) == 6.5


def test_the_guess_at_the_makespan_ends_and_probes_the_large_jobs():
    assert run(instance("makespan", [BIT, BIT], machines=2), 1, 1, "paper")[0].boxes == {0, 1}
    assert not run(instance("makespan", [BIT, BIT], machines=1), 1, 1, "paper")[0].boxes
    jobs = [*[{1: 0.5, 1.1: 0.5}] * 5, *[sometimes(1000, 0.05)] * 2]
    choice, spend = run(instance("makespan", jobs, machines=2), 1, 1, "paper")
    assert choice.boxes == {5, 6}
    assert spend <= choice.guarantee.budget_factor


def test_centres_at_nodes_are_doubled_and_stand_where_a_probe_finds_them():
    gaps = np.full((11, 11), 2.0) - 2 * np.eye(11)
    gaps[0, 1:] = gaps[1:, 0] = 1
    space = instance("mst", [0], points=range(11)).goal.space
    star = instance(
        "k-median",
        [*range(1, 11), *[{0: 0.5, 1: 0.5}] * 2],
        space=type(space)(space.points, table=gaps),
        centres="nodes",
    )
    prices = [2] * 10 + [1, 1]
    assert mean(star, run(star, prices, 2)[0].boxes) == pytest.approx(12.5)
    assert run(star, prices, 2, "paper")[0].guarantee.centres_factor == 2


@pytest.mark.parametrize("seed", range(3))
def test_the_cut_program_equals_the_one_with_all_points_and_all_cuts(seed):
    rng = np.random.default_rng(seed)
    nodes = [dict(zip(rng.permutation(3)[:2], [0.8, 0.2], strict=True)) for _ in range(5)]
    problem, prices = instance("mst", nodes, points=rng.random((3, 2))), rng.uniform(1, 2, 5)
    ground, (first, second) = problem.objective.ground, np.triu_indices(8, 1)
    rows = [
        np.append(np.isin(range(3, 8), ends), np.isin(first, side) != np.isin(second, side))
        for side in subsets(range(7))
        for ends in itertools.product(side, set(range(3, 8)) - set(side))
        if ends[0] >= 3
    ]
    matrix = np.vstack([np.append(prices, np.zeros(28)), -np.array(rows, float)])
    costs = np.append(np.zeros(5), ground[first, second])
    whole = linprog(costs, matrix, [2, *[-1] * len(rows)], bounds=(0, 1))
    solution = cut_program(ground[3:, 3:], Outliers(problem, Budget(prices, 2)))
    value = solution[5:] @ ground[3:, 3:][np.triu_indices(5, 1)]
    assert value == pytest.approx(whole.fun, rel=1e-5)
    assert value > 0
