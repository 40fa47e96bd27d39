"""Running a schedule as a search: queries start on time, and the first answer cancels the rest."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from ..search.drivers import finish_async
from ..search.running import Probe, Search

Reply = TypeVar("Reply")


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


async def first_answer(
    search: Search, query: Callable[[str], Awaitable[Reply]], items: int
) -> Reply:
    """Make a search's probes by ``query``. Of several items, only the last to be found answers."""
    answers: dict[str, Any] = {}
    found: dict[Any, Any] = {}
    failures: dict[str, BaseException] = {}

    async def ask(probe: Probe) -> float | None:
        try:
            is_async = inspect.isawaitable(pending := query(probe.box))
            answer: Any = await pending if is_async else None
        except (Exception, asyncio.CancelledError) as error:
            if (task := asyncio.current_task()) is not None and task.cancelling():
                raise
            failures[probe.box] = error
            return None
        # A fault of the caller must not pass for a failure of the source.
        if not is_async:
            raise TypeError("query must be async. Wrap a plain one in asyncio.to_thread.")
        if items > 1:
            if not isinstance(answer, Mapping):
                raise TypeError("With several items, query must return a mapping of item to value.")
            failures[probe.box] = LookupError(f"Found {len(answer)} of {items} items.")
            found.update({**answer, **found})
        answers[probe.box] = found if items > 1 else answer
        return 0.0 if items == 1 or len(found) >= items else None

    if (choice := (await finish_async(search, ask)).choice) is not None:
        reply: Reply = answers[choice]
        return reply
    late = TimeoutError("The time ran out.")
    raise NoAnswerError({probe.box: failures.get(probe.box, late) for probe in search.probes})
