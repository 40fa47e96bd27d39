"""The figures that stand beside a schedule: baselines, held-out results and the trade-off."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...datasets import progress
from ...datasets.table import Floats
from ...features.intervals import mean_interval
from .baselines import (
    all_at_once,
    hedge_at_95th_percentile,
    one_at_a_time,
    outcomes_in_turn,
    queue,
)
from .goal import Goal
from .methods import Method
from .mixing import Plan, plan
from .scoring import World
from .sources import Sources
from .trials import Trials

FIGURES = ("chance", "price", "wait")
BASELINES = {
    "all_at_once": "all at once",
    "one_at_a_time": "one at a time",
    "hedge_p95": "second request at p95",
}
# The setting that buys speed with money in each model.
LEVERS = {"co": "time_cost", "ll": "time_cost", "lt": "deadline", "tl": "budget", "tt": "budget"}


def summary(world: World, goal: Goal, found: Plan) -> dict[str, float]:
    """Return a plan's objective as ``expected``, with its chance, price and wait."""
    shares, schedules = map(np.array, zip(*found.parts, strict=True))
    return _named(goal, np.average(world.figures(schedules, goal), axis=0, weights=shares))


def baselines(world: World, goal: Goal) -> dict[str, dict[str, float]]:
    """Return the same summary for each simpler way to ask."""
    if isinstance(world, Sources):
        schedules = np.array([all_at_once(world, goal), one_at_a_time(world, goal)])
        at_once, in_turn = world.figures(schedules, goal)
        return {"all_at_once": _named(goal, at_once), "one_at_a_time": _named(goal, in_turn)}
    replayed = _baseline_outcomes(world, world, goal)
    return {name: _named(goal, world.mean(outcomes)) for name, outcomes in replayed.items()}


def held_out(
    train: Trials, test: Trials, goal: Goal, method: Method, groups: NDArray[Any] | None = None
) -> dict[str, Any]:
    """Find a schedule and the baselines on ``train``, and replay them on ``test``."""

    def assessed(outcomes: Floats) -> dict[str, float]:
        interval = mean_interval(goal.objective(outcomes), test.weights, groups)
        return asdict(interval) | dict(zip(FIGURES, test.mean(outcomes).tolist(), strict=True))

    parts = plan(train, goal, method).parts
    others = _baseline_outcomes(train, test, goal)
    return {
        "scenarios": len(test.weights),
        **assessed(
            np.sum([share * test.outcomes(starts, goal) for share, starts in parts], axis=0)
        ),
        "baselines": {name: assessed(outcomes) for name, outcomes in others.items()},
    }


def tradeoff(world: World, goal: Goal, method: Method) -> list[dict[str, float]]:
    """Solve again for a range of the model's lever, and return each setting with its summary."""
    lever = LEVERS[goal.model]
    settings = _settings(world if isinstance(world, Sources) else world.estimate(goal), goal)
    points = []
    with progress.task("Tracing price against waiting", len(settings)) as advance:
        for setting in settings:
            change: dict[str, Any] = {lever: setting}
            varied = replace(goal, max_price=math.inf, **change)
            points.append(change | summary(world, varied, plan(world, varied, method)))
            advance()
    return points


def _settings(sources: Sources, goal: Goal) -> list[float]:
    """Return round settings from thrifty to hasty, on the scale of the sources, and the user's."""
    lever = LEVERS[goal.model]
    price, latency = float(sources.prices.mean()) or 1.0, float(np.median(sources.latencies))
    spreads = {
        "time_cost": price / latency * np.geomspace(1 / 16, 64, 9),
        "deadline": np.geomspace(sources.latencies.min() * 1.1, 8 * latency, 8),
        "budget": price * np.geomspace(1 / 2, min(len(sources), 16), 8),
    }
    settings = {float(f"{value:.2g}") for value in spreads[lever]} | {getattr(goal, lever)}
    return sorted(settings - {math.inf})


def _baseline_outcomes(train: Trials, test: Trials, goal: Goal) -> dict[str, Floats]:
    sources = train.estimate(goal)
    return {
        "all_at_once": test.outcomes(all_at_once(sources, goal), goal),
        "one_at_a_time": outcomes_in_turn(test, queue(sources, goal), goal),
        "hedge_p95": test.outcomes(hedge_at_95th_percentile(train, goal), goal),
    }


def _named(goal: Goal, figures: Floats) -> dict[str, float]:
    named = dict(zip(FIGURES, figures.tolist(), strict=True))
    return {"expected": float(goal.objective(figures)), **named}
