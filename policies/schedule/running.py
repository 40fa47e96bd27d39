"""Running a schedule: queries start on time, and the first answer cancels the rest."""

import asyncio
import inspect
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

_MOST_SLIP = 0.01  # Seconds by which a start may follow the lateness of the one before it.
_TURNS_TO_SETTLE = 8  # Turns of the event loop for an answer that is in to reach its task.

Answer = TypeVar("Answer")


class NoAnswerError(Exception):
    """No source answered. ``failures`` maps each source that was asked to its exception.

    Examples:
        >>> print(probewise.NoAnswerError({"cache": OSError("down")}))
        No source answered. 'cache': OSError('down')
    """

    def __init__(self, failures: Mapping[str, BaseException]) -> None:
        super().__init__(dict(failures))
        self.failures = dict(failures)

    def __str__(self) -> str:
        causes = "; ".join(f"{source!r}: {error!r}" for source, error in self.failures.items())
        return f"No source answered. {causes or 'The schedule is empty.'}"


class Race(Generic[Answer]):
    """One run of a schedule."""

    def __init__(
        self, query: Callable[[str], Awaitable[Answer]], items: int, timeout: float | None
    ) -> None:
        self._query, self._items, self._timeout = query, items, timeout
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Any] = self._loop.create_future()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failures: dict[str, BaseException] = {}
        self._found: dict[Any, Any] = {}

    async def run(self, waves: Mapping[float, list[str]], deadline: float, eager: bool) -> Answer:
        """Start each wave at its time in seconds; if ``eager``, skip the time when none runs."""
        origin, slip = self._loop.time(), 0.0
        end = origin + deadline
        for start in sorted(start for start in waves if start < deadline):
            if eager and self._tasks:
                if await self._outlast(origin + start + slip):
                    # The later starts move too, so the same sources are asked as without it.
                    origin = self._loop.time() - start
            elif self._tasks or start:
                await self._wait_until(origin + start + slip)
            if self._result.done():
                break
            for source in waves[start]:
                self._tasks[source] = asyncio.create_task(self._ask(source))
            # A source often starts just when another is due to answer. Timers run a little late,
            # so the next start is as late as this one, and an answer on time still prevents it.
            await asyncio.sleep(0)
            slip = min(self._loop.time() - origin - start, _MOST_SLIP)
        await self._outlast(end + slip)
        if self._result.done():
            answer: Answer = self._result.result()
            return answer
        late = TimeoutError("The deadline passed.")
        raise NoAnswerError({source: self._failures.get(source, late) for source in self._tasks})

    async def cancel(self) -> None:
        """Cancel the queries that are under way, and let them clean up."""
        running = self._running()
        for task in running:
            task.cancel()
        if running:
            await asyncio.wait(running)

    def _running(self) -> list[asyncio.Task[None]]:
        return [task for task in self._tasks.values() if not task.done()]

    async def _outlast(self, moment: float) -> bool:
        """Wait for the result or the end of every query. Return False if ``moment`` comes first."""
        while not self._result.done() and (running := self._running()):
            if not await self._wait_until(moment, running):
                return False
        return True

    async def _wait_until(self, moment: float, tasks: Sequence[asyncio.Task[None]] = ()) -> bool:
        """Wait for the result or for one of ``tasks``. Return False if ``moment`` comes first."""
        delay = None if moment == math.inf else max(0.0, moment - self._loop.time())
        watched: list[asyncio.Future[Any]] = [self._result, *tasks]
        done, _ = await asyncio.wait(watched, timeout=delay, return_when=asyncio.FIRST_COMPLETED)
        if not done:
            for _ in range(_TURNS_TO_SETTLE):
                await asyncio.sleep(0)
        return bool(done)

    async def _ask(self, source: str) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                pending = self._query(source)
                if not inspect.isawaitable(pending):
                    self._misuse("query must be async. Wrap a plain one in asyncio.to_thread.")
                    return
                answer = await pending
        except asyncio.CancelledError as error:
            self._failures[source] = error
            raise
        except Exception as error:
            self._failures[source] = error
        else:
            self._accept(source, answer)

    def _accept(self, source: str, answer: Answer) -> None:
        if self._result.done():
            return
        if self._items == 1:
            self._result.set_result(answer)
        elif not isinstance(answer, Mapping):
            self._misuse("With several items, query must return a mapping of item to value.")
        else:
            self._found = {**answer, **self._found}
            self._failures[source] = LookupError(f"Found {len(answer)} of {self._items} items.")
            if len(self._found) >= self._items:
                self._result.set_result(self._found)

    def _misuse(self, message: str) -> None:
        """End the run, since a fault of the caller must not pass for a failure of the source."""
        if not self._result.done():
            self._result.set_exception(TypeError(message))
