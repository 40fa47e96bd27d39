"""The figures that stand beside a schedule: baselines, held-out results and the trade-off."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats, ScenarioTable
from ...features.clusters import Clusters
from ...features.intervals import TailEvent, extremes, mean_interval
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...policies.common.errors import InputError, warn
from ...policies.schedule.plan import Figures, Replayed, Tested
from .baselines import all_at_once, best_in_turn, p95_hedge
from .methods import Parts, Planner, plan
from .model import Model, Queries, TableOrLog

# A way to ask. It gives (answered, price, wait) for each scenario of a log, or once for a table.
Replay = Callable[[TableOrLog], Floats]

# The setting that buys speed with money in each model.
LEVERS = {"co": "time_cost", "ll": "time_cost", "lt": "deadline", "tl": "budget", "tt": "budget"}


def following(parts: Parts, goal: Model) -> Replay:
    """Return the way that follows each schedule on its share of the queries."""
    return lambda world: np.sum([share * world.outcomes(s, goal) for share, s in parts], axis=0)


def baselines(train: TableOrLog, goal: Model) -> dict[str, Replay]:
    """Return the simpler ways to ask, each as good as it can be made for ``train``."""
    order = best_in_turn(train.with_ends(goal), goal)
    ways = {
        "all_at_once": following([(1, all_at_once(train.estimate(goal), goal))], goal),
        "one_at_a_time": lambda world: world.in_turn(order, goal),
    }
    if isinstance(train, Queries):
        ways["hedge_p95"] = following([(1, p95_hedge(train, goal))], goal)
    return ways


def summary(world: TableOrLog, goal: Model, replay: Replay) -> Figures:
    """Return the objective of a way to ask as ``expected``, with its chance, price and wait.

    All four are NaN if it would wait for a failure of unknown length.
    """
    figures = world.mean(replay(world))
    figures = figures if np.isfinite(figures).all() else np.full(3, math.nan)
    chance, price, wait = figures.tolist()
    return Figures(expected=float(goal.objective(figures)), chance=chance, price=price, wait=wait)


def held_out(log: ScenarioTable, queries: Queries, goal: Model, planner: Planner) -> Tested | None:
    """Find a schedule and the baselines on a part of a log, and replay them on the rest."""
    try:
        known, unseen = holdout(log, planner.test_share, planner.seed)
    except InputError as too_short:
        warn(str(too_short))
        return None
    train = queries.take(known)
    test = queries.take(unseen)
    clusters = Clusters.within(log)[unseen]
    independent = independent_scenarios(log.take(known))

    def assessed(replay: Replay) -> Replayed:
        trained = replay(train)  # What went wrong in training can go wrong again.
        tail_events = extremes(goal.objective(trained[np.isfinite(trained[:, 2])]), independent)
        return estimate(replay(test), test, goal, clusters, tail_events)

    own = assessed(following(plan(train, goal, planner).parts, goal))
    others = {name: assessed(replay) for name, replay in baselines(train, goal).items()}
    return {"scenarios": len(test.weights), **own, "baselines": others}


def estimate(
    outcomes: Floats,
    log: Queries,
    goal: Model,
    clusters: Clusters,
    tail_events: Iterable[TailEvent] = (),
    confidence: float = 0.95,
) -> Replayed:
    """Sum up the outcomes of a log. The interval allows for losing the reward."""
    chance, price, wait = log.mean(outcomes).tolist()
    if wait == math.inf:
        return cast(Replayed, dict.fromkeys(Replayed.__annotations__, math.nan))
    tail_events = [TailEvent(float(goal.objective(np.array([0, price, wait])))), *tail_events]
    found = mean_interval(goal.objective(outcomes), log.weights, clusters, confidence, tail_events)
    return cast(Replayed, vars(found) | {"chance": chance, "price": price, "wait": wait})


def tradeoff(world: TableOrLog, goal: Model, planner: Planner) -> list[dict[str, float]]:
    """Solve again for a range of the model's lever, and return each setting with its summary."""
    lever, sources = LEVERS[goal.model], world.estimate(goal)
    price, latency = float(sources.prices.mean()) or 1.0, float(np.median(sources.latencies))
    spreads = {  # From thrifty to hasty, on the scale of the sources.
        "time_cost": price / latency * np.geomspace(1 / 16, 64, 9),
        "deadline": np.geomspace(sources.latencies.min() * 1.1, 8 * latency, 8),
        "budget": price * np.geomspace(1 / 2, min(len(sources), 16), 8),
    }
    settings = {float(f"{value:.2g}") for value in spreads[lever]} | {getattr(goal, lever)}

    def point(setting: float) -> dict[str, Any]:
        change: dict[str, Any] = {lever: setting}
        varied = replace(goal, max_price=math.inf, **change)
        found = following(plan(world, varied, planner).parts, varied)
        return {**change, **summary(world, varied, found)}

    title = "Tracing price against waiting"
    return progress.mapped(title, point, sorted(settings - {math.inf}), map)
