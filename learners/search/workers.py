"""Spreading independent fits over the machine's cores, or over a cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from ...datasets.progress import Mapper as Mapper

P = ParamSpec("P")
T = TypeVar("T")


def meanwhile(work: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> Future[T]:
    """Begin work that changes nothing, in a thread of its own."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(work, *arguments, **keywords)
    finally:
        pool.shutdown(wait=False)


@contextmanager
def workers(mapper: Mapper | None) -> Iterator[Mapper]:
    """Yield the given mapper or, in place of None and the builtin, one that uses threads."""
    # Threads within BLAS would fight these for the cores, and change the last bits of sums.
    with threadpool_limits(1):
        if mapper is not None and mapper is not map:
            yield mapper
            return
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 6))
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)
