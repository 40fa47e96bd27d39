"""Running a search to its end around a function of the user's, which makes each probe."""

from collections.abc import Awaitable, Callable
from typing import Any

from .cascade.hidden import Outcome
from .observations import UNSEEN
from .running import Probe, Search
from .state import ASK

# What a probing function returns: a cost, None for no answer, (cost, price), or an Outcome.
Answer = float | tuple[float | None, float | None] | Outcome | None
Errors = type[BaseException] | tuple[type[BaseException], ...]


def finish(search: Search, function: Callable[[Probe], Answer], failures: Errors = ()) -> Search:
    """Make every probe. An exception among the ``failures`` is a probe without an answer."""
    if (acquirer := search._state.acquirer) is not None:
        acquirer.failures = failures
    while (probe := search.next_probe()) is not None:
        try:
            answer = function(probe)
        except failures:
            answer = None
        _report(search, answer)
    return search


async def finish_async(
    search: Search, function: Callable[[Probe], Awaitable[Answer]], failures: Errors
) -> Search:
    """Do as ``finish`` does, awaiting each probe, and a context function that is async."""
    if (acquirer := search._state.acquirer) is not None:
        acquirer.failures = failures
    while True:
        while acquirer is not None and search._next_step() is ASK:
            search._told(await acquirer.call_async())
        if (probe := search.next_probe()) is None:
            return search
        try:
            answer = await function(probe)
        except failures:
            answer = None
        _report(search, answer)


def _report(search: Search, shown: Any) -> None:
    if isinstance(shown, tuple):
        search.observe(*shown)
    elif not hasattr(shown, "failed"):  # An exported module has an Outcome of its own.
        search.observe(shown)
    elif shown.failed:
        search.observe(None, shown.probe_cost)
    else:
        search.observe(UNSEEN, shown.probe_cost, answer=shown.answer, signal=shown.signal)
