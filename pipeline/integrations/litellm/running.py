"""Running a request as a task of its own, which may outlive its reply, for either kind of caller.

A request sends the chunks that cannot wait, and last an exception, or a list of all that is left.
If the caller leaves before that, the task is cancelled.
"""

import asyncio
import contextvars
import os
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from concurrent import futures
from functools import cache
from queue import SimpleQueue
from typing import Any

Send = Callable[[Any], object]
Work = Callable[[Send], Coroutine[Any, Any, None]]

_HOOKS_AT_ONCE = 256
_tasks: set[asyncio.Task[None]] = set()  # An event loop holds its tasks only weakly.


async def awaited(work: Work) -> AsyncIterator[Any]:
    """Yield the parts of a reply, from a task on the caller's event loop."""
    parts = asyncio.Queue[Any]()
    _tasks.add(task := asyncio.create_task(work(parts.put_nowait)))
    task.add_done_callback(_tasks.discard)
    try:
        while not isinstance(part := await parts.get(), list | Exception):
            yield part
    except BaseException:
        task.cancel()
        await asyncio.wait([task])
        raise
    for each in _last(part):
        yield each


def blocking(work: Work) -> Iterator[Any]:
    """Yield the parts of a reply, from a task on a thread that all such callers share."""
    parts, (loop, jobs, _) = SimpleQueue[Any](), _background(os.getpid())
    jobs.add(job := asyncio.run_coroutine_threadsafe(work(parts.put), loop))
    job.add_done_callback(jobs.discard)
    try:
        while not isinstance(part := parts.get(), list | Exception):
            yield part
    except BaseException:
        job.cancel()
        raise
    yield from _last(part)


def flush() -> None:
    """Wait for the exploring that blocking calls have left under way, and so for their logs."""
    futures.wait([*_background(os.getpid())[1]])


def off_the_loop(function: Callable[..., Any], *arguments: Any) -> asyncio.Future[Any]:
    """Call a function on a thread. The loop's own few threads are needed for LiteLLM's calls."""
    pool, run = _background(os.getpid())[2], contextvars.copy_context().run
    return asyncio.get_running_loop().run_in_executor(pool, run, function, *arguments)


def _last(part: list[Any] | Exception) -> list[Any]:
    if isinstance(part, Exception):
        raise part
    return part


@cache  # By process, since a fork has no threads.
def _background(
    _: int,
) -> tuple[asyncio.AbstractEventLoop, set[futures.Future[None]], futures.ThreadPoolExecutor]:
    loop, pool = asyncio.new_event_loop(), futures.ThreadPoolExecutor(_HOOKS_AT_ONCE)
    threading.Thread(target=loop.run_forever, name="probewise", daemon=True).start()
    # By the time of atexit, the pools of threads that LiteLLM needs take no more work.
    threading._register_atexit(flush)  # type: ignore[attr-defined]
    return loop, set(), pool
