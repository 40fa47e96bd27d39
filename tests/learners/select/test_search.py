"""The searches for a set, against brute force."""

import math

import numpy as np
import pytest

from benchmarks.select_reference import VARIANTS, random_case, subsets
from probewise.learners.select.distributions import Scenarios
from probewise.learners.select.search import (
    Budget,
    Score,
    affordable_sets,
    branch_and_bound,
    filled,
)
from probewise.policies.common.errors import InputError
from tests.learners.select.cases import from_case, instance, mean, run, sometimes


def skewed_log(seed, boxes, rows=50):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(size=(rows, 3)) @ rng.normal(size=(3, boxes)) / 2)
    return Scenarios(values, rng.dirichlet(np.full(rows, 5.0))), rng.uniform(1, 4, boxes)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_default_finds_the_best_affordable_set(variant):
    for seed in 3, 4:
        case = random_case(variant, seed)
        problem = from_case(case)
        choice, spend = run(problem, case.prices, case.budget)
        assert spend <= case.budget
        assert choice.optimal
        assert case.mean(tuple(choice.boxes)) == pytest.approx(case.best())


@pytest.mark.parametrize(
    ("objective", "options"),
    [("min", {}), ("top-k", {"k": 3}), ("max", {"backup": True}), ("makespan", {"machines": 2})],
)
def test_local_search_is_within_one_percent_and_never_behind_the_greedy(objective, options):
    for seed in range(1 if objective == "makespan" else 6):
        log, prices = skewed_log(seed, 6 if objective == "makespan" else 10)
        problem = instance(objective, log, **options)
        sets = [s for s in subsets(range(len(prices))) if prices[list(s)].sum() <= 8]
        best = max(problem.score(frozenset(boxes)) for boxes in sets)
        local, spend = run(problem, prices, 8, "local-search")
        assert spend <= 8
        assert problem.score(local.boxes) == pytest.approx(best, rel=0.01)
        assert problem.score(local.boxes) >= problem.score(
            run(problem, prices, 8, "greedy")[0].boxes
        )


@pytest.mark.parametrize("seed", range(5))
def test_branch_and_bound_finds_the_best_set_from_nothing(seed):
    log, prices = skewed_log(seed, 10)
    prices[:2] = 0
    score, budget = instance("top-k", log, k=2).score, Budget(prices, 7)
    best = max(score(frozenset(s)) for s in subsets(range(10)) if prices[list(s)].sum() <= 7)
    found, proven = branch_and_bound(score, budget, frozenset(), math.inf)
    assert proven
    assert budget.allows(found)
    assert score(found) == pytest.approx(best)
    assert not branch_and_bound(score, budget, frozenset(), 1e-9)[1]


@pytest.mark.parametrize(("objective", "k"), [("min", 1), ("max", 1), ("top-k", 3)])
@pytest.mark.parametrize("give_up", [False, True])
def test_the_kept_gains_agree_with_the_decisions_in_any_order_of_calls(objective, k, give_up):
    log, _ = skewed_log(0, 8)
    rng = np.random.default_rng(1)
    log.values[rng.random(log.values.shape) < 0.2] = math.inf
    options = {"empty": 1.0, "may_give_up": True} if give_up else {}
    problem = instance(objective, log, k=k, **options)
    for _ in range(20):
        boxes, others = np.split(rng.permutation(8), [rng.integers(8)])
        real = [problem.objective.outcomes(np.append(boxes, box), log.values) for box in others]
        scores = problem.score.with_each(frozenset(boxes.tolist()), others)
        assert problem.goal.sign * scores == pytest.approx(np.array(real) @ log.shares)


def test_the_lazy_greedy_picks_what_the_full_one_does_with_fewer_looks():
    log, prices = skewed_log(0, 60)
    full, budget = instance("max", log).score, Budget(prices, 15)
    lazy = Score(lambda boxes: full(frozenset(boxes.tolist())), lambda size: 0)
    chosen = filled(lazy, budget)
    assert chosen == filled(full, budget)
    assert len(lazy.known) < 60 * len(chosen) * 0.6


@pytest.mark.parametrize("seed", range(5))
def test_the_sets_listed_are_just_the_affordable_or_the_full_ones(seed):
    budget = Budget(np.random.default_rng(seed).integers(0, 8, 8).astype(float), 6)
    fitting = {frozenset(s) for s in subsets(range(8)) if budget.prices[list(s)].sum() <= 6}
    full = {boxes for boxes in fitting if not any(boxes < other for other in fitting)}
    for wanted, full_only in (fitting, False), (full, True):
        assert sorted(map(sorted, affordable_sets(budget, full_only))) == sorted(
            map(sorted, wanted)
        )


def test_a_search_on_part_of_a_long_log_is_judged_on_all_of_it():
    log, prices = skewed_log(0, 8, rows=4000)
    problem = instance("completion-time", log, items=np.ones(8))
    quick, spend = run(problem, prices, 8, effort=0.002)
    exact, _ = run(problem, prices, 8)
    assert spend <= 8
    assert exact.optimal
    assert not quick.optimal
    assert mean(problem, quick.boxes) == pytest.approx(mean(problem, exact.boxes), rel=0.01)


def test_free_probes_are_taken_and_useless_paid_ones_are_not():
    problem = instance("max", [sometimes(9, 0.5), 2, 1, 1])
    assert run(problem, [1, 1, 1, 0], 3)[0].boxes == {0, 1, 3}


def test_an_exact_search_that_cannot_end_says_so():
    log, prices = skewed_log(0, 40)
    for backup in False, True:
        with pytest.raises(InputError, match="too many affordable sets"):
            run(instance("max", log, backup=backup), prices, 30, "exact", effort=1e-6)


def test_many_jobs_are_searched_by_longest_first_and_judged_by_the_real_decisions():
    rng = np.random.default_rng(0)
    values = rng.uniform(4, 6, (60, 14))
    values[:, [3, 8]] = rng.choice([1.0, 20.0], (60, 2))
    problem = instance("makespan", Scenarios(values, np.full(60, 1 / 60)), machines=3)
    choice, _ = run(problem, 1, 2, "local-search", effort=0.005)
    assert choice.boxes == {3, 8}
    assert choice.boxes in problem.score.known
    assert len(problem.score.known) <= 15  # The finalists, and the winner's subsets.
