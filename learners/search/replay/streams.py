"""Replay by the state machine itself, one search after another, as in service.

It serves any plan that has no array form, and all whose searches share a memory.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.priced import Priced
from ....features.problem import Problem
from ....policies.search.cascade.replies import LikeliestAnswer, Replies
from ....policies.search.limits import then_new, within_limits
from ....policies.search.memory.memory import Memory, MemoryView
from ....policies.search.plans import ByContext, Plan
from ....policies.search.priced_context import Acquirer
from ....policies.search.running import Probe, Search
from ....policies.search.state import ASK, State
from ....policies.search.timed import TimedSearch
from ..forests import picks
from .playing import Move, TimedRecords, by_the_clock, one_by_one
from .states import Batch

Watcher = Callable[[int, State], None]  # Sees each row's state before its search.


class _LoggedAcquirer(Acquirer):
    """Buys one scenario's context from a log that holds it encoded."""

    def __init__(self, priced: Priced, row: int) -> None:
        super().__init__(priced.steps, (), {})
        self._priced, self._row, self._shown = priced, row, np.zeros(len(priced.steps), bool)

    def call(self) -> Any:
        return {}, sum(self._priced.prices[self._row, self.wanted].tolist())

    def _reveal(self, values: object) -> None:
        self._shown[self.wanted] = values is not None
        priced = self._priced
        self.context = _known(
            np.where(self._shown[priced.owners], priced.sealed[self._row], np.nan)
        )


def _known(context: Floats) -> Sequence[float] | None:
    return None if np.isnan(context).all() else context.tolist()


def _state_of(problem: Problem, row: int, seed: int) -> State:
    context = None if problem.context is None else _known(problem.context[row])
    state = State(problem.give_up, problem.basis, context, seed)
    state.cap = problem.cap
    if problem.absent is not None:
        state.absent = set(np.flatnonzero(problem.absent[row]).tolist())
    if problem.priced is not None:
        state.acquirer = _LoggedAcquirer(problem.priced, row)
    if (observations := problem.observations) is not None:
        state.observer = replies = Replies(observations.hidden())
        state.chooser = LikeliestAnswer(replies, (0.0, 1.0), problem.give_up)
    return state


def played(
    plan: Plan, problem: Problem, rows: Ints, seeds: Any = None, watch: Watcher | None = None
) -> Iterator[tuple[int, State, list[Move]]]:
    """Yield each row with the end of its search, in time order. With no times, none is carried."""
    for row, search, moves in _searches(plan, problem, rows, seeds, watch):
        yield row, search._state, moves


def _routers(plan: Plan) -> list[ByContext]:
    inner = (each for child in plan.children for each in _routers(child))
    return [plan] if isinstance(plan, ByContext) else [*inner]


def _for_each_row(plan: Plan, problem: Problem, rows: Ints) -> list[Plan]:
    """Return the plan as each row's context makes it, which is quicker to find for all at once."""
    if problem.context is None or not (routers := _routers(plan)):
        return [plan] * len(rows)
    context = problem.context[rows]
    picked = np.column_stack([picks(each, context) for each in routers])
    picked[np.isnan(context).all(axis=1)] = -1
    kinds, which = np.unique(picked, axis=0, return_inverse=True)

    def resolved(kind: list[int], part: Plan) -> Plan:
        for router, pick in zip(routers, kind, strict=True):
            if part is router:
                return (*router.plans, router.fallback)[pick]
        return part.mapped(partial(resolved, kind))

    plans = [resolved(kind, plan) for kind in kinds.tolist()]
    return [plans[place] for place in which.ravel().tolist()]


def _searches(
    plan: Plan, problem: Problem, rows: Ints, seeds: Any, watch: Watcher | None = None
) -> Iterator[tuple[int, Search, list[Move]]]:
    names, times, account = tuple(map(str, range(problem.width))), problem.times, Memory()
    probes, sees_all = [Probe(name) for name in names], "sees-all" in plan.traits
    plan.adopt(account, names)
    order = problem.logged_at if times is None else times  # Pacing goes by time, too.
    rows = rows if order is None else rows[np.argsort(order[rows], kind="stable")]
    for row, own in zip(rows.tolist(), _for_each_row(plan, problem, rows), strict=True):
        costs, prices = problem.shown[row].tolist(), problem.prices[row].tolist()
        state = _state_of(problem, row, row if seeds is None else int(seeds[row]))
        steps = own.walk(state) if "memory" not in plan.traits else None
        if steps is None:
            memory, time = (Memory(), 0.0) if times is None else (account, float(times[row]))
            state.memory_view = MemoryView(memory, memory._now(time, 1), names)
            if watch is not None:
                watch(row, state)
            steps = then_new(own.walk(state), (), state)
        steps = within_limits(steps, state) if state.absent or state.cap else steps
        if problem.timing is None:
            search = Search(steps, state, probes, prices, 1.0)
            moves = one_by_one(search, problem, row, costs, prices)
        else:
            search = TimedSearch(problem.timing, account, steps, state, probes, prices, 1.0)
            moves = by_the_clock(search, problem, row, costs, prices)
        for box in range(problem.width) if sees_all else ():
            if box not in state.costs and box not in state.absent:
                memory._note(names[box], costs[box], prices[box], time)
        yield row, search, moves


def walk_in_turn(plan: Plan, batch: Batch, rows: Ints) -> None:
    """Play the rows, and enter what their searches did in the batch."""
    made, answers = defaultdict[tuple[int, Move], list[int]](list), list[tuple[int, int, float]]()
    overlapped = TimedRecords()
    for row, search, moves in _searches(plan, batch.problem, rows, batch.seeds):
        for turn_and_move in enumerate(moves):
            made[turn_and_move].append(row)
        if isinstance(search, TimedSearch):
            overlapped.add(row, search)
        if (chance := (state := search._state).chooser.chance) is not None:
            answers.append((row, next(iter(state.chooser.chosen(state)), -1), chance))
    for (_, (step, wanted)), some in sorted(made.items(), key=lambda each: each[0][0]):
        if step is ASK:
            batch.ask(np.sort(some), wanted)
        else:
            batch.probe(np.sort(some), step)
    overlapped.enter(batch)
    for row, box, chance in answers:
        batch.choices.boxes[row, 0], batch.chances[row] = box, chance
