"""Chawla et al. (2019), Section 6: instances that need the LP, and each step of its rounding."""

import math
from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise.learners.search.several import rounding
from probewise.learners.search.several.orders import greedy_order
from probewise.policies.search.basis import Basis
from tests.learners.search.logs import problem_of, table_of


def choosing(matroid, problem):
    return replace(problem, basis=Basis(matroid, "abcde"[: problem.width]))


def lure(k):
    """Box 0 serves more scenarios than box 1 or 2, but these two together serve them all."""
    rows = [[0, 0, 50], [0, 50, 0], [50, 0, 50], [50, 50, 0]]
    return np.pad(np.repeat(rows, [13, 13, 12, 12], axis=0), ((0, 0), (0, k - 1)))


@pytest.mark.parametrize("learner", ["lp-k-cover", "lp-matroid"])
def test_the_lp_passes_over_a_lure_that_the_greedy_takes(learner):
    assert greedy_order(choosing(probewise.UniformMatroid(2), problem_of(lure(2))))[0][-1] != 0
    policy = probewise.learn(table_of(lure(2)), k=2, learner=learner, stopping="ski-rental")
    assert policy.order[-1] == "b00"


def test_the_chances_of_each_phase_are_the_printed_ones():
    x = np.full((6, 6), 1 / 6)
    assert rounding._doubling_phases(x, 3)[0] == pytest.approx([1, 2, 3])  # Slots 2, 4 and 6.
    assert rounding._unit_phases(np.eye(4), 3)[1] == pytest.approx([0, 3 / 2, 3 / 3, 3 / 4])


@pytest.mark.parametrize(("k", "factor"), [(1, 16), (3, 16 * math.log(3))])
def test_the_factor_of_the_proof_is_tried_and_is_not_zero_for_one_box(k, factor, monkeypatch):
    tried, phases = [], rounding._unit_phases
    monkeypatch.setattr(rounding, "_unit_phases", lambda x, c: tried.append(c) or phases(x, c))
    problem = choosing(probewise.UniformMatroid(k), problem_of([[3, 0, 1, 2]]))
    assert set(rounding.lp_order(problem, "lp-matroid", 1000, 0)[:k]) == set([1, 2, 3][:k])
    assert max(tried) == pytest.approx(factor)


def test_boxes_go_by_phase_then_by_mean_time_and_the_unopened_last():
    chances = np.array([[0, 0], [0, 1], [1, 1], [1, 1], [0, 0]])
    times = np.array([1.0, 2, 4, 3, 0])
    assert rounding._drawn(chances, times, np.random.default_rng(0)) == [3, 2, 1, 4, 0]


def test_the_best_of_the_draws_is_kept(monkeypatch):
    monkeypatch.setattr(rounding, "_drawn", lambda _, times, rng: rng.permutation(len(times)))
    problem = choosing(probewise.UniformMatroid(1), problem_of([[9, 0, 9]]))
    assert rounding.lp_order(problem, "lp-k-cover", 1000, 0)[0] == 1
