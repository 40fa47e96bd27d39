"""Replay by the state machine itself, one search after another, as in service.

It serves any plan that has no array form, and all whose searches share a memory.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.priced import Priced
from ....features.problem import Problem
from ....policies.search.cascade.replies import hide_costs
from ....policies.search.dispatch import Dispatcher, Log, Spans
from ....policies.search.limits import then_new, within_limits
from ....policies.search.memory.memory import Memory, MemoryView
from ....policies.search.plans import ByContext, Plan
from ....policies.search.priced_context import Acquirer
from ....policies.search.running import Probe, Search
from ....policies.search.state import State
from ....policies.search.timing import EARLY
from ..forests import picks
from .states import Batch, Probes

Watcher = Callable[[int, State], None]  # Sees each row's state before its search.


def walk_in_turn(plan: Plan, batch: Batch, rows: Ints) -> None:
    """Play the rows, and enter what their searches did in the batch."""
    answers, made = {}, {}
    ended = defaultdict[tuple[int, int], list[int]](list)  # Rows, by turn and box.
    for row, state, search in played(plan, batch.problem, rows, batch):
        batch.paid[row], batch.waits[row] = state.paid, search.wait
        batch.probes[row] += len(search._log)
        if state.acquirer is not None:
            batch.context_paid[row] += math.fsum(state.acquirer.prices.values())
        whole = {box for (box, _), _, is_whole in search._log if is_whole}
        for turn, box in enumerate(filter(whole.__contains__, state.costs)):
            ended[turn, box].append(row)
        if state.chooser.chance is not None:
            answers[row] = next(iter(state.chooser.chosen(state)), -1), state.chooser.chance
        if batch.trace is not None:
            made[row] = search._log, search._spans
    for (_, box), some in sorted(ended.items()):
        some.sort()
        batch.finished[some, box] = True
        batch.choices.add(np.array(some), box, batch.problem.shown[some, box])
    for row, (box, chance) in answers.items():
        batch.choices.boxes[row, 0], batch.chances[row] = box, chance
    if batch.trace is not None:
        batch.trace += _trace(batch.problem, made)


def _trace(problem: Problem, made: dict[int, tuple[Log, Spans]]) -> Iterator[Probes]:
    """Gather the probes of each row's search into steps."""
    steps = defaultdict[tuple[int, int, float | None], list[Any]](list)
    for row, (log, spans) in sorted(made.items()):
        for turn, ((box, limit), price, is_whole) in enumerate(log):
            cost = problem.shown[row, box] if is_whole else math.inf
            cells = row, cost, price, math.inf if limit is None else limit, *spans.get(turn, ())
            steps[turn, box, None if problem.timing else limit].append(cells)
    for (_, box, limit), own in sorted(steps.items(), key=lambda step: step[0][0]):
        rows, costs, prices, limits, *times = np.array(own).T
        timed = (times[0], times[1]) if times else None
        yield Probes(rows.astype(int), box, limit, costs, prices, limits, timed)


def played(
    plan: Plan,
    problem: Problem,
    rows: Ints,
    batch: Batch | None = None,
    watch: Watcher | None = None,
) -> Iterator[tuple[int, State, Search]]:
    """Yield each row with its finished search, in time order. With no times, no memory is carried.

    With a batch, each search has the seed of its row there, and has paid and waited as much.
    """
    names, times, account = tuple(map(str, range(problem.width))), problem.times, Memory()
    probes = [Probe(name) for name in names]
    plan.adopt(account, names)
    order = problem.logged_at if times is None else times  # Pacing goes by time, too.
    rows = rows if order is None else rows[np.argsort(order[rows], kind="stable")]
    for row, own in zip(rows.tolist(), _for_each_row(plan, problem, rows), strict=True):
        costs, prices = problem.shown[row].tolist(), problem.prices[row].tolist()
        state = _state_of(problem, row, batch)
        steps = own.walk(state)
        if "memory" in plan.traits:
            memory, time = (Memory(), 0.0) if times is None else (account, float(times[row]))
            state.memory_view = MemoryView(memory, memory._now(time, 1), names)
            if watch is not None:
                watch(row, state)
            steps = then_new(steps, (), state)
        if state.absent or state.cap:
            steps = within_limits(steps, state)
        if problem.timing is None:
            search = Search(steps, state, probes, prices, 1.0)
            _one_by_one(search, problem, row, costs, prices)
        else:
            dispatcher = Dispatcher(state, problem.timing, account, prices)
            search = Search(steps, state, probes, prices, 1.0, dispatcher)
            search._move_to(None if batch is None else float(batch.waits[row]))
            _by_the_clock(search, dispatcher, problem, row, costs, prices)
        for box in range(problem.width) if "sees-all" in plan.traits else ():
            if box not in state.costs and box not in state.absent:
                state.remember(box, costs[box], prices[box])
        yield row, state, search


def _one_by_one(
    search: Search, problem: Problem, row: int, costs: list[float], prices: list[float]
) -> None:
    while (probe := search.next_probe()) is not None:
        box = int(probe.box)
        if probe.limit is not None and prices[box] > probe.limit:
            search.observe(None, probe.limit)
        else:
            search.observe(probe_cost=prices[box], **_shown(problem, row, box, costs[box]))


def _by_the_clock(
    search: Search,
    dispatcher: Dispatcher,
    problem: Problem,
    row: int,
    costs: list[float],
    prices: list[float],
) -> None:
    """Play a search on a simulated clock, from one event to the next."""
    times, took = problem.durations[row].tolist(), dict[int, float]()
    while True:
        for probe in search.due():
            box = int(probe.box)
            took[box] = times[box] if probe.limit is None else min(times[box], probe.limit)
        if search.done:
            return
        ends = sorted((start + took[box], box) for box, start in dispatcher.clock.running.items())
        now = min(search.wake, ends[0][0] if ends else math.inf)
        for end, box in ends:
            if end * EARLY <= now:
                cost = costs[box] if took[box] == times[box] else math.inf
                price = took[box] if problem.latencies is None else prices[box]
                shown = _shown(problem, row, box, cost)
                search.observe(**shown, probe_cost=price, probe=str(box), elapsed=end)
        search._move_to(now)


def _shown(problem: Problem, row: int, box: int, cost: float) -> dict[str, Any]:
    """Return a probe that ran to its end as ``Search.observe`` takes it."""
    if problem.observations is None or cost == math.inf:
        return {"cost": cost}
    return problem.observations.reply(row, box)


def _state_of(problem: Problem, row: int, batch: Batch | None) -> State:
    absent = () if problem.absent is None else set(np.flatnonzero(problem.absent[row]).tolist())
    state = State(problem.give_up, problem.basis, row, problem.cap, absent)
    if batch is not None:
        state.seed, state.paid = int(batch.seeds[row]), float(batch.paid[row])
    if problem.context is not None:
        state.context = _known(problem.context[row])
    if problem.priced is not None:
        state.acquirer = _LoggedAcquirer(problem.priced, row)
    if problem.observations is not None:
        hide_costs(state, problem.observations.hidden(), (0.0, 1.0))
    return state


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


def _for_each_row(plan: Plan, problem: Problem, rows: Ints) -> list[Plan]:
    """Return the plan as each row's context makes it, which is quicker to find for all at once."""
    if problem.context is None or not (routers := plan.find(ByContext)):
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
