"""Replay by the state machine itself, one search after another, as in service.

It serves any plan that has no array form, and all whose searches share a memory.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.priced import Priced
from ....features.problem import Problem
from ....policies.search.cascade.hidden import Hidden
from ....policies.search.cascade.replies import LikeliestAnswer, Replies
from ....policies.search.limits import then_new, within_limits
from ....policies.search.memory.memory import Memory, MemoryView
from ....policies.search.plans import Plan
from ....policies.search.priced_context import Acquirer
from ....policies.search.running import Probe, Search
from ....policies.search.state import ASK, State, Step
from .states import Batch

Watcher = Callable[[int, State], None]  # Sees each row's state before its search.
Move = tuple[Step, tuple[int, ...]]  # A probe; or ASK, with the steps of the context asked for.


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
        signals = tuple(map(str, range(observations.signals.shape[2])))
        hidden = Hidden(
            None, observations.graded, None if observations.answers is None else "answer", signals
        )
        state.observer = replies = Replies(hidden)
        state.chooser = LikeliestAnswer(replies, (0.0, 1.0), problem.give_up)
    return state


def _reply(problem: Problem, row: int, box: int) -> dict[str, Any]:
    """Return a cascade's probe as ``Search.observe`` takes it."""
    observations = problem.observations
    assert observations is not None
    answer = -1 if observations.answers is None else int(observations.answers[row, box])
    signals = {
        str(place): value for place, value in enumerate(observations.signals[row, box].tolist())
    }
    return {"answer": None if answer < 0 else answer, "signal": signals}


def played(
    plan: Plan, problem: Problem, rows: Ints, seeds: Any = None, watch: Watcher | None = None
) -> Iterator[tuple[int, State, list[Move]]]:
    """Yield each row with the end of its search, in time order. With no times, none is carried."""
    names, times, memory = tuple(map(str, range(problem.width))), problem.times, Memory()
    probes, sees_all = [Probe(name) for name in names], "sees-all" in plan.traits
    plan.adopt(memory, names)
    for row in (rows if times is None else rows[np.argsort(times[rows], kind="stable")]).tolist():
        memory, time = (Memory(), 0.0) if times is None else (memory, float(times[row]))
        costs, prices = problem.shown[row].tolist(), problem.prices[row].tolist()
        state = _state_of(problem, row, row if seeds is None else int(seeds[row]))
        state.memory_view = MemoryView(memory, memory._now(time, 1), names)
        if watch is not None:
            watch(row, state)
        steps = then_new(plan.walk(state), (), state)
        steps = within_limits(steps, state) if state.absent or state.cap else steps
        search, moves = Search(steps, state, probes, prices, 1.0), list[Move]()
        while (step := search._next_step()) is not None:
            if step is ASK and (acquirer := state.acquirer):
                moves.append((step, tuple(acquirer.wanted)))
                search._told(acquirer.call())
                continue
            moves.append((step, ()))
            box, limit = step
            if limit is not None and prices[box] > limit:
                search.observe(None, limit)
            elif problem.observations is None or costs[box] == math.inf:
                search.observe(costs[box], prices[box])
            else:
                search.observe(probe_cost=prices[box], **_reply(problem, row, box))
        for box in range(problem.width) if sees_all else ():
            if box not in state.costs and box not in state.absent:
                memory._note(names[box], costs[box], prices[box], time)
        yield row, state, moves


def walk_in_turn(plan: Plan, batch: Batch, rows: Ints) -> None:
    """Play the rows, and enter what their searches did in the batch."""
    problem, made = batch.problem, defaultdict[tuple[int, Move], list[int]](list)
    answers: list[tuple[int, int, float]] = []
    for row, state, moves in played(plan, problem, rows, batch.seeds):
        for turn_and_move in enumerate(moves):
            made[turn_and_move].append(row)
        if (chance := state.chooser.chance) is not None:
            answers.append((row, next(iter(state.chooser.chosen(state)), -1), chance))
    for (_, (step, wanted)), some in sorted(made.items(), key=lambda each: each[0][0]):
        if step is ASK:
            batch.ask(np.sort(some), wanted)
        else:
            batch.probe(np.sort(some), step)
    for row, box, chance in answers:
        batch.choices.boxes[row, 0], batch.chances[row] = box, chance
