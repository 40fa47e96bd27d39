"""Spreading independent fits over the machine's cores, or over a cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from ...datasets.progress import Mapper as Mapper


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
