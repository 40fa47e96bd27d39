"""Dask as a drop-in for ``map``. Every wait on the cluster itself has an end."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import Any

from ...datasets.progress import Mapper
from ...policies.common.errors import InputError
from ...policies.common.urls import quoted, without_credentials
from .waiting import begun

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_ANSWER = 30
_SECONDS_FOR_A_WORKER = 60
_SECONDS_BETWEEN_CHECKS = 1.0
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
        yield _Session(_connect(cluster, stack), cluster).map


def _connect(cluster: str, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--cluster needs Dask. Install it: pip install 'dask[distributed]'."
        ) from error
    logger = logging.getLogger("distributed")  # It logs a traceback for each try to reconnect.
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL + 1)
    if cluster == "local":
        return stack.enter_context(distributed.Client(stack.enter_context(local_cluster())))
    try:
        client = distributed.Client(cluster, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {without_credentials(cluster)}: {quoted(error, cluster)}. Give the address "
            "of a running Dask scheduler, such as tcp://HOST:8786, or the word local."
        ) from None
    stack.callback(lambda: wait([begun(client.close)], _SECONDS_TO_CONNECT))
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


class _Session:
    """Sends tasks, and watches the cluster while it waits for them."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.name = client, f"--cluster {without_credentials(address)}"
        self.task = _task(version("probewise"))
        # A worker that is slow to answer, or that comes later, is checked by its first task.
        with suppress(OSError):
            for worker, (lack, _, _) in self._answer(partial(client.run, self.task)).items():
                self._refuse(f"the worker {worker}", lack)
        self._count_threads()

    def map(self, function: Callable[..., Any], *iterables: Iterable[Any]) -> Iterator[Any]:
        import cloudpickle  # type: ignore[import-untyped]

        # As bytes, a call needs no probewise on the scheduler, and Dask cannot rewrite it.
        calls = (cloudpickle.dumps(partial(function, *a)) for a in zip(*iterables, strict=False))
        window: deque[Any] = deque()
        while True:
            # Work is sent even to a cluster with no worker, since an adaptive one waits for that.
            room = _TASKS_PER_THREAD * max(1, self.threads) - len(window)
            for call in islice(calls, max(0, room)):
                submit = partial(self.client.submit, self.task, call, pure=False)
                window.append(self._answer(submit))
            if not window:
                return
            yield self._result(window.popleft())

    def _result(self, future: Any) -> Any:
        outcome, last_seen = begun(future.result), time.monotonic()
        while True:
            done = wait([outcome], _SECONDS_BETWEEN_CHECKS).done
            if time.monotonic() - self.counted >= _SECONDS_BETWEEN_CHECKS:
                self._count_threads()
            if done:
                break
            if self.threads:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _SECONDS_FOR_A_WORKER:
                raise TimeoutError(
                    f"{self.name}: no worker is left to take a task, and none came in "
                    f"{_SECONDS_FOR_A_WORKER} s. Start one, or see in the workers' logs why they "
                    "ended or paused."
                )
        lack, error, result = self._answer(outcome.result)
        self._refuse("a worker", lack)
        if error is not None:
            raise error
        return result

    def _count_threads(self) -> None:
        self.threads: int = self._answer(
            lambda: self.client.run_on_scheduler(
                lambda dask_scheduler: sum(worker.nthreads for worker in dask_scheduler.running)
            )
        )
        self.counted = time.monotonic()

    def _answer(self, ask: Callable[[], Any]) -> Any:
        """Return what Dask answers in good time. Whatever else it does becomes one message."""
        import distributed

        if not wait([outcome := begun(ask)], _SECONDS_TO_ANSWER).done:
            raise TimeoutError(
                f"{self.name}: the scheduler gave no answer in {_SECONDS_TO_ANSWER} s. See its log."
            )
        try:
            return outcome.result()
        except distributed.KilledWorker as error:
            raise ConnectionError(
                f"{self.name}: several workers died on the same task. Most likely they need more "
                "memory."
            ) from error
        except Exception as error:
            lost = isinstance(error, OSError | CancelledError) or self.client.status != "running"
            what = "the scheduler was lost" if lost else "Dask failed"
            raise ConnectionError(
                f"{self.name}: {what} ({quoted(error)}). See the scheduler's log, and check that "
                "it has the same Python and Dask as this machine."
            ) from error

    def _refuse(self, worker: str, lack: str | None) -> None:
        if lack:
            raise InputError(
                f"{self.name}: {worker} {lack}. Install probewise {version('probewise')} on every "
                "worker."
            )


def _task(wanted: str) -> Callable[..., tuple[str | None, Exception | None, Any]]:
    """Return a function that gives what a worker lacks, a call's own error, and its result.

    Being nested, it travels as code, and so it runs where there is no probewise.
    """

    def probewise_task(call: bytes | None = None) -> tuple[str | None, Exception | None, Any]:
        import importlib
        import pickle

        try:
            if (found := importlib.import_module("probewise").__version__) != wanted:
                return f"has probewise {found}", None, None
            return None, None, pickle.loads(call)() if call else None
        except ImportError as error:
            return f"lacks {error.name or error}", None, None
        except Exception as error:
            return None, error, None

    return probewise_task
