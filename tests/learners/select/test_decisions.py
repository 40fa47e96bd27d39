"""Each objective's decision, against brute force or an exact solver."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from benchmarks.select_reference import VARIANTS, correlated, random_case, subsets
from probewise.learners.select.distributions import Marginals, Scenarios, binned, independent
from probewise.learners.select.objective import Objective
from probewise.policies.select import knapsacks, metric, networks
from tests.learners.select.cases import NOTHING, from_case, instance, mean, sometimes


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_set_has_the_mean_of_the_best_decisions(variant):
    case = random_case(variant, seed=1)
    problem = from_case(case)
    for boxes in list(subsets(case.boxes))[variant == "min" :]:
        assert mean(problem, boxes) == pytest.approx(case.mean(boxes))
        if variant.split()[0] in ("min", "max", "top-k", "completion-time"):
            formula = problem.objective.exact_mean(np.array(boxes, int), problem.evidence)
            assert formula == pytest.approx(case.mean(boxes))


@pytest.mark.parametrize("variant", VARIANTS)
def test_on_a_correlated_log_a_decision_pays_for_the_real_values(variant):
    case, rows = correlated(random_case(variant, seed=2), seed=2)
    problem = from_case(case, Scenarios(case.log(rows).to_numpy()[:, 1:], np.full(60, 1 / 60)))
    # Where one job outweighs the rest, assignments that tie in expectation differ on the log.
    tolerance = 0.01 if variant == "makespan" else 1e-9
    for boxes in list(subsets(case.boxes))[1:]:
        assert mean(problem, boxes) == pytest.approx(case.mean_on(rows, boxes), rel=tolerance)


def test_packings_match_an_integer_program():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 10, (15, 25))
    profits = sizes + rng.normal(0, 3, sizes.shape)
    sizes[:, :2] = 0, math.inf
    packed = Objective.run(knapsacks.packings, np.arange(25), 30.0, profits, sizes) >= 0
    for profit, size, taken in zip(profits, sizes, packed, strict=True):
        room = LinearConstraint(np.minimum(size, 99), ub=30)
        best = milp(-profit, constraints=room, bounds=Bounds(0, 1), integrality=1)
        assert size[taken].sum() <= 30
        assert profit[taken].sum() == pytest.approx(-best.fun, rel=1e-4)


def test_the_fractional_profit_is_never_the_result_and_skips_an_oversized_box():
    both = np.arange(2)
    problem = instance("knapsack-profit", [2, 10], items=[1, 10], capacity=10)
    assert problem.objective.fractional(both, problem.scenarios) == pytest.approx(11)
    assert mean(problem, both) == 10
    for backup in False, True:
        problem = instance("knapsack-size", [2], items=[100], capacity=1, backup=backup)
        assert problem.objective.fractional(both[:1], problem.scenarios) == 0
        assert mean(problem, [0]) == mean(problem, []) == 0


def test_the_rule_for_many_boxes_of_unknown_size_is_near_the_best_order(monkeypatch):
    monkeypatch.setattr(knapsacks, "EXACT_BOXES", 0)
    shares = []
    for seed in range(4):
        case = random_case("knapsack-size --backup", seed)
        problem = from_case(case)
        shares += [mean(problem, boxes) / case.mean(boxes) for boxes in subsets(case.boxes)]
    assert min(shares) > 0.9
    assert np.mean(shares) > 0.99
    assert max(shares) < 1 + 1e-9


def test_a_job_of_weight_zero_runs_last():
    problem = instance("completion-time", [0, 5, 1], items=[0, 1, 1])
    assert problem.objective.decide(NOTHING, np.empty((1, 0))).tolist() == [[2, 1, 0]]
    assert mean(problem, []) == problem.objective.exact_mean(NOTHING, problem.evidence) == 7


def test_means_are_not_enough_for_the_makespan():
    """Both splits have equal mean loads, but the other one gives 3.62."""
    problem = instance("makespan", [1, sometimes(10, 0.1), 1, sometimes(10, 0.1)], machines=2)
    assert mean(problem, []) == pytest.approx(2.9)


def test_many_jobs_are_balanced_better_than_by_longest_first():
    assert mean(instance("makespan", [1] * 36, machines=2), []) == 18
    assert mean(instance("makespan", [3, 3, 2, 2, 2] + [0] * 20, machines=2), []) == 6  # Not 7.


def test_a_node_is_at_distance_zero_from_itself_and_may_be_from_another():
    lone = instance("k-median", [{0: 0.5, 1: 0.5}], points=[0, 2], centres="nodes")
    assert lone.objective.ground[2, 2] == mean(lone, []) == 0
    assert mean(instance("mst", [0, 0, 1], points=[0, 5]), []) == 5


def placed(objective, seed, nodes, extra=0, **options):
    points = np.random.default_rng(seed).random((nodes + extra, 2))
    return instance(objective, list(range(nodes)), points=points, **options), cdist(points, points)


def spanning(gaps, vertices):
    return minimum_spanning_tree(gaps[np.ix_(vertices, vertices)]).sum()


def test_steiner_trees_are_shortest_and_the_heuristic_is_close(monkeypatch):
    savings = []
    for seed in range(4, 14):
        problem, gaps = placed("steiner", seed, nodes=6, extra=7)
        best = min(spanning(gaps, [*range(6), *more]) for more in subsets(range(6, 13), 4))
        assert mean(problem, []) == pytest.approx(best)
        with monkeypatch.context() as patch:
            patch.setattr(networks, "_JUNCTION_STEPS", 0)
            assert mean(placed("steiner", seed, 6, 7)[0], []) == pytest.approx(best, rel=0.002)
        savings.append(1 - best / spanning(gaps, list(range(6))))
    assert max(savings) > 0.01


def test_two_junctions_that_help_only_together_are_found():
    gaps = np.full((6, 6), 2.0) - 2 * np.eye(6)
    gaps[:2, 2:4] = gaps[2:4, :2] = 2.05
    gaps[[0, 1, 2, 3, 4], [4, 4, 5, 5, 5]] = gaps[[4, 4, 5, 5, 5], [0, 1, 2, 3, 4]] = 1.1
    space = instance("steiner", [0], points=range(6)).goal.space
    problem = instance("steiner", [0, 1, 2, 3], space=type(space)(space.points, table=gaps))
    assert mean(problem, []) == pytest.approx(5.5)


def test_the_heuristics_for_tours_and_centres_are_close_to_the_exact_ones(monkeypatch):
    def means():
        return np.array(
            [
                [mean(placed("tsp", s, 11)[0], []), mean(placed("k-median", s, 20, k=4)[0], [])]
                for s in range(20)
            ]
        )

    exact = means()
    monkeypatch.setattr(networks, "EXACT_NODES", 0)
    monkeypatch.setattr(metric, "_CENTRE_STEPS", 0)
    excess = means() / exact - 1
    assert excess.min() > -1e-9
    assert excess.mean(axis=0).max() < 0.015


@pytest.mark.parametrize("nodes", [1, 2, 3, 15])
def test_tours_and_trees_reach_every_node(nodes):
    for objective in "tsp", "mst", "steiner":
        rule = placed(objective, 0, nodes, extra=9)[0].objective
        decision = rule.describe(rule.decide(NOTHING, np.empty((1, 0)))[0])
        if objective == "tsp":
            assert sorted(decision) == sorted(rule.goal.boxes)
        else:
            tree = nx.Graph(decision)
            tree.add_nodes_from(rule.goal.boxes)
            assert nx.is_tree(tree)


def test_a_sample_keeps_rare_values_at_their_true_share():
    rare = np.array([0, 1, 1e9]), np.array([0.5, 0.5 - 1e-9, 1e-9])
    drawn = independent([rare] * 20, 1000)
    assert len(drawn) < 2000
    assert drawn.shares @ drawn.values == pytest.approx(np.full(20, 1.5), rel=0.01)


def test_coarse_distributions_keep_their_means_and_failures():
    values = np.random.default_rng(0).lognormal(size=(3000, 2))
    values[:9, 1] = math.inf
    fine = Marginals(values, np.full(values.shape, 1 / 3000))
    coarse = Marginals.of([binned(box, 50) for box in fine.boxes])
    assert len(coarse.values) <= 50
    assert coarse.means(7.0)[0] == pytest.approx(fine.means(7.0)[0])
    assert coarse.boxes[1][0][-1] == math.inf
    assert coarse.boxes[1][1][-1] == pytest.approx(9 / 3000)


def test_independent_boxes_are_listed_in_full_when_few():
    boxes = [(np.array([1.0, 2]), np.array([0.25, 0.75])), (np.arange(3.0), np.full(3, 1 / 3))]
    listed = independent(boxes, 6)
    assert sorted(map(tuple, listed.values)) == list(itertools.product([1, 2], [0, 1, 2]))
    assert listed.shares @ listed.values == pytest.approx([1.75, 1])
