"""Cross-validation drops the candidates that have little to offer, and no others."""

import math
from dataclasses import replace

import numpy as np
import pytest

from probewise.features.problem import Problem
from probewise.learners.search.cross_validation import Fold, cross_validate
from probewise.learners.search.method import Candidate, Complexity
from probewise.learners.search.stopping import always


def race(means, complexities, seed=0, size=400, **more):
    """Each candidate probes one box, whose costs lie around its mean."""
    rng, fits = np.random.default_rng(seed), []

    def fold(number):
        costs = rng.normal(means, 1, (size, len(means))) + 5 * number  # Folds differ in level.
        problem = Problem(costs, np.ones_like(costs), np.ones(size))
        return Fold(problem, {}, replace(problem, **more))

    def candidate(box, complexity):
        def fit(*_):
            fits.append(box)
            return always([box])

        return Candidate(str(box), "", "", complexity, fit)

    rivals = [candidate(*each) for each in enumerate(complexities)]
    folds = [fold(number) for number in range(5)]
    return cross_validate(rivals, folds, map, math.inf), rivals, folds, fits


def test_a_clear_winner_ends_the_race_after_one_fold():
    scores, rivals, _, fits = race([3, 2, 0], list(Complexity)[:3])
    assert scores.winner() is rivals[2] and fits == [0, 1, 2]
    assert scores.winner(Complexity.MODEL) is rivals[1]


def test_one_that_dropped_out_is_compared_on_the_scenarios_that_it_saw():
    scores, rivals, _, fits = race([0, 0, 3], list(Complexity)[:3], seed=1)
    rows = {row["name"]: row for row in scores.report(scores.winner(), 1, None)["candidates"]}
    assert fits.count(2) == 1 < fits.count(0)
    assert rows["2"]["scenarios"] == 400 < rows["0"]["scenarios"]
    assert scores.mean(rivals[2]) - scores.mean(rivals[0]) == pytest.approx(3, abs=0.2)


def test_a_small_real_gain_is_found_and_none_is_made_up():
    """The gain is 4 standard errors on all folds, and less than 2 on one."""
    levels = Complexity.BASELINE, Complexity.MODEL
    found = [race([0.13, 0], levels, seed)[0].winner().name for seed in range(40)]
    assert found.count("1") >= 38
    null = [race([0, 0], levels, seed)[0] for seed in range(40)]
    claims = [each.report(each.winner(), 1, None)["summary"] for each in null]
    assert sum("interval" in claim for claim in claims) <= 3


def test_one_stretch_of_time_does_not_decide():
    fits = race([3, 0], list(Complexity)[:2], logged_at=np.arange(400.0))[3]
    assert fits.count(0) == 2


def test_a_later_candidate_meets_the_finalists_on_all_folds():
    scores, rivals, folds, _ = race([3, 0], list(Complexity)[:2])
    late = replace(rivals[1], name="late")
    scores = cross_validate([late], folds, map, math.inf, scores)
    assert [scores.count(each) for each in (*rivals, late)] == [400, 2000, 2000]
