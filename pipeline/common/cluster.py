"""Dask as a drop-in for ``map``."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from ...learners.search.workers import Mapper
from ...policies.common.errors import InputError

__all__ = ["Mapper", "cluster_map", "local_cluster"]

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60
_TASKS_PER_THREAD = 2  # Enough to keep each busy while results travel.


@contextmanager
def cluster_map(cluster: str | None) -> Iterator[Mapper]:
    """Yield a function that works like ``map``, on a Dask cluster if one is named.

    Results come lazily and in order, and few are under way at once, so memory stays bounded.
    The task of a worker that dies is run again elsewhere, so the function must be pure.

    Args:
        cluster: None for this process; "local" for a worker on each core, bound to 127.0.0.1;
            or the address of a scheduler whose workers have probewise and can read the data.
    """
    if cluster is None:
        yield map
        return
    with ExitStack() as stack:
        yield partial(_map_on, _connect(cluster, stack))


def _connect(cluster: str, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--cluster needs Dask. Install it: pip install 'dask[distributed]'."
        ) from error
    if cluster == "local":
        return stack.enter_context(distributed.Client(stack.enter_context(local_cluster())))
    try:
        client = stack.enter_context(distributed.Client(cluster, timeout=_SECONDS_TO_CONNECT))
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {cluster}: {error}. Give the address of a running Dask scheduler that "
            "has workers, such as tcp://HOST:8786, or the word local."
        ) from error
    return client


def local_cluster(workers: int | None = None) -> Any:
    """Start single-threaded worker processes that no other machine can reach."""
    import distributed
    from dask.system import CPU_COUNT

    return distributed.LocalCluster(
        n_workers=workers or CPU_COUNT,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # A worker holds no results to spill, so a limit could only stall it.
        silence_logs=logging.CRITICAL,
    )


def _map_on(client: Any, function: Callable[..., Any], *iterables: Iterable[Any]) -> Iterator[Any]:
    import distributed

    futures = (
        client.submit(_Call(function, arguments), pure=False)
        for arguments in zip(*iterables, strict=False)
    )
    window = deque(islice(futures, _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))))
    try:
        while window:
            result = window.popleft().result()
            window.extend(islice(futures, 1))
            yield result
    except distributed.KilledWorker as error:
        raise OSError(
            "Several Dask workers died on the same task, most likely for lack of memory"
        ) from error


class _Call:
    """A call that Dask passes on unopened. It would otherwise rewrite what is in the arguments."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)
