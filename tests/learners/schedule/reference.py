"""Slow, plain restatements of the models, which share no code with the product."""

import itertools
import math

import numpy as np

from probewise.learners.schedule.model import Model, Queries, Sources

TIE = 1e-9


def sources_of(*rows):
    """Each row is (p, price) or (p, price, latency)."""
    p, prices, latencies = np.array([(*row, 1.0)[:3] for row in rows], dtype=float).T
    return Sources(latencies, prices, p, prices)


def random_sources(rng, count, most_p=0.9):
    prices = rng.uniform(0, 0.4, count) * (rng.random(count) > 0.1)
    return Sources(rng.uniform(0.2, 2, count), prices, rng.uniform(0.05, most_p, count), prices)


def random_goal(rng, model, items=1):
    return Model(
        model,
        reward=rng.uniform(1.5, 4) * items,
        time_cost=rng.uniform(0.05, 0.5),
        deadline=rng.uniform(1.5, 3.5) if model in ("lt", "tt") else math.inf,
        budget=rng.uniform(0.3, 0.8) if model in ("tl", "tt") else math.inf,
        items=items,
    )


def random_trials(rng, scenarios, count, longest=4):
    """Whole latencies, and failures that come together."""
    answered = rng.random((scenarios, count)) + rng.random((scenarios, 1)) > 0.9
    durations = rng.integers(1, longest + 1, (scenarios, count))
    prices = rng.uniform(0, 0.4, (scenarios, count))
    return Queries.of(durations, answered, prices, rng.uniform(0.5, 2, scenarios))


def loss_of(goal, chance, price, wait):
    reward, waiting = goal.reward * chance, goal.time_cost * wait
    return {
        "co": price + waiting,
        "ll": price + waiting - reward,
        "lt": price - reward,
        "tl": waiting - reward,
        "tt": -reward,
    }[goal.model]


def play(starts, durations, found, prices, items=1, deadline=math.inf):
    """One run, in which source i finds the set of items found[i]."""
    used = [i for i, start in enumerate(starts) if start < math.inf]
    ends = {i: starts[i] + durations[i] for i in used}
    done = max(
        min((ends[i] for i in used if item in found[i]), default=math.inf) for item in range(items)
    )
    price = sum(prices[i] for i in used if starts[i] + TIE < done)
    wait = min(done, max(ends.values(), default=0.0), deadline)
    return np.array([done < deadline + TIE, price, wait])


def figures_by_listing_outcomes(sources, starts, items=1):
    total, count = np.zeros(3), len(sources)
    for hits in itertools.product([False, True], repeat=count * items):
        hits = np.reshape(hits, (count, items))
        chance = np.where(hits, sources.p[:, None], 1 - sources.p[:, None]).prod()
        found = [set(np.flatnonzero(row)) for row in hits]
        total += chance * play(starts, sources.latencies, found, sources.prices, items)
    return total


def figures_by_replay(queries, starts, deadline):
    runs = [
        play(starts, durations, [{0} if a else set() for a in answered], prices, 1, deadline)
        for durations, answered, prices in zip(
            queries.durations, queries.answered, queries.prices, strict=True
        )
    ]
    return np.average(runs, axis=0, weights=queries.weights)


def losses_by_formula(sources, goal, schedules):
    """The definition of a schedule's value, for many schedules; inf where a limit is broken."""
    schedules = np.atleast_2d(schedules)
    used, ends = np.isfinite(schedules), schedules + sources.latencies

    def missing_at(times):
        ended = used[:, None, :] & (ends[:, None, :] <= times[:, :, None] + TIE)
        return 1 - (1 - np.where(ended, 1 - sources.p, 1).prod(axis=2)) ** goal.items

    moments = np.sort(np.column_stack([np.zeros(len(ends)), np.where(used, ends, 0)]), axis=1)
    missing = missing_at(moments)
    wait = (missing[:, :-1] * np.diff(moments, axis=1)).sum(axis=1)
    price = (missing_at(schedules) * used) @ sources.prices
    allowed = np.where(used, ends <= goal.deadline + TIE, goal.model != "co").all(axis=1)
    allowed &= used @ sources.prices <= goal.budget + TIE
    return np.where(allowed, loss_of(goal, 1 - missing[:, -1], price, wait), np.inf)


def loss(sources, goal, starts):
    return losses_by_formula(sources, goal, starts)[0]


def least_loss(sources, goal):
    """Try every way to start each source at 0, at the end of another, or never."""
    count = len(sources)
    parents = np.indices([count + 2] * count, dtype=np.int8).reshape(count, -1).T
    starts = np.full(parents.shape, np.nan)  # A cycle of parents stays NaN.
    fixed = np.broadcast_to([0.0, np.inf], (len(parents), 2))
    for _ in range(count):
        starts = np.take_along_axis(np.hstack([starts + sources.latencies, fixed]), parents, axis=1)
    plain = (np.isfinite(starts) | (parents == count + 1)).all(axis=1)
    return losses_by_formula(sources, goal, starts[plain]).min()


def least_loss_in_one_batch(sources, goal):
    subsets = np.array(list(itertools.product([0.0, np.inf], repeat=len(sources))))
    return losses_by_formula(sources, goal, subsets).min()
