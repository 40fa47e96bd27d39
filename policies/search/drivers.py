"""Running a search to its end around a function of the user's, which makes each probe."""

from collections.abc import Awaitable, Callable
from time import monotonic

from ..common.errors import InputError
from .cascade.hidden import Outcome
from .overlapping import on_tasks, on_threads
from .running import Probe, Search
from .state import ASK
from .timed import TimedSearch

# What a probing function returns: a cost, None for no answer, (cost, price), or an Outcome.
Answer = float | tuple[float | None, float | None] | Outcome | None
Errors = type[BaseException] | tuple[type[BaseException], ...]


def finish(
    search: Search,
    function: Callable[[Probe], Answer],
    failures: Errors = (),
    clocked: bool = False,
    cancel: Callable[[Probe], None] | None = None,
) -> Search:
    """Make every probe. An exception among the ``failures`` is a probe without an answer.

    Args:
        clocked: Whether to time the probes even if the policy has no use for that.
        cancel: Hears of each probe on a thread that is no longer needed.
    """
    if (acquirer := search._state.acquirer) is not None:
        acquirer.failures = failures

    def made(probe: Probe) -> Answer:
        try:
            return function(probe)
        except failures:
            return None

    if isinstance(search, TimedSearch):
        on_threads(search, made, cancel)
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

    if isinstance(search, TimedSearch):
        await on_tasks(search, made)
        return search
    origin = monotonic()
    while not search.done:
        while acquirer is not None and search._next_step() is ASK:
            search._told(await acquirer.call_async())
        for probe in search.due(monotonic() - origin if clocked else None):
            search._report(await made(probe), None, monotonic() - origin if clocked else None)
    return search
