"""Searches that share a memory. Each depends on the last, so they run one by one, as in service."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ....datasets.logs.scenarios import Ints
from ....features.problem import Problem
from ....policies.search.memory.memory import Memory, Occasion
from ....policies.search.offers import then_new
from ....policies.search.plans import Remembering
from ....policies.search.state import State
from .states import Batch

Watcher = Callable[[int, State], None]  # Sees each row's state before its search.


def names_of(problem: Problem) -> tuple[str, ...]:
    """Return names under which a memory can keep the boxes."""
    return tuple(map(str, range(problem.width)))


def played(
    plan: Remembering, problem: Problem, rows: Ints, watch: Watcher | None = None
) -> Iterator[tuple[int, State]]:
    """Yield each row with the end of its search, in time order. With no times, none is carried."""
    names, times, cap = names_of(problem), problem.times, problem.cap
    memory = plan.memory(names)
    for row in (rows if times is None else rows[np.argsort(times[rows], kind="stable")]).tolist():
        memory, time = (Memory(), 0.0) if times is None else (memory, float(times[row]))
        costs, prices = problem.costs[row].tolist(), problem.prices[row].tolist()
        state = State(problem.give_up, None, None, None)
        state.cap, state.occasion = cap, Occasion(memory, memory._now(time, 1), names)
        if problem.absent is not None:
            state.absent = set(np.flatnonzero(problem.absent[row]).tolist())
        if watch is not None:
            watch(row, state)
        steps = then_new(plan.walk(state), (), state)
        for box, limit in steps if cap is None else cap.within(steps, state):
            is_cut = limit is not None and prices[box] > limit
            cost, price = (math.inf, limit or 0.0) if is_cut else (costs[box], prices[box])
            state.costs[box], state.best = cost, min(state.best, cost)
            state.paid = state.paid + price if cap is None else cap.settled(state.paid + price)
            memory._note(names[box], cost, price, time)
        for box in range(problem.width) if plan.sees_all else ():
            if box not in state.costs and box not in state.absent:
                memory._note(names[box], costs[box], prices[box], time)
        yield row, state


def walk_stream(plan: Remembering, batch: Batch, rows: Ints) -> None:
    """Play the rows, and enter their probes in the batch."""
    in_turn = batch.trace is not None or batch.problem.cap is not None  # Otherwise any order does.
    steps: dict[tuple[int, int], list[int]] = {}
    for row, state in played(plan, batch.problem, rows):
        for turn, box in enumerate(state.costs):
            steps.setdefault((turn * in_turn, box), []).append(row)
    for (_, box), some in sorted(steps.items()):
        batch.probe(np.sort(some), (box, None))
