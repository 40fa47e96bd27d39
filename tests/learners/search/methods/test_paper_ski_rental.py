"""Ski rental where costs are negative, so that its stake is counted from the least of them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from probewise import UniformMatroid
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.stopping import ski_rental, unlimited
from probewise.policies.search.basis import Basis
from tests.learners.search.logs import problem_of


@pytest.mark.parametrize("k", [1, 2])
def test_the_ratio_holds_above_the_least_cost_of_k_boxes(k):
    """From some step on, or never, the boxes cost -20 in place of -10."""
    costs = np.where(np.arange(30) >= np.arange(31)[:, None], -20, -10)
    basis = Basis(UniformMatroid(k), [str(box) for box in range(30)]) if k > 1 else None
    problem = replace(problem_of(costs), basis=basis)
    stops = [step + np.sort(costs[:, :step])[:, :k].sum(axis=1) for step in range(k, 31)]
    found = totals(ski_rental(problem, unlimited(range(30))), problem)
    ratios = (found + 20 * k) / (np.min(stops, axis=0) + 20 * k)
    assert 1.3 < ratios.max() <= math.e / (math.e - 1)
