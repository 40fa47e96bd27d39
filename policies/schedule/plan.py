"""A timetable of parallel queries: saving it, loading it and running it."""

import asyncio
import inspect
import math
import random
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Generic, TypeVar

from ..common.errors import InputError
from ..common.files import PathLike, read_document, write_document

MODELS = {
    "co": "least price plus waiting",
    "ll": "most reward less price and waiting",
    "lt": "most reward less price, within a deadline",
    "tl": "most reward less waiting, within a budget",
    "tt": "most reward, within a deadline and a budget",
}
_FORMAT_VERSION = 1
_MOST_SLIP = 0.01  # Seconds by which a start may follow the lateness of the one before it.
_TURNS_TO_SETTLE = 8  # Turns of the event loop for an answer that is in to reach its task.

T = TypeVar("T")


class NoAnswerError(Exception):
    """No source answered. ``failures`` maps each source that was asked to its exception."""

    def __init__(self, failures: Mapping[str, BaseException]) -> None:
        super().__init__(dict(failures))
        self.failures = dict(failures)

    def __str__(self) -> str:
        causes = "; ".join(f"{source!r}: {error!r}" for source, error in self.failures.items())
        return f"No source answered. {causes or 'The schedule is empty.'}"


@dataclass(frozen=True)
class Schedule:
    """When to start each source, unless an answer has come by then.

    Attributes:
        starts: Source to start time, earliest first. A source that is never asked is absent.
        expected: The model's objective: a cost in co, and a value in the other models.
        chance: The chance of an answer; with several items, of all of them.
        price: The expected sum of the prices paid.
        wait: The expected time until the answer, or until the last query has failed.
        method: What found the schedule.
        guarantee: What is proved of it on its input, if anything.
        timeout: How long one query may take.
        alternative: Only under a ``max_price``: other ``starts``, followed on a random ``share``
            of the runs. The figures allow for it.
        baselines: The same four figures for simpler ways to ask.
        held_out: From a log, the figures on scenarios that were kept from the search.
        tradeoff: If they were asked for, the best schedules under other settings.
    """

    starts: dict[str, float]
    model: str
    expected: float
    chance: float
    price: float
    wait: float
    method: str
    guarantee: str | None = None
    reward: float = 1.0
    time_cost: float = 1.0
    deadline: float | None = None
    budget: float | None = None
    items: int = 1
    max_price: float | None = None
    timeout: float | None = None
    alternative: dict[str, Any] | None = None
    baselines: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    held_out: dict[str, Any] | None = field(default=None, repr=False)
    tradeoff: list[dict[str, float]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(f"the model must be one of {', '.join(MODELS)}, got {self.model!r}")
        if type(self.items) is not int or self.items < 1:
            raise InputError(f"items must be a whole number of at least 1, got {self.items!r}")
        other = self.alternative or {"share": 0, "starts": {}}
        if not 0 <= other["share"] <= 1:
            raise InputError(f"the share must lie between 0 and 1, got {other['share']!r}")
        times = {f"the start of {source!r}": start for source, start in self.starts.items()}
        times |= {f"the other start of {s!r}": start for s, start in other["starts"].items()}
        limits = {"the deadline": self.deadline, "the timeout": self.timeout}
        times |= {name: limit for name, limit in limits.items() if limit is not None}
        for name, time in times.items():
            if not isinstance(time, int | float) or not 0 <= time < math.inf:
                raise InputError(f"{name} must be a finite number of at least 0, got {time!r}")

    def to_dict(self) -> dict[str, Any]:
        """Return what ``probewise schedule --json`` prints."""
        return asdict(self)

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON, for ``load_schedule``."""
        write_document(path, "schedule", _FORMAT_VERSION, self.to_dict())

    async def run(
        self, query: Callable[[str], Awaitable[T]], *, unit: float = 1.0, seed: int | None = None
    ) -> T:
        """Start ``query(source)`` for each source on time, and return the first answer.

        The other queries are cancelled. A query that raises has failed; whatever it returns is
        an answer. With several items, a query returns a mapping of the items that it found, and
        the answer is their union once it is complete. ``unit`` is the length in seconds of one
        unit of the schedule's time. ``seed`` fixes whether the alternative is followed.

        Raises:
            NoAnswerError: Every source failed, or the deadline passed.
        """
        if not 0 < unit < math.inf:
            raise InputError(f"unit must be a positive number of seconds, got {unit!r}.")
        starts = self.starts
        if self.alternative and random.Random(seed).random() < self.alternative["share"]:
            starts = self.alternative["starts"]
        waves: dict[float, list[str]] = {}
        for source, start in starts.items():
            waves.setdefault(start * unit, []).append(source)
        race = _Race(query, self.items, None if self.timeout is None else self.timeout * unit)
        try:
            return await race.run(
                waves, math.inf if self.deadline is None else self.deadline * unit
            )
        finally:
            await race.cancel()


def load_schedule(path: PathLike) -> Schedule:
    """Read a schedule that ``Schedule.save`` or ``probewise schedule --out`` wrote."""

    def build(document: dict[str, Any]) -> Schedule:
        return Schedule(**{f.name: document[f.name] for f in fields(Schedule)})

    return read_document(path, "schedule", _FORMAT_VERSION, build)


class _Race(Generic[T]):
    """One run of a schedule."""

    def __init__(
        self, query: Callable[[str], Awaitable[T]], items: int, timeout: float | None
    ) -> None:
        self._query, self._items, self._timeout = query, items, timeout
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Any] = self._loop.create_future()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failures: dict[str, BaseException] = {}
        self._found: dict[Any, Any] = {}

    async def run(self, waves: Mapping[float, list[str]], deadline: float) -> T:
        """Start each wave of sources at its time, in seconds from now."""
        origin, slip = self._loop.time(), 0.0
        for start in sorted(start for start in waves if start < deadline):
            if self._tasks or start:
                await self._wait_until(origin + start + slip)
            if self._result.done():
                break
            for source in waves[start]:
                self._tasks[source] = asyncio.create_task(self._ask(source))
            # A source often starts just when another is due to answer. Timers run a little late,
            # so the next start is as late as this one, and an answer on time still prevents it.
            await asyncio.sleep(0)
            slip = min(self._loop.time() - origin - start, _MOST_SLIP)
        while not self._result.done() and (running := self._running()):
            if not await self._wait_until(origin + deadline + slip, running):
                break
        if self._result.done():
            answer: T = self._result.result()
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

    def _accept(self, source: str, answer: T) -> None:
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
