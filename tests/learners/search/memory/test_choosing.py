"""Which candidate is kept, given their totals in validation."""

from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise.features.clusters import INDEPENDENT
from probewise.features.problem import Problem
from probewise.learners.search.cross_validation import HeldOutTotals, Scores
from probewise.learners.search.memory.choosing import persists, winner_with_memory
from probewise.learners.search.method import Candidate, Complexity
from tests.learners.search import logs

NAMES, STEPS = ["plain", "move-to-front", "fading-rate", "forecast"], np.arange(400.0)
SPELLS = np.column_stack([STEPS // 50 % 2, STEPS // 70 % 2]) > 0
COINS = np.random.default_rng(0).random((400, 2)) < 0.5


def problem(down, prices=(1, 1)):
    prices = np.broadcast_to(prices, down.shape).astype(float)
    return Problem(np.where(down, np.inf, 0), prices, np.ones(400), 10, times=STEPS)


@pytest.mark.parametrize(
    ("down", "prices", "leads", "winner"),
    [
        (SPELLS, (1, 1), (1.2, 0, 0.7, 0.7), "move-to-front"),
        (SPELLS, (1, 3), (1.2, 1.2, 0, 0.7), "fading-rate"),
        (SPELLS, (1, 1), (0, 0, 0, 1.4), "forecast"),
        (SPELLS, (1, 1), (3, 0, 0, 0), "plain"),
        (SPELLS, (1, 3), (0, 3, 0, 0), "move-to-front"),
        (COINS, (1, 1), (0, 1.2, 1.2, 0.7), "plain"),
        (COINS, (1, 1), (0, 0, 0, 1.4), "forecast"),
    ],
)
def test_the_first_choice_stays_unless_it_is_clearly_beaten(down, prices, leads, winner):
    """A lead is in standard errors of the difference between two candidates."""
    tiers, trials = [Complexity.ORDER, *[Complexity.MEMORY] * 3], {}
    for place, (name, lead) in enumerate(zip(NAMES, leads, strict=True)):
        noise = (-1) ** (STEPS // 2**place) * 200**0.5
        trials[name] = HeldOutTotals(50 + noise - lead, np.zeros(400), np.zeros(2))
    rivals = [
        Candidate(n, n, "", complexity, None) for n, complexity in zip(NAMES, tiers, strict=True)
    ]
    scores = Scores(rivals, trials, np.ones(400), INDEPENDENT)
    assert winner_with_memory(scores, problem(down, prices)).name == winner


def test_slow_spells_and_a_few_rare_outages_are_persistence():
    never, rarely = np.zeros((400, 2), bool), np.zeros((400, 2), bool)
    rarely[100:103, 0] = rarely[300:303, 1] = True
    assert persists(problem(never, 1 + SPELLS)) and persists(problem(rarely))
    assert persists(replace(problem(never), absent=SPELLS))
    assert not persists(problem(never, 1 + COINS))


def test_auto_follows_slow_spells_although_every_box_always_answers():
    table = logs.table_of(np.zeros((400, 2)), times=STEPS)
    policy = probewise.learn(replace(table, prices=1.0 + 9 * SPELLS), memory=True)
    assert "memory" in policy.plan.traits
