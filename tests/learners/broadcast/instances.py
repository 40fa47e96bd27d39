"""Small instances, and slow but plain references that share no code with the product."""

import itertools

import numpy as np
from scipy import optimize

from probewise.learners.broadcast.requests import Decay, Requests, Sends, Steps

SLOTS = 5
# Seeds of random_requests(count=20) whose LP is above the optimum. Few small instances' are.
GAPS = {"unit": [385, 442, 465], "weighted": [465, 697], "peaked": [116, 178], "general": [4, 11]}


def windows(*rows, **profit):
    """Build requests from (page, arrival, deadline) or (page, arrival, deadline, weight)."""
    names = tuple(sorted({row[0] for row in rows}))
    return Requests(
        names,
        np.array([names.index(row[0]) for row in rows]),
        np.array([row[1] for row in rows]),
        np.array([row[2] for row in rows]),
        np.array([row[3] if len(row) > 3 else 1 for row in rows], float),
        **profit,
    )


def tabled(*rows):
    """Build requests from (page, arrival, profits in slots 0, 1, ...)."""
    profits = np.array([row[2] for row in rows], float)
    request, slot = np.nonzero(profits)
    table = Steps(request, slot, slot, profits[request, slot])
    return windows(*((row[0], row[1], len(row[2]) - 1) for row in rows), table=table)


def random_requests(seed, kind="weighted", count=12, pages="ABC", slots=SLOTS):
    rng = np.random.default_rng(seed)
    page = rng.choice(list(pages), count).tolist()
    arrival = rng.integers(slots, size=count)
    if kind in ("general", "peaked"):
        profits = rng.integers(6, size=(count, slots)) * (rng.random((count, slots)) < 0.6)
        if kind == "peaked":
            distance = np.abs(np.arange(slots) - rng.integers(slots, size=(count, 1)))
            profits = np.maximum(rng.integers(1, 7, size=(count, 1)) - 2 * distance, 0)
        return tabled(*zip(page, (profits > 0).argmax(axis=1), profits, strict=True))
    deadline = np.minimum(arrival + rng.integers(3, size=count), slots - 1)
    weight = np.ones(count) if kind == "unit" else rng.integers(6, size=count)
    decay = None if kind in ("unit", "weighted") else Decay(kind)
    return windows(*zip(page, arrival, deadline, weight, strict=True), decay=decay)


def profit_matrix(requests):
    """Return each request's profit in each slot."""
    profits = np.zeros((len(requests), requests.deadline.max() + 1))
    if (table := requests.table) is not None:
        profits[table.request, table.start] = table.height
        return profits
    for row, (first, last) in enumerate(zip(requests.arrival, requests.deadline, strict=True)):
        length, wait = last - first + 1, np.arange(last - first + 1)
        share = {
            None: 1,
            "linear": 1 - wait / length,
            "inverse": 1 / (1 + wait),
            "exponential": 0.5 ** (2 * wait / length),
        }[requests.decay and requests.decay.name]
        profits[row, first : last + 1] = requests.weight[row] * share
    return profits


def all_schedules(requests, speed=1, slots=None):
    """Return every schedule that fills its slots, as flags by schedule, request and slot."""
    pages = len(requests.names)
    choices = [
        np.isin(range(pages), c) for c in itertools.combinations(range(pages), min(speed, pages))
    ]
    picks = list(
        itertools.product(range(len(choices)), repeat=slots or requests.deadline.max() + 1)
    )
    return np.array(choices)[np.array(picks)][:, :, requests.page].transpose(0, 2, 1)


def best_profit(requests, speed=1):
    return (all_schedules(requests, speed) * profit_matrix(requests)).max(axis=2).sum(axis=1).max()


def plain_value(requests, sends: Sends, speed):
    """Check that the schedule is allowed, and return its profit."""
    pairs = list(zip(sends.slot.tolist(), sends.page.tolist(), strict=True))
    assert len(set(pairs)) == len(pairs)
    assert np.unique(sends.slot, return_counts=True)[1].max(initial=0) <= speed
    profits = profit_matrix(requests)
    return sum(
        max((profits[row, t] for t, p in pairs if p == page and t < profits.shape[1]), default=0)
        for row, page in enumerate(requests.page)
    )


def written_out_lp(requests, speed=1, target=None):
    """Solve the LP with a variable for every request and slot: most profit, or else LP (7)."""
    profits = profit_matrix(requests)
    count, slots = profits.shape
    pages = len(requests.names)
    sent_for = np.kron(np.eye(pages)[requests.page], np.eye(slots))
    rows = [
        [np.eye(count * slots), -sent_for],
        [np.kron(np.eye(count), np.ones(slots)), np.zeros((count, pages * slots))],
        [np.zeros((slots, count * slots)), np.tile(np.eye(slots), pages)],
    ]
    limits = [np.zeros(count * slots), np.ones(count), np.full(slots, speed)]
    cost = -profits
    if target is not None:
        rows.append([-profits.reshape(1, -1), np.zeros((1, pages * slots))])
        limits.append([-target])
        cost = profits * np.maximum(np.arange(slots) - requests.arrival[:, None], 0)
    cost = np.append(cost, np.zeros(pages * slots))
    result = optimize.linprog(cost, np.block(rows), np.concatenate(limits), bounds=(0, 1))
    return abs(result.fun) if result.success else None


def busy_trace(seed, slots, pages=8, rate=4, longest=12):
    """A trace whose LP is fractional, too long for brute force."""
    rng = np.random.default_rng(seed)
    arrival = rng.integers(slots, size=rate * slots)
    deadline = arrival + rng.integers(1, longest, size=len(arrival))
    page = [f"p{number}" for number in rng.integers(pages, size=len(arrival))]
    return windows(*zip(page, arrival, deadline, strict=True))
