"""The published algorithms, on instances where one wrong step or constant changes the result."""

import math

import numpy as np
import pytest

from benchmarks.select_reference import subsets
from probewise.learners.select import paper_greedy, paper_outliers
from probewise.learners.select.search import Budget
from tests.learners.select.cases import instance, mean, run, sometimes

BETA = 1 - 1 / math.e


def probed(problem, prices, limit):
    return run(problem, prices, limit, "paper")[0].boxes


def near(objective, *places, **options):
    """Each node lies at its place, or a hair from it."""
    nodes = [{2 * node: 0.5, 2 * node + 1: 0.5} for node in range(len(places))]
    return instance(objective, nodes, points=np.add.outer(places, [0, 0.01]).ravel(), **options)


def test_the_minimum_spends_its_whole_allowance_beyond_the_seed():
    """The allowance is C ln(ln(f(seed) / f(all)) / ln(1 + epsilon)), here 17.9 probes."""
    budgets = math.log(math.log(100.0**59) / math.log(2))
    choice, spend = run(instance("min", [sometimes(1, 0.01)] * 60), 1, 3, "paper", epsilon=1)
    assert spend == 1 + math.ceil(3 * budgets) == 19
    assert choice.guarantee.budget_factor == pytest.approx(budgets + 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_covering_program_brackets_the_best_affordable_set(seed):
    """With values of 0 and 1 there is one interval, so the bracket is one guess wide."""
    rng, slack = np.random.default_rng(seed), 0.05
    boxes = instance("min", [sometimes(1, p) for p in rng.uniform(0.2, 0.8, 6)]).evidence.boxes
    score, budget = paper_greedy.LogMinimum(boxes, 1.0), Budget(rng.uniform(1, 2, 6), 4.5)
    best = max(map(score, filter(budget.allows, map(frozenset, subsets(range(6))))))
    cover, ceiling = paper_greedy._cover(score, budget, np.arange(6), frozenset({0}), slack)
    assert budget.allows(cover)
    assert best <= ceiling <= score(cover) + slack


def test_the_greedy_starts_from_sets_of_three():
    """From any smaller set it takes the bargain, and has no room left for the third dear box."""
    assert probed(instance("top-k", [2, 10, 10, 10], k=4), [1, 10, 10, 10], 30) == {1, 2, 3}


@pytest.mark.parametrize(
    ("objective", "backup", "ratio", "adaptive_ratio"),
    [
        ("knapsack-profit", False, BETA / 2, BETA / 24),
        ("knapsack-size", False, BETA / 2, BETA / 52),
        ("knapsack-profit", True, BETA / (2 + BETA), 1 / (1 + 24 / BETA)),
    ],
)
def test_the_knapsacks_claim_the_ratios_that_are_proven(objective, backup, ratio, adaptive_ratio):
    problem = instance(objective, [sometimes(1, 0.5)] * 3, items=[1] * 3, capacity=2, backup=backup)
    proven = run(problem, 1, 2, "paper")[0].guarantee
    assert (proven.ratio, proven.adaptive_ratio) == pytest.approx((ratio, adaptive_ratio))


@pytest.mark.parametrize(
    "better",
    [sometimes(2, 0.5), sometimes(65, 1 / 65)],
    ids=["modest profits", "profits just above the cut-off of 64 count in full"],
)
def test_rare_huge_profits_do_not_crowd_out_better_boxes(better):
    boxes = [better, better, *[sometimes(1e6, 6e-7)] * 2]
    problem = instance("knapsack-profit", boxes, items=np.ones(4), capacity=2)
    choice, _ = run(problem, 1, 2, "paper")
    assert "rare, huge" in choice.guarantee.algorithm
    assert mean(problem, choice.boxes) == pytest.approx(2)


def test_a_job_is_probed_from_a_third_on():
    """The LP gives the longer job z = 1, and the other what is left of the budget."""
    jobs = instance("completion-time", [sometimes(4, 0.5), sometimes(2, 0.5)], items=[1, 1])
    assert (probed(jobs, 1, 1.32), probed(jobs, 1, 1.34)) == ({0}, {0, 1})


def test_a_node_is_probed_from_a_quarter_on():
    """With a budget of 1 + a, the LP gives the near nodes z = a and the far one 1 - a."""
    nodes = near("mst", 0, 1, 100)
    assert (probed(nodes, 1, 1.24), probed(nodes, 1, 1.26)) == ({2}, {0, 1, 2})


def test_two_jobs_delay_each_other_as_in_their_better_order():
    """Leaving out a job saves 15, 24 or 15. In the worse orders it would be 150, 96 or 150."""
    jobs = [sometimes(2 * length, 0.5) for length in (10, 4, 1)]
    assert probed(instance("completion-time", jobs, items=[1, 4, 10]), 1, 1) == {1}


def test_a_known_value_takes_nothing_from_the_budget():
    jobs = [100, sometimes(4, 0.5), sometimes(2, 0.5)]
    assert probed(instance("completion-time", jobs, items=np.ones(3)), 1, 1) == {1}


def test_a_job_counts_by_its_effective_size_up_to_the_guess_and_by_its_mean_above():
    job = np.array([0.0, 2, 6]), np.array([0.5, 0.25, 0.25])
    sizes = paper_outliers._small_and_large(job, guess=2, machines=4)
    assert sizes == pytest.approx((math.log(0.75 + 0.25 * 4, 4), 0.25 * 3))


@pytest.mark.parametrize(("jobs", "makespan"), [([1] * 36, 18), ([sometimes(1.1, 0.5)] * 2, 0.825)])
def test_the_guess_is_never_taken_for_the_makespan(jobs, makespan):
    """A guess of 1 is feasible for the first jobs, and infeasible for the second."""
    problem = instance("makespan", jobs, machines=2)
    assert mean(problem, probed(problem, 1, 0)) == pytest.approx(makespan)


def test_the_medians_overspend_where_one_budget_is_far_from_the_lp():
    """The LP all but removes two of the three nodes. One budget removes only one."""
    nodes = near("k-median", 0, 100, 200, k=1)
    choice, spend = run(nodes, 1, 1.99, "paper")
    assert spend >= 2
    assert choice.guarantee.ratio == 11


def test_the_bound_for_centres_at_nodes_lets_them_stand_at_points(monkeypatch):
    """A star whose hub is worth 12.5 to an adaptive policy. With nodes alone the LP gives 13."""
    gaps = np.full((11, 11), 2.0) - 2 * np.eye(11)
    gaps[0, 1:] = gaps[1:, 0] = 1
    space = instance("mst", [0], points=range(11)).goal.space
    nodes = [*range(1, 11), *[{0: 0.5, 1: 0.5}] * 2]
    star = instance("k-median", nodes, space=type(space)(space.points, table=gaps), centres="nodes")
    distances, program = [], paper_outliers._medians
    monkeypatch.setattr(
        paper_outliers, "_medians", lambda far, k: distances.append(far) or program(far, k)
    )
    probed(star, [2] * 10 + [1, 1], 2)
    assert distances[0].sum(axis=0).min() == pytest.approx(11)  # The hub, from all twelve nodes.
