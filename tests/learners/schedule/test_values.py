import math

import numpy as np
import pytest

from probewise.learners.schedule.baselines import p95_hedge
from probewise.learners.schedule.model import Model, Queries
from tests.learners.schedule import reference
from tests.learners.schedule.reference import sources_of


@pytest.mark.parametrize("items", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_figures_equal_a_listing_of_all_outcomes(seed, items):
    rng = np.random.default_rng(seed)
    sources = reference.random_sources(rng, 4)
    starts = rng.choice([0, sources.latencies[0], 1.0, 5.0, np.inf], 4)
    goal = Model("ll", items=items)
    listed = reference.figures_by_listing_outcomes(sources, starts, items)
    assert sources.figures(starts[None], goal)[0] == pytest.approx(listed)
    assert sources.asked(starts, goal) @ sources.prices == pytest.approx(listed[1])
    assert reference.loss(sources, goal, starts) == pytest.approx(reference.loss_of(goal, *listed))


@pytest.mark.parametrize(
    ("rows", "starts", "price", "wait"),
    [
        ([(0.5, 1, 1)] * 2, [0, 1], 1.5, 1.5),  # An answer at the very start prevents it.
        ([(0.5, 1, 1)] * 2, [0, 0.999], 2, 1.4995),
        ([(0.5, 0, 1), (0.5, 0, 10)], [0, 0], 0, 5.5),  # Not the batch's longest latency.
        ([(0.5, 1, 2)], [0], 1, 2),  # A failure is waited for.
        ([(0.5, 0, 0.2), (0.5, 1, 1)], [0.1, 0.3], 0.5, 0.8),  # 0.1 + 0.2 is 0.3.
    ],
)
def test_charging_and_ties(rows, starts, price, wait):
    figures = sources_of(*rows).figures(np.array([starts], dtype=float), Model("co"))
    assert figures[0, 1:] == pytest.approx([price, wait])


@pytest.mark.parametrize("deadline", [4.0, math.inf])
@pytest.mark.parametrize("seed", range(5))
def test_a_log_is_replayed_scenario_by_scenario(seed, deadline):
    rng = np.random.default_rng(seed)
    queries = reference.random_trials(rng, 12, 4).take(rng.integers(12, size=40))
    starts, goal = rng.choice([0, 1, 2, 3.5, np.inf], 4), Model("lt", deadline=deadline)
    replayed = reference.figures_by_replay(queries, starts, deadline)
    assert queries.figures(starts[None], goal)[0] == pytest.approx(replayed)
    assert queries.mean(queries.outcomes(starts, goal)) == pytest.approx(replayed)
    assert len(queries.merged().weights) <= 12
    assert queries.merged().figures(starts[None], goal)[0] == pytest.approx(replayed)


def test_estimates_count_only_answers_within_the_deadline():
    queries = Queries.of([[1], [3], [9], [2]], [[1], [1], [1], [0]], [[1], [1], [1], [5]], [1] * 4)
    sources = queries.estimate(Model("lt", deadline=4))
    assert (*sources.p, *sources.latencies, *sources.prices, *sources.ceilings) == (0.5, 2, 2, 5)


def test_one_at_a_time_on_a_log_starts_each_source_when_the_last_has_failed():
    queries = Queries.of(
        [[1, 2], [3, 4], [5, 6]], [[1, 1], [0, 1], [0, 1]], np.ones((3, 2)), [1] * 3
    )
    outcomes = queries.in_turn(np.array([0, 1]), Model("lt", deadline=8))
    assert outcomes.tolist() == [[1, 1, 1], [1, 2, 7], [0, 2, 8]]


def test_the_usual_hedge_follows_the_fastest_source_at_its_95th_percentile():
    durations = np.arange(1, 101)[:, None] * [3, 1, 2]
    queries = Queries.of(durations, durations > 0, np.ones((100, 3)), np.ones(100))
    assert p95_hedge(queries, Model("ll")).tolist() == [math.inf, 0, 95]
