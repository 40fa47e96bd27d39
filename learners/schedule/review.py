"""The figures that stand beside a schedule: baselines, held-out results and the trade-off."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...features.intervals import Hazard, extremes, mean_interval
from .baselines import (
    all_at_once,
    best_in_turn,
    figures_in_turn,
    hedge_at_95th_percentile,
    outcomes_in_turn,
)
from .goal import Goal
from .methods import Method
from .mixing import Plan, plan
from .scoring import World
from .sources import Sources
from .trials import Trials

Replay = Callable[[Trials], Floats]  # Gives (answered, price, wait) for each scenario of a log.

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
        at_once = world.figures(all_at_once(world, goal)[None], goal)[0]
        in_turn = figures_in_turn(world, best_in_turn(world, goal), goal)
        return {"all_at_once": _named(goal, at_once), "one_at_a_time": _named(goal, in_turn)}
    replays = _baselines_of(world, goal)
    return {name: _named(goal, world.mean(replay(world))) for name, replay in replays.items()}


def held_out(
    train: Trials,
    test: Trials,
    goal: Goal,
    method: Method,
    groups: NDArray[Any] | None = None,
    known: float = 0,
) -> dict[str, Any]:
    """Find a schedule and the baselines on ``train``, and replay them on ``test``.

    The intervals allow for losing the reward, and for the extremes of ``train``, which is worth
    ``known`` independent scenarios.
    """

    def assessed(replay: Replay) -> dict[str, float]:
        outcomes = replay(test)
        figures = test.mean(outcomes)
        unanswered = Hazard(float(goal.objective(figures * [0, 1, 1])))
        hazards = [unanswered, *extremes(goal.objective(replay(train)), known)]
        interval = mean_interval(goal.objective(outcomes), test.weights, groups, hazards=hazards)
        return asdict(interval) | dict(zip(FIGURES, figures.tolist(), strict=True))

    def planned(log: Trials) -> Floats:
        return np.asarray(sum(share * log.outcomes(starts, goal) for share, starts in parts))

    parts = plan(train, goal, method).parts
    others = {name: assessed(replay) for name, replay in _baselines_of(train, goal).items()}
    return {"scenarios": len(test.weights), **assessed(planned), "baselines": others}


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


def _baselines_of(train: Trials, goal: Goal) -> dict[str, Replay]:
    at_once, order = all_at_once(train.estimate(goal), goal), best_in_turn(train, goal)
    hedge = hedge_at_95th_percentile(train, goal)
    return {
        "all_at_once": lambda log: log.outcomes(at_once, goal),
        "one_at_a_time": lambda log: outcomes_in_turn(log, order, goal),
        "hedge_p95": lambda log: log.outcomes(hedge, goal),
    }


def _named(goal: Goal, figures: Floats) -> dict[str, float]:
    named = dict(zip(FIGURES, figures.tolist(), strict=True))
    return {"expected": float(goal.objective(figures)), **named}
