"""Running a search to its end around a function of the user's, which makes each probe."""

import contextvars
import math
import queue
import threading
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import Any

from ..common.errors import InputError
from .cascade.hidden import Outcome
from .running import Probe, Search
from .state import ASK

# What a probing function returns: a cost, None for no answer, (cost, price), or an Outcome.
Answer = float | tuple[float | None, float | None] | Outcome | None
Errors = type[BaseException] | tuple[type[BaseException], ...]

# A thread cannot be stopped, so its function has this share of its limit, and these seconds, to
# end by itself before the next probe takes its place.
_GRACE, _GRACE_SECONDS = 1.02, 0.05
_TURNS_TO_SETTLE = 8  # Turns of the event loop for an answer that is in to reach its task.


def finish(
    search: Search,
    function: Callable[[Probe], Answer],
    failures: Errors = (),
    clocked: bool = False,
) -> Search:
    """Make every probe. An exception among the ``failures`` is a probe without an answer.

    With ``clocked``, the probes are timed even if the policy has no use for that.
    """
    if (acquirer := search._state.acquirer) is not None:
        acquirer.failures = failures

    def made(probe: Probe) -> Answer:
        try:
            return function(probe)
        except failures:
            return None

    if search._dispatcher is not None:
        _on_threads(search, made)
    elif clocked:
        origin = monotonic()
        while not search.done:
            for probe in search.due(monotonic() - origin):
                search._report(made(probe), None, monotonic() - origin)
    else:
        while (due := search.next_probe()) is not None:
            search._report(made(due))
    return search


async def finish_async(
    search: Search,
    function: Callable[[Probe], Awaitable[Answer]],
    failures: Errors = (),
    clocked: bool = False,
) -> Search:
    """Do as ``finish`` does, awaiting each probe, and a context function that is async."""
    if (acquirer := search._state.acquirer) is not None:
        acquirer.failures = failures

    async def made(probe: Probe) -> Answer:
        try:
            if hasattr(pending := function(probe), "__await__"):
                return await pending
        except failures:
            return None
        raise InputError("run_async needs an async function. For a plain one, use run.")

    if search._dispatcher is not None:
        await _on_tasks(search, made)
        return search
    origin = monotonic()
    while not search.done:
        await _fetch_context(search)
        for probe in search.due(monotonic() - origin if clocked else None):
            search._report(await made(probe), None, monotonic() - origin if clocked else None)
    return search


async def _fetch_context(search: Search) -> None:
    while search._state.acquirer is not None and search._next_step() is ASK:
        search._told(await search._state.acquirer.call_async())


class _UnderWay:
    """The probes that a driver has begun.

    Attributes:
        jobs: By its task or its thread's event: each probe, and the time at which to cut it off.
    """

    def __init__(self, search: Search, clock: Callable[[], float]) -> None:
        self._search, self._clock, self._origin = search, clock, clock()
        self.jobs: dict[Any, tuple[Probe, float]] = {}

    @property
    def now(self) -> float:
        return self._clock() - self._origin

    def timeout(self) -> float | None:
        """Return how long to wait for a probe to end."""
        until = min([self._search.wake, *(cut for _, cut in self.jobs.values())])
        return None if until > threading.TIMEOUT_MAX else max(until - self.now, 0.0)

    def report(self, job: Any, shown: Any) -> None:
        self._search._report(shown, self.jobs.pop(job)[0], self.now)

    def overdue(self) -> list[Any]:
        """Report those that have reached their limits as cut off, and return them."""
        found = [job for job, (_, cut) in self.jobs.items() if cut <= self.now]
        for job in found:
            self.report(job, None)
        return found

    def dropped(self, due: list[Probe]) -> list[Any]:
        """Return those that the search has cancelled."""
        wanted = {self._search._probe(step).box for step in self._search._running()}
        wanted -= {probe.box for probe in due}
        found = [job for job, (probe, _) in self.jobs.items() if probe.box not in wanted]
        self.jobs = {job: own for job, own in self.jobs.items() if job not in found}
        return found


def _on_threads(search: Search, function: Callable[[Probe], Answer]) -> None:
    """Make each probe on a thread. One that is cancelled is told so, and is not waited for."""
    under_way, ended = _UnderWay(search, monotonic), queue.SimpleQueue[Any]()

    def work(probe: Probe, job: threading.Event) -> None:
        try:
            ended.put((job, function(Probe(probe.box, probe.limit, job)), None))
        except BaseException as error:  # It is raised again in the caller's thread.
            ended.put((job, None, error))

    def begin(probe: Probe, job: threading.Event) -> None:
        limit = math.inf if probe.limit is None else probe.limit * _GRACE + _GRACE_SECONDS
        under_way.jobs[job] = probe, under_way.now + limit
        if limit == math.inf and search._state.clock and search._state.clock.slots == 1:
            work(probe, job)  # Nothing can overtake it.
        else:
            within = contextvars.copy_context().run
            threading.Thread(target=within, args=(work, probe, job), daemon=True).start()

    try:
        while True:
            due = search.due(under_way.now)
            _call_off(under_way.dropped(due))
            for probe in due:
                begin(probe, threading.Event())
            if search.done:
                return
            for job, shown, error in _arrivals(ended, under_way.timeout()):
                if job in under_way.jobs:
                    if error is not None:
                        raise error
                    under_way.report(job, shown)
            _call_off(under_way.overdue())
    finally:
        search.stop(under_way.now)
        _call_off([*under_way.jobs])


def _arrivals(ended: "queue.SimpleQueue[Any]", timeout: float | None) -> list[Any]:
    """Wait for one probe to end, and return it with any others that have."""
    try:
        return [ended.get(timeout=timeout), *(ended.get() for _ in range(ended.qsize()))]
    except queue.Empty:
        return []


def _call_off(jobs: list[threading.Event]) -> None:
    for job in jobs:
        job.set()


async def _on_tasks(search: Search, function: Callable[[Probe], Awaitable[Answer]]) -> None:
    """Make each probe in a task. One that is cancelled may clean up before anything goes on."""
    import asyncio  # A command that needs none starts sooner.

    under_way = _UnderWay(search, asyncio.get_running_loop().time)

    async def call_off(tasks: list[Any]) -> None:
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.gather(*tasks, return_exceptions=True)

    try:
        while True:
            search._move_to(under_way.now)
            await _fetch_context(search)
            due = search.due(under_way.now)
            await call_off(under_way.dropped(due))
            for probe in due:
                cut = math.inf if probe.limit is None else under_way.now + probe.limit
                under_way.jobs[asyncio.ensure_future(function(probe))] = probe, cut
            if search.done:
                return
            tasks, timeout = [*under_way.jobs], under_way.timeout()
            if tasks:
                await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            else:
                await asyncio.sleep(timeout or 0.0)
            # A probe often starts just when another is due to answer, which should prevent it.
            for _ in range(0 if any(task.done() for task in tasks) else _TURNS_TO_SETTLE):
                await asyncio.sleep(0)
            for task in filter(lambda task: task.done(), tasks):
                under_way.report(task, task.result())
            await call_off(under_way.overdue())
    finally:
        search.stop(under_way.now)
        await call_off([*under_way.jobs])
