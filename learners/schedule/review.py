"""The figures that stand beside a schedule: baselines, held-out results and the trade-off."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...features.clusters import Clusters
from ...features.intervals import TailEvent, extremes, mean_interval
from ...policies.schedule.plan import Figures, Means, Replayed, Tested
from .baselines import (
    all_at_once,
    best_in_turn,
    figures_in_turn,
    hedge_at_95th_percentile,
    outcomes_in_turn,
)
from .methods import Parts, Planner, plan
from .model import Model, Queries, Sources, TableOrLog

Replay = Callable[[Queries], Floats]  # Gives (answered, price, wait) for each scenario of a log.

# The setting that buys speed with money in each model.
LEVERS = {"co": "time_cost", "ll": "time_cost", "lt": "deadline", "tl": "budget", "tt": "budget"}


def summary(world: TableOrLog, goal: Model, parts: Parts) -> Figures:
    """Return a plan's objective as ``expected``, with its chance, price and wait."""
    figures = [world.figures(starts[None], goal)[0] for _, starts in parts]
    return _named(goal, np.average(figures, axis=0, weights=[share for share, _ in parts]))


def baselines(world: TableOrLog, goal: Model) -> dict[str, Figures]:
    """Return the same summary for each simpler way to ask."""
    if isinstance(world, Sources):
        at_once = world.figures(all_at_once(world, goal)[None], goal)[0]
        in_turn = figures_in_turn(world, best_in_turn(world, goal), goal)
        return {"all_at_once": _named(goal, at_once), "one_at_a_time": _named(goal, in_turn)}
    replays = _baselines_of(world, goal)
    return {name: _named(goal, world.mean(replay(world))) for name, replay in replays.items()}


def held_out(
    train: Queries, test: Queries, goal: Model, method: Planner, clusters: Clusters, known: float
) -> Tested:
    """Find a schedule and the baselines on ``train``, and replay them on ``test``.

    The intervals allow for the extremes of ``train``, which is worth ``known`` independent
    scenarios.
    """

    def assessed(replay: Replay) -> Replayed:
        tail_events = extremes(goal.objective(replay(train)), known)
        return estimate(replay(test), test, goal, clusters, tail_events)

    own = assessed(partial(mixed_outcomes, plan(train, goal, method).parts, goal))
    others = {name: assessed(replay) for name, replay in _baselines_of(train, goal).items()}
    return {"scenarios": len(test.weights), **own, "baselines": others}


def mixed_outcomes(parts: Parts, goal: Model, log: Queries) -> Floats:
    """Return (answered, price, wait) for each scenario, as a mean over the choice of schedule."""
    return np.asarray(sum(share * log.outcomes(starts, goal) for share, starts in parts))


def estimate(
    outcomes: Floats,
    log: Queries,
    goal: Model,
    clusters: Clusters,
    tail_events: Iterable[TailEvent] = (),
    confidence: float = 0.95,
) -> Replayed:
    """Sum up the outcomes of a log. The interval allows for losing the reward."""
    figures = log.mean(outcomes)
    tail_events = [TailEvent(float(goal.objective(figures * [0, 1, 1]))), *tail_events]
    found = mean_interval(goal.objective(outcomes), log.weights, clusters, confidence, tail_events)
    return {"mean": found.mean, "low": found.low, "high": found.high, **_means(figures)}


def tradeoff(world: TableOrLog, goal: Model, method: Planner) -> list[dict[str, float]]:
    """Solve again for a range of the model's lever, and return each setting with its summary."""
    lever = LEVERS[goal.model]
    settings = _settings(world.estimate(goal), goal)
    points = []
    with progress.task("Tracing price against waiting", len(settings)) as advance:
        for setting in settings:
            change: dict[str, Any] = {lever: setting}
            varied = replace(goal, max_price=math.inf, **change)
            change.update(summary(world, varied, plan(world, varied, method).parts))
            points.append(change)
            advance()
    return points


def _settings(sources: Sources, goal: Model) -> list[float]:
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


def _baselines_of(train: Queries, goal: Model) -> dict[str, Replay]:
    at_once, order = all_at_once(train.estimate(goal), goal), best_in_turn(train, goal)
    hedge = hedge_at_95th_percentile(train, goal)
    return {
        "all_at_once": lambda log: log.outcomes(at_once, goal),
        "one_at_a_time": lambda log: outcomes_in_turn(log, order, goal),
        "hedge_p95": lambda log: log.outcomes(hedge, goal),
    }


def _named(goal: Model, figures: Floats) -> Figures:
    return {"expected": float(goal.objective(figures)), **_means(figures)}


def _means(figures: Floats) -> Means:
    chance, price, wait = figures.tolist()
    return {"chance": chance, "price": price, "wait": wait}
