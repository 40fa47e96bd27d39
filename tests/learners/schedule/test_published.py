"""The paper's methods: their ratios, and the cases in which they fail as printed."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from probewise.learners.schedule import rewards
from probewise.learners.schedule.greedy import _light_batches, bits_needed
from probewise.learners.schedule.methods import Planner, solve
from probewise.learners.schedule.model import Model, Sources
from probewise.policies.common.errors import InputError
from tests.learners.schedule import reference
from tests.learners.schedule.reference import sources_of

CO = Model("co")


def loss(sources, goal, name, **settings):
    return reference.loss(
        sources, goal, solve(sources, goal, Planner(method=name, **settings)).starts
    )


def lt(deadline):
    return Model("lt", deadline=deadline)


@pytest.mark.parametrize(
    ("rows", "goal", "name", "value"),
    [
        ([(0.9, 0.1), (0.5, 0.4)], lt(1), "back-and-forth", 0.8),
        ([(0.9, 0.1), (0.5, 0.4)], lt(2), "back-and-forth", 0.8),
        ([(0.9, 0.1), (0.5, 0.4)], lt(0.5), "back-and-forth", 0),
        ([(0.4, 0.1), (1, 0.6), (1, 0.6)], lt(2), "back-and-forth", 0.54),
        ([(0.1, 0.09, 0.1)] * 3, lt(0.3), "back-and-forth", 0.0271),  # Three batches fit.
        ([(0.8, 0.4), (0.5, 0.1)], lt(2), "back-and-forth", 0.6),  # The batches' ends, in series.
        ([(1, 0.8), (0.1, 0.03), (0.2, 0.06)], lt(2), "back-and-forth", 0.334),  # In reverse.
        ([(0.5, 0.4), (0.9, 0.1)], lt(2), "serial", 0.81),
        ([(0.1, 0.09)] * 12, lt(12), "serial", 0.1 * (1 - 0.9**12)),
        ([(0.1, 0.09)] * 12, lt(12), "pick-a-star", 0.01),
        ([(0.1, 0.5)], lt(1), "pick-a-star", 0),
        ([(0, 0), (0.9, 0.1, 2)], lt(1), "pick-r-stars", 0),
        ([(0.9, 0.1, 0.1)], Model("ll"), "auto", 0.7),
        ([(1, 0, 1), (0.4, 1, 1), (0.4, 2, 1)], CO, "greedy", -1),
        ([(0.4, 1, 1), (0.4, 2, 1)], CO, "greedy", -4),
        ([(0.4, 1, 1), (0.4, 2, 1)], CO, "auto", -3.8),
        ([(0.5, 0, 1), (0, 1, 1)], CO, "greedy", -2),
        ([(0.5, 0, 1), (1e-17, 1, 1)], CO, "greedy", -2),
        ([(0.5, 0, 100), (0.3, 1, 1)], CO, "greedy", -72),  # The last light batch runs first.
        ([(1 - 2**-0.5, 1, 1)] * 2, CO, "greedy", -3),
        ([(0.5, 1, 1), (0.2, 0, 1)], CO, "greedy", -2),  # A half counts as light.
        ([(0.2, 1, 0.3)] * 3, Model("tl", budget=3), "fptas", 0.188),
        ([(0.5, 1, 0.5)] * 2, Model("tl", budget=2), "fptas", 0.25),
        (
            [(0.2, 1, 0.01), (0.2, 1, 0.5)],
            Model("tl", budget=2),
            "fptas",
            0.19,
        ),  # Not the slow one.
        ([(1, 1, 1), (0.5, 0, 1)], Model("tt", deadline=1, budget=1), "fptas", 1),
    ],
)
def test_worked_cases(rows, goal, name, value):
    assert -loss(sources_of(*rows), goal, name) == pytest.approx(value)


def test_back_and_forth_keeps_its_ratio_where_scoring_a_batch_alone_does_not():
    sources = sources_of(*[(1, 0.989), (0.1, 0.09)] * 12)
    assert -loss(sources, lt(12), "back-and-forth") == pytest.approx(0.0721, abs=1e-4)


def test_back_and_forth_compares_the_four_arrangements_of_its_proof(monkeypatch):
    """The batch built first holds the sources 0 to 3, and the other 4 to 6."""
    monkeypatch.setattr(rewards, "best_of", lambda _, __, arrangements: arrangements)
    sources = sources_of(*[(0.1, 0.07 + 1e-5 * i) for i in range(7)])
    assert [
        [np.flatnonzero(starts == moment).tolist() for moment in (0, 1)]
        for starts in rewards.back_and_forth(sources, lt(2))
    ] == [[[4, 5, 6], [0, 1, 2, 3]], [[0], [4]], [[3], [6]], [[1, 2], [5]]]


def test_with_many_items_a_batch_fails_if_any_item_is_missing():
    assert 2 ** -bits_needed(1, 2) == pytest.approx(1 - 0.5**0.5)
    assert bits_needed(61, 8) == pytest.approx(bits_needed(60, 8) + 1)
    cost = loss(sources_of(*[(0.4, 0, 1)] * 10), Model("co", items=8), "greedy")
    assert cost == pytest.approx(1.76, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_each_light_batch_is_the_cheapest_that_halves_the_failure(seed):
    sources = reference.random_sources(np.random.default_rng(seed), 12, most_p=0.5)
    bits, left = -np.log2(1 - sources.p), np.ones(12)
    batches = _light_batches(list(range(12)), bits, sources, Model("co", time_cost=0.2))
    for batch in batches:
        fractions = np.array([batch.get(i, 0.0) for i in range(12)])
        if batch is not batches[-1]:
            least = math.inf
            for longest in sources.latencies:
                bounds = [(0, room) for room in left * (sources.latencies <= longest)]
                found = linprog(sources.prices, A_eq=[bits], b_eq=[1], bounds=bounds)
                least = min(least, found.fun + 0.2 * longest if found.success else math.inf)
            cost = fractions @ sources.prices + 0.2 * sources.latencies[[*batch]].max()
            assert (fractions @ bits, cost) == pytest.approx((1, least))
        left = np.maximum(left - fractions, 0)
    assert left == pytest.approx(0)


@pytest.mark.parametrize("items", [1, 4])
@pytest.mark.parametrize("seed", range(12))
def test_greedy_keeps_its_ratio_where_asking_all_at_once_does_not(seed, items):
    rng = np.random.default_rng(seed)
    sources = reference.random_sources(rng, 5, most_p=0.49)
    prices, p = np.append(sources.prices[:4], 1e6), np.append(rng.uniform(0.6, 0.99, 4), 0.3)
    sources, goal = Sources(sources.latencies, prices, p, prices), Model("co", items=items)
    assert loss(sources, goal, "greedy") <= 32 * reference.least_loss(sources, goal)


@pytest.mark.parametrize("seed", range(15))
def test_stars_keep_their_ratios_beside_a_bargain_that_spoils_the_plain_greedy(seed):
    rng = np.random.default_rng(seed)
    p = np.append(rng.uniform(0.1, 0.5, 7), 1.0)
    prices = p * np.append(rng.uniform(0.45, 0.95, 7), 0.55)
    sources = Sources(np.ones(8), prices * rng.choice([0.3, 1]), p, prices)
    best = reference.least_loss_in_one_batch(sources, lt(1))
    assert best - 1e-9 <= loss(sources, lt(1), "pick-a-star") <= best / 2
    assert loss(sources, lt(1), "pick-r-stars", stars=5) <= best * 4 / 6
    assert loss(sources, lt(1), "pick-r-stars", stars=8) == pytest.approx(best)


def test_too_many_stars_are_refused():
    with pytest.raises(InputError, match="Lower --stars"):
        solve(sources_of(*[(0.5, 0.1)] * 200), lt(1), Planner(method="pick-r-stars", stars=6))


@pytest.mark.parametrize("seed", range(15))
def test_back_and_forth_keeps_a_sixth(seed):
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.05, 1, 5)
    prices = p * rng.uniform(0.3, 1.05, 5)
    sources, goal = Sources(np.ones(5), prices, p, prices), lt(int(rng.integers(1, 5)))
    assert loss(sources, goal, "back-and-forth") <= reference.least_loss(sources, goal) / 6


@pytest.mark.parametrize("model", ["co", "ll", "lt"])
@pytest.mark.parametrize("seed", range(5))
def test_serial_is_the_best_way_to_ask_in_turn(seed, model):
    rng = np.random.default_rng(seed)
    sources, goal = reference.random_sources(rng, 5), reference.random_goal(rng, model)
    orders = [order for k in range(6) for order in itertools.permutations(range(5), k)]
    schedules = [sources.in_series(np.array(order, dtype=int)) for order in orders]
    best = reference.losses_by_formula(sources, goal, schedules).min()
    assert loss(sources, goal, "serial") == pytest.approx(best)


@pytest.mark.parametrize(("model", "items"), [("tl", 1), ("tt", 1), ("tt", 3)])
@pytest.mark.parametrize("seed", range(8))
def test_the_schemes_lose_at_most_epsilon(seed, model, items):
    rng = np.random.default_rng(seed)
    sources = reference.random_sources(rng, 10, most_p=0.3)
    goal = replace(reference.random_goal(rng, model, items), time_cost=0.03)
    best = reference.least_loss_in_one_batch(sources, goal)
    for epsilon in (0.5, 0.1, 0.01, 1e-15):
        assert best - 1e-9 <= loss(sources, goal, "fptas", epsilon=epsilon)
        assert loss(sources, goal, "fptas", epsilon=epsilon) <= (1 - epsilon) * best + 1e-9


@pytest.mark.parametrize("epsilon", [0.3, 0.4, 0.5])
def test_the_losses_of_many_steps_or_many_items_stay_within_epsilon(epsilon):
    slight, goal = sources_of(*[(0.001, 1)] * 60), Model("tt", deadline=1, budget=60)
    assert -loss(slight, goal, "fptas", epsilon=epsilon) >= (1 - epsilon) * (1 - 0.999**60)
    close, goal = sources_of((0.95, 1), (0.99, 2)), Model("tt", deadline=1, budget=2, items=30)
    assert -loss(close, goal, "fptas", epsilon=epsilon) >= (1 - epsilon) * 0.99**30


def test_a_guarantee_is_named_only_where_its_assumptions_hold(monkeypatch):
    def guarantee(rows, goal, name):
        return solve(sources_of(*rows), goal, Planner(method=name)).guarantee

    assert "1/6" in guarantee([(0.9, 0.1, 1), (0.5, 0.1, 1)], lt(4), "back-and-forth")
    assert guarantee([(0.9, 0.1, 1), (0.5, 0.1, 2)], lt(4), "back-and-forth") is None
    assert "0.99" in guarantee([(0.5, 1, 0.3)], Model("tl", budget=3), "fptas")
    assert guarantee([(0.2, 1, 0.3)], Model("tl", budget=3), "fptas") is None
    assert guarantee([(0.4, 1, 1)], Model("co", items=2), "greedy") is None
    monkeypatch.setattr(rewards, "_MOST_STATES", 8)
    assert guarantee([(0.5, 1, 0.3)] * 4, Model("tl", budget=3), "fptas") is None
