"""Local search over overlapping start times for independent sources (models co, ll and lt).

Some best schedule starts each source at 0 or when another ends. So a schedule is coded as a queue
of sources, each with the number of further queries that must end before it starts. Any change to
that code is again such a schedule, with all the later starts moved to suit.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from .baselines import followed_by_the_rest
from .model import LEEWAY, Model, Sources, best_of, losses

_COOLING = 1e-2  # The last temperature over the first.
_NEGLIGIBLE = 1e-7  # The share of the loss that the unread end of the queue may hold.


class _Terms(NamedTuple):
    """A model and its sources, as compiled code takes them."""

    table: Floats  # Each source's latency, price and chance of failure.
    optional: bool
    reward: float
    per_wait: float
    deadline: float
    items: float
    negligible: float  # The chance of still waiting at which the rest of a queue is not read.


def anneal(sources: Sources, goal: Model, seeds: list[Floats], rng: Generator) -> Floats:
    """Anneal briefly and hotly from each of the best seeds, and then at length from the winner."""
    # The cost model promises speed, and is the easier search: it has no subset to choose.
    steps = 1e6 * max(1, len(sources) / 200) * (8 if goal.optional else 1)
    seeds = [*seeds, best_of(sources, goal, _sliding_windows(sources, goal))]
    ranks = np.argsort(losses(sources, goal, np.array(seeds)), kind="stable")
    found = [_run(sources, goal, seeds[i], steps / 3, 0.3, rng) for i in ranks[:3]]
    found.append(_run(sources, goal, best_of(sources, goal, found), 3 * steps, 0.03, rng))
    return best_of(sources, goal, found)


def _run(
    sources: Sources, goal: Model, starts: Floats, steps: float, heat: float, rng: Generator
) -> Floats:
    """Look for a better schedule than ``starts``, reading about ``steps`` queue entries in all.

    ``heat`` is the first temperature, as a share of what is at stake in one query.
    """
    reward, _, per_wait = goal.weights
    loss = reward + float(goal.loss(sources.figures(starts[None], goal))[0])
    if loss <= 0:
        return starts
    stake = max(min(loss, reward - loss), loss / 20) if goal.optional else loss
    stake /= max(1.0, float(sources.asked(starts, goal).sum()))  # Each query holds a part of it.
    worst = reward + sources.prices.sum() + per_wait * sources.latencies.sum()
    table = np.column_stack([sources.latencies, sources.prices, 1 - sources.p])
    limits = goal.deadline * LEEWAY, float(goal.items), _NEGLIGIBLE * loss / worst
    terms = _Terms(table, goal.optional, reward, per_wait, *limits)
    # The queue has the unused sources at its end, best first.
    merit = sources.per_success(sources.prices + per_wait * sources.latencies)
    order = np.lexsort((merit, starts))
    length = int(np.isfinite(starts).sum())
    ended = np.searchsorted(np.sort(starts + sources.latencies), starts[order] * LEEWAY, "right")
    waits = np.diff(ended, prepend=0) * np.isfinite(starts[order])
    found = _anneal(order, waits, length, terms, heat * stake, steps, rng)
    used = np.isfinite(found)
    if goal.optional and (goal.items > 1 or (sources.p[used] == 1).any()):
        return found
    end = (found + sources.latencies)[used].max(initial=0.0)
    return followed_by_the_rest(sources, goal, found, end)  # Those that the search did not reach.


def _sliding_windows(sources: Sources, goal: Model) -> list[Floats]:
    """Return schedules that keep a fixed number of queries under way, as places to start from."""
    schedules, latencies = [], sources.latencies.tolist()
    for width in np.unique(np.geomspace(1, len(sources), 12).round().astype(int)).tolist():
        # A query that runs beside others bears only its share of the waiting.
        costs = sources.prices + goal.weights[2] * sources.latencies / width
        ratios = sources.per_success(costs)
        order = np.argsort(ratios, kind="stable")
        if goal.optional:
            order = order[ratios[order] < goal.reward * goal.items]
        starts, free = np.full(len(sources), np.inf), [0.0] * width
        for i in order.tolist():
            if free[0] + latencies[i] <= goal.deadline * LEEWAY:
                starts[i] = heapq.heapreplace(free, free[0] + latencies[i])
        schedules.append(starts)
    return schedules


@compiled
def _anneal(
    order: Ints, waits: Ints, length: int, terms: _Terms, heat: float, steps: float, rng: Generator
) -> Floats:
    """Return the starts of the best queue met. Only its first ``length`` sources are asked."""
    count = len(order)
    best_starts = np.full(len(order), np.inf)
    new_order, new_waits = order.copy(), waits.copy()
    running, trace, new_trace = np.empty((count, 2)), np.ones((count, 2)), np.ones((count, 2))
    loss = least = np.inf
    new_length, live, done, allowance = length, 0, 0.0, 0.0
    while done < steps:
        new_loss, new_live, work = _read(
            new_order, new_waits, new_length, terms, loss + allowance, running, new_trace
        )
        done += work + 8 + count / 32
        if new_loss <= loss + allowance:
            loss, length, live = new_loss, new_length, new_live
            order, new_order, waits, new_waits = new_order, order, new_waits, waits
            trace, new_trace = new_trace, trace
        if loss < least:
            least = loss
            for k in range(count):
                best_starts[order[k]] = trace[k, 0] if k < live else np.inf
        for k in range(count):
            new_order[k], new_waits[k] = order[k], waits[k]
        new_length, place = _change(new_order, new_waits, length, live, terms.optional, rng)
        # A late place is seldom reached, and would be pure noise at the temperature of the first.
        reach = trace[min(place, live - 1), 1] if live else 1.0
        allowance = -heat * reach * _COOLING ** (done / steps) * np.log(1 - rng.random())
    return best_starts


@compiled
def _change(
    order: Ints, waits: Ints, length: int, live: int, optional: bool, rng: Generator
) -> tuple[int, int]:
    """Make one random change. Return the queue's new length, and the first place touched."""
    count, kind = len(order), rng.random()
    here = min(int((live + 1) * rng.random() ** 2), count - 1)  # Early places matter most.
    there = (here + int(count ** rng.random())) % count  # Near places are likelier to suit.
    if kind < 0.3:
        order[here], order[there] = order[there], order[here]
    elif kind < 0.45:
        waits[here] = max(0, waits[here] + (1 if rng.random() < 0.5 else -1))
    elif kind < 0.6:
        giver, taker = (here, there) if rng.random() < 0.5 else (there, here)
        if waits[giver]:
            waits[giver] -= 1
            waits[taker] += 1
    else:
        if optional and kind > 0.9:
            there = min(length + int(rng.random() * (count - length)), count - 1)
        old, new = (here, there) if rng.random() < 0.5 else (there, here)
        source, wait, step = order[old], waits[old], 1 if new > old else -1
        if old + 1 < count:  # The next source no longer has this one to wait for, or never had.
            waits[old + 1] = max(0, waits[old + 1] + wait - int(2 * rng.random()))
        for k in range(old, new, step):
            order[k], waits[k] = order[k + step], waits[k + step]
        order[new], waits[new] = source, int(2 * rng.random())
        if optional:
            length += int(old >= length >= new) - int(old < length <= new + (new == count - 1))
    return length, min(here, there)


@compiled
def _read(
    order: Ints, waits: Ints, length: int, terms: _Terms, limit: float, ends: Floats, trace: Floats
) -> tuple[float, int, float]:
    """Decode a queue, noting in ``trace`` each place's start and the chance of reaching it.

    Returns the loss plus the reward, the places read and the work done, early beyond ``limit``.
    ``ends`` holds the end and failure chance of the queries under way, latest end first.
    """
    table, _, reward, per_wait, deadline, items, negligible = terms
    now = loss = work = 0.0
    failure = missing = 1.0
    busy = place = 0
    while True:
        last = place == length or missing <= negligible
        if not last:
            waits[place] = min(waits[place], busy)
        ending = busy if last else waits[place]
        while busy and (ending > 0 or ends[busy - 1, 0] <= now * LEEWAY):
            busy, ending = busy - 1, ending - 1
            loss += per_wait * missing * (ends[busy, 0] - now)
            now, failure = ends[busy, 0], failure * ends[busy, 1]
            missing = failure if items == 1 else 1 - (1 - failure) ** items
        if last or loss > limit:
            return loss + (reward * missing if last else 0.0), place, work
        source = order[place]
        end = now + table[source, 0]
        trace[place, 0], trace[place, 1] = now if end <= deadline else np.inf, missing
        if end <= deadline:
            loss += missing * table[source, 1]
            k = busy
            while k and ends[k - 1, 0] < end:
                ends[k, 0], ends[k, 1] = ends[k - 1, 0], ends[k - 1, 1]
                k -= 1
            ends[k, 0], ends[k, 1] = end, table[source, 2]
            work += (busy - k) / 8
            busy += 1
        place, work = place + 1, work + 1
