"""The default method: exact where it can be, and otherwise no worse than any other."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from probewise.learners.schedule import methods, search
from probewise.learners.schedule.baselines import all_at_once, one_at_a_time
from probewise.learners.schedule.methods import PUBLISHED, Planner, plan, solve
from probewise.learners.schedule.model import Model, Queries, losses
from probewise.learners.schedule.review import following, summary
from probewise.policies.common.errors import InputError
from tests.learners.schedule import reference
from tests.learners.schedule.reference import sources_of

MODELS = list(PUBLISHED)


def default(world, goal):
    return solve(world, goal, Planner()).starts


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("count", "items"), [(1, 1), (2, 1), (3, 2), (4, 1), (5, 1), (5, 3), (6, 1)]
)
def test_the_default_equals_brute_force(model, count, items):
    rng = np.random.default_rng([count, items, MODELS.index(model)])
    sources, goal = reference.random_sources(rng, count), reference.random_goal(rng, model, items)
    found = solve(sources, goal, Planner())
    assert found.guarantee == "optimal"
    best = reference.least_loss(sources, goal)
    assert reference.loss(sources, goal, found.starts) == pytest.approx(best)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_no_start_on_a_fine_grid_does_better(model, seed):
    """Unlike the brute force above, this does not assume that starts fall on ends."""
    rng = np.random.default_rng(seed)
    p = rng.choice([0, 0.3, 0.6, 0.8, 1], 3)
    sources = sources_of(*zip(p, rng.choice([0, 0.1, 0.4], 3), rng.integers(1, 4, 3), strict=True))
    goal = reference.random_goal(rng, model)
    grid = list(itertools.product([*np.arange(0, 6.5, 0.5), math.inf], repeat=3))
    best = reference.losses_by_formula(sources, goal, grid).min()
    assert reference.loss(sources, goal, default(sources, goal)) == pytest.approx(best)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("items", [1, 2])
def test_local_search_finds_the_optimum_of_six_sources(model, items, monkeypatch):
    rng = np.random.default_rng(items)
    sources, goal = reference.random_sources(rng, 6, 0.6), reference.random_goal(rng, model, items)
    best = reference.loss(sources, goal, default(sources, goal))
    monkeypatch.setattr(search, "_MOST_SCHEDULES", 1)
    assert reference.loss(sources, goal, default(sources, goal)) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_on_200_sources_the_default_beats_the_published_methods_and_the_baselines(model):
    rng = np.random.default_rng(0)
    sources, goal = reference.random_sources(rng, 200, 0.1), reference.random_goal(rng, model)
    goal = replace(goal, reward=6.0)
    others = [solve(sources, goal, Planner(method=name)).starts for name in PUBLISHED[model]]
    others += [all_at_once(sources, goal), one_at_a_time(sources, goal)]
    rivals = reference.losses_by_formula(sources, goal, others)
    assert np.isfinite(rivals).all()
    margin = -1e-12 if goal.budgeted else 1e-3
    assert reference.loss(sources, goal, default(sources, goal)) < rivals.min() - margin


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("price", [0, 0.1])
def test_many_sources_that_never_or_always_answer(model, p, price):
    sources = sources_of(*[(p, price, 1 + i) for i in range(20)])
    goal = reference.random_goal(np.random.default_rng(0), model)
    best = reference.loss_of(goal, p, price, 1) if p else 0
    if model == "co" and not p:
        best = reference.loss_of(goal, 0, 20 * price, 20)
    assert reference.loss(sources, goal, default(sources, goal)) == pytest.approx(best)


@pytest.mark.parametrize("model", ["co", "ll", "lt"])
def test_under_a_price_limit_no_mixture_of_schedules_does_better(model):
    sources = sources_of((0.5, 1, 1), (0.6, 2, 2), (0.7, 3, 1))
    deadline = 2 if model == "lt" else math.inf
    goal = Model(model, reward=40, time_cost=10, deadline=deadline, max_price=2.9)
    grid = np.array(list(itertools.product([0, 1, 2, 3, math.inf], repeat=3)))
    loss = reference.losses_by_formula(sources, goal, grid)
    grid, loss = grid[np.isfinite(loss)], loss[np.isfinite(loss)]
    prices = sources.figures(grid, goal)[:, 1]
    best = linprog(loss, [prices], [2.9], [np.ones(len(grid))], [1]).fun
    assert best < loss[prices <= 2.9].min() - 1e-6
    found = summary(sources, goal, following(plan(sources, goal, Planner()).parts, goal))
    assert (abs(found["expected"]), found["price"]) == pytest.approx((abs(best), 2.9))


@pytest.mark.parametrize(("copies", "usual"), [(1, 1.0), (100, 1.1)])
def test_under_a_price_limit_a_hedge_needs_more_than_one_slow_scenario(copies, usual):
    durations = np.tile([[2, 1]] * 9 + [[30, 1]], (copies, 1))
    queries = Queries.of(durations, durations > 0, durations * 0 + [1, 10], np.ones(len(durations)))
    found = plan(queries, Model("co", time_cost=100, max_price=3), Planner())
    asked = queries.asked(found.starts, Model("co"))
    assert asked.sum() == pytest.approx(usual)


def test_exact_refuses_what_it_cannot_list():
    sources = reference.random_sources(np.random.default_rng(0), 9)
    with pytest.raises(InputError, match="too many schedules"):
        solve(sources, Model("co"), Planner(method="exact"))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("listing", [True, False])
def test_on_a_small_log_the_default_equals_brute_force(model, listing, monkeypatch):
    rng = np.random.default_rng(MODELS.index(model))
    queries, goal = (
        reference.random_trials(rng, 15, 3, longest=3),
        reference.random_goal(rng, model),
    )
    if not listing:
        monkeypatch.setattr(search, "_MOST_REPLAYS", 1)

    def loss(starts):
        used = np.isfinite(starts)
        if used @ queries.prices.max(axis=0) > goal.budget or (model == "co" and not used.all()):
            return math.inf
        return reference.loss_of(goal, *reference.figures_by_replay(queries, starts, goal.deadline))

    found = solve(queries, goal, Planner())
    assert found.method == ("exact" if listing else "local-search")
    grid = itertools.product([*range(7), math.inf], repeat=3)
    assert loss(found.starts) == pytest.approx(min(map(loss, grid)))


def test_a_log_shows_that_a_mirror_fails_with_its_twin():
    twin = np.arange(100) < 70
    answered = np.column_stack([twin, twin, np.arange(100) >= 50])
    queries = Queries.of(np.ones((100, 3)), answered, np.ones((100, 3)), np.ones(100))
    goal = Model("tt", deadline=1, budget=2)
    assert np.isfinite(default(queries.estimate(goal), goal)).tolist() == [True, True, False]
    assert queries.figures(default(queries, goal)[None], goal)[0, 0] == pytest.approx(1)


def test_sources_that_the_log_never_needed_wait_in_reserve():
    durations = np.array([[1, 3, 2], [2, 3, 2]])
    queries = Queries.of(durations, durations > 0, np.ones((2, 3)), np.ones(2))
    assert default(queries, Model("ll", reward=10)).tolist() == [0, 4, 2]


def test_a_sample_of_a_long_log_keeps_to_the_budget(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_SCENARIOS", 50)
    queries = reference.random_trials(np.random.default_rng(0), 500, 25)
    queries.prices[0, :20] = 100
    queries, goal = queries.take(np.arange(500)), Model("tt", deadline=9, budget=1.3)
    starts = default(queries, goal)
    assert np.isfinite(starts).sum() == 3
    assert np.isfinite(losses(queries, goal, starts[None])).all()
