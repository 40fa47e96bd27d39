"""Making one search's probes from a row of a log, in turn or by a simulated clock."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ....features.problem import Problem
from ....policies.search.running import Search
from ....policies.search.state import ASK, Step
from ....policies.search.timed import TimedSearch
from ....policies.search.timing import EARLY
from .states import Batch, Probes

Move = tuple[Step, tuple[int, ...]]  # A probe; or ASK, with the steps of the context asked for.


def _buy_context(search: Search, moves: list[Move]) -> None:
    while search._next_step() is ASK and (acquirer := search._state.acquirer):
        moves.append((ASK, tuple(acquirer.wanted)))
        search._told(acquirer.call())


def _shown(problem: Problem, row: int, box: int, cost: float) -> dict[str, Any]:
    """Return a probe that ran to its end as ``Search.observe`` takes it."""
    if problem.observations is None or cost == math.inf:
        return {"cost": cost}
    return problem.observations.reply(row, box)


def one_by_one(
    search: Search, problem: Problem, row: int, costs: list[float], prices: list[float]
) -> list[Move]:
    """Play a search that makes one probe at a time, and return its moves."""
    moves: list[Move] = []
    while (step := search._next_step()) is not None:
        if step is ASK:
            _buy_context(search, moves)
            continue
        moves.append((step, ()))
        box, limit = step
        if limit is not None and prices[box] > limit:
            search.observe(None, limit)
        else:
            search.observe(probe_cost=prices[box], **_shown(problem, row, box, costs[box]))
    return moves


def by_the_clock(
    search: TimedSearch, problem: Problem, row: int, costs: list[float], prices: list[float]
) -> list[Move]:
    """Play a search from one event to the next. Only its requests for context are returned."""
    clock, times, moves = search._clock, problem.durations[row].tolist(), list[Move]()
    took: dict[int, float] = {}
    while True:
        _buy_context(search, moves)
        for probe in search.due():
            box = int(probe.box)
            took[box] = times[box] if probe.limit is None else min(times[box], probe.limit)
        if search.done:
            return moves
        ends = sorted((start + took[box], box) for box, start in clock.running.items())
        now = min([search.wake, *(end for end, _ in ends[:1])])
        for end, box in ends:
            if end * EARLY <= now:
                cost = costs[box] if took[box] == times[box] else math.inf
                price = took[box] if problem.latencies is None else prices[box]
                shown = _shown(problem, row, box, cost)
                search.observe(**shown, probe_cost=price, probe=str(box), elapsed=end)
        search._move_to(now)


class TimedRecords:
    """What searches did by the clock, which no series of whole steps could repeat."""

    def __init__(self) -> None:
        self._probes = defaultdict[tuple[int, int], list[tuple[float, ...]]](list)
        self._ended = defaultdict[tuple[int, int], list[int]](list)
        self._sums: list[tuple[float, ...]] = []

    def add(self, row: int, search: TimedSearch) -> None:
        for turn, ((box, limit), _, is_whole) in enumerate(search._log):
            own = row, math.inf if limit is None else limit, is_whole, *search._spans[turn]
            self._probes[turn, box].append(own)
        for turn, box in enumerate(box for box in search._state.costs if box in search._turns):
            self._ended[turn, box].append(row)
        self._sums.append((row, search.paid, search.wait, len(search._log)))

    def enter(self, batch: Batch) -> None:
        problem = batch.problem
        for (_, box), some in sorted(self._ended.items()):
            batch.finished[rows := np.sort(some), box] = True
            batch.choices.add(rows, box, problem.shown[rows, box])
        for (_, box), own in sorted(self._probes.items()) if batch.trace is not None else ():
            found, limits, is_whole, starts, took = np.array(sorted(own)).T
            rows = found.astype(int)
            costs = np.where(is_whole, problem.shown[rows, box], np.inf)
            prices = took if problem.latencies is None else problem.prices[rows, box]
            assert batch.trace is not None
            batch.trace.append(Probes(rows, box, None, costs, prices, limits, (starts, took)))
        if self._sums:
            found, *sums = np.array(self._sums).T
            rows = found.astype(int)
            batch.paid[rows], batch.waits[rows], batch.probes[rows] = sums
