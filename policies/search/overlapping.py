"""Driving a search whose probes overlap, on threads or on tasks, by the real clock."""

import contextvars
import math
import queue
import threading
from collections.abc import Awaitable, Callable
from dataclasses import replace
from time import monotonic
from typing import Any

from .running import Probe
from .state import ASK
from .timed import TimedSearch

# A thread cannot be stopped, so its function has this share of its limit, and these seconds, to
# end by itself before the next probe takes its place.
_GRACE, _GRACE_SECONDS = 1.02, 0.05
_TURNS_TO_SETTLE = 8  # Turns of the event loop for an answer that is in to reach its task.


class _UnderWay:
    """The probes that a driver has begun, each by its thread's probe or its task."""

    def __init__(self, search: TimedSearch, clock: Callable[[], float]) -> None:
        self._search, self._clock, self._origin = search, clock, clock()
        self.jobs: dict[Any, tuple[Probe, float]] = {}  # With the time at which to cut it off.

    @property
    def now(self) -> float:
        return self._clock() - self._origin

    def timeout(self) -> float | None:
        """Return how long to wait for a probe to end."""
        until = min([self._search.wake, *(cut for _, cut in self.jobs.values())])
        return None if until > threading.TIMEOUT_MAX else max(until - self.now, 0.0)

    def report(self, job: Any, shown: Any) -> None:
        if job in self.jobs:
            self._search._report(shown, self.jobs.pop(job)[0], self.now)

    def overdue(self) -> list[Any]:
        """Report those that have reached their limits as cut off, and return them."""
        found = [job for job, (_, cut) in self.jobs.items() if cut <= self.now]
        for job in found:
            self.report(job, None)
        return found

    def dropped(self, due: list[Probe]) -> list[Any]:
        """Return those that the search has cancelled."""
        wanted = set(self._search._running()) - {probe.box for probe in due}
        found = [job for job, (probe, _) in self.jobs.items() if probe.box not in wanted]
        self.jobs = {job: own for job, own in self.jobs.items() if job not in found}
        return found


def _outcome(function: Callable[[Probe], Any], probe: Probe) -> tuple[Any, BaseException | None]:
    try:
        return function(probe), None
    except BaseException as error:  # It is raised again in the caller's thread.
        return None, error


def _arrivals(ended: "queue.SimpleQueue[Any]", timeout: float | None) -> list[Any]:
    """Wait for one probe to end, and return it with any others that have."""
    try:
        return [ended.get(timeout=timeout), *(ended.get() for _ in range(ended.qsize()))]
    except queue.Empty:
        return []


def on_threads(
    search: TimedSearch, function: Callable[[Probe], Any], cancel: Callable[[Probe], None] | None
) -> None:
    """Make each probe on a thread. One that is cancelled is told so, and is not waited for."""
    under_way, ended = _UnderWay(search, monotonic), queue.SimpleQueue[Any]()
    probes: dict[threading.Event, Probe] = {}

    def work(probe: Probe) -> None:
        ended.put((probe.cancelled, *_outcome(function, probe)))

    def call_off(jobs: list[threading.Event]) -> None:
        for job in jobs:
            job.set()
            if cancel is not None:
                cancel(probes[job])

    def begin(probe: Probe) -> None:
        job = threading.Event()
        probes[job] = replace(probe, cancelled=job)
        limit = math.inf if probe.limit is None else probe.limit * _GRACE + _GRACE_SECONDS
        under_way.jobs[job] = probe, under_way.now + limit
        if limit == math.inf and search._clock.slots == 1:  # Nothing can overtake it.
            return work(probes[job])
        within = contextvars.copy_context().run
        return threading.Thread(target=within, args=(work, probes[job]), daemon=True).start()

    try:
        while True:
            call_off(under_way.dropped(due := search.due(under_way.now)))
            for probe in due:
                begin(probe)
            if search.done:
                return
            for job, shown, error in _arrivals(ended, under_way.timeout()):
                if error is not None and job in under_way.jobs:
                    raise error
                under_way.report(job, shown)
            call_off(under_way.overdue())
    finally:
        search.stop(under_way.now)
        call_off([*under_way.jobs])


async def on_tasks(search: TimedSearch, function: Callable[[Probe], Awaitable[Any]]) -> None:
    """Make each probe in a task. One that is cancelled may clean up before anything goes on."""
    import asyncio  # A command that needs none starts sooner.

    under_way, acquirer = _UnderWay(search, asyncio.get_running_loop().time), search._state.acquirer

    async def call_off(tasks: list[Any]) -> None:
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.gather(*tasks, return_exceptions=True)

    try:
        while True:
            search._move_to(under_way.now)
            while acquirer is not None and search._next_step() is ASK:
                search._told(await acquirer.call_async())
            await call_off(under_way.dropped(due := search.due(under_way.now)))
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
