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

_WAITER = "probewise-search"  # The name of a thread that waits for one.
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
    parts = SimpleQueue[Any]()
    job = asyncio.run_coroutine_threadsafe(work(parts.put), _shared_loop(os.getpid()))
    # A program waits for such a thread before it ends, as does a child of multiprocessing.
    threading.Thread(target=futures.wait, args=([job],), name=_WAITER, daemon=False).start()
    try:
        while not isinstance(part := parts.get(), list | Exception):
            yield part
    except BaseException:
        job.cancel()
        raise
    yield from _last(part)


def flush() -> None:
    """Wait for the exploring that blocking calls have left under way, and so for their logs."""
    for thread in threading.enumerate():
        if thread.name == _WAITER and thread.is_alive():
            thread.join()


def off_the_loop(function: Callable[..., Any], *arguments: Any) -> asyncio.Future[Any]:
    """Call a function on a thread. The loop's own few threads are needed for LiteLLM's calls."""
    run = contextvars.copy_context().run
    return asyncio.wrap_future(_NewThreads().submit(run, function, *arguments))


def _last(part: list[Any] | Exception) -> list[Any]:
    if isinstance(part, Exception):
        raise part
    return part


class _NewThreads(futures.ThreadPoolExecutor):
    """Makes each call on a new thread. A pool takes no more work once the main thread has ended."""

    def submit(
        self, function: Callable[..., Any], /, *given: Any, **named: Any
    ) -> futures.Future[Any]:
        future = futures.Future[Any]()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(function(*given, **named))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run).start()
        return future


@cache  # By process, since a fork has no threads.
def _shared_loop(_: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    loop.set_default_executor(_NewThreads())
    threading.Thread(target=loop.run_forever, name="probewise", daemon=True).start()
    return loop
