"""A child process in which all MLflow calls are made.

MLflow takes seconds to load, prints on standard output, reconfigures logging and takes its
timeouts from the environment. In a process of its own it loads while we compute, can be given
up on, and leaves the caller's own use of MLflow alone. One child serves all calls.
A pool of multiprocessing would import the user's script again, or fork a process with threads.
"""

import atexit
import json
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired
from typing import Any, TypeVar, cast

from ..waiting import begun
from .addresses import SECONDS_TO_ANSWER

T = TypeVar("T")

# Servers are held to much less by the defaults below; this ends whatever those do not cover.
_SECONDS_FOR_A_JOB = 600
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": str(SECONDS_TO_ANSWER),
}
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class _Child:
    """Starts when it is first needed, and again if it has ended. Hold ``turn`` to use it."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.process: Any = None

    def ask(self, job: bytes) -> Any:
        environment = _DEFAULTS | dict(os.environ)
        if self.process is None or self.process.poll() is not None:
            self.stop()
            command = [sys.executable, "-c", _START, *sys.path]
            self.process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)
        pickle.dump((job, Path.cwd(), environment), self.process.stdin)
        self.process.stdin.flush()
        try:
            return begun(partial(pickle.load, self.process.stdout)).result(_SECONDS_FOR_A_JOB)
        except TimeoutError:
            raise TimeoutError(f"not finished in {_SECONDS_FOR_A_JOB} s") from None
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError(f"its process ended with code {self.process.wait()}") from None

    def stop(self) -> None:
        if self.process is not None:
            with suppress(OSError), self.process:  # That closes its pipes, and waits for it.
                self.process.terminate()
                with suppress(TimeoutExpired):
                    self.process.wait(1)
                self.process.kill()


_children: dict[int, _Child] = {}  # By process, since a fork must not use its parent's.
atexit.register(lambda: _child().stop())


def _child() -> _Child:
    return _children.setdefault(os.getpid(), _Child())


def call(job: Callable[..., T], **arguments: Any) -> T:
    """Return the result of a module's function, run in the child. Any failure is an OSError."""
    # Plain types only: MLflow's file store cannot write a subclass of str.
    job = partial(job, **json.loads(json.dumps(arguments)))
    with (child := _child()).turn:
        try:
            # As bytes, so that the job's imports happen in the child's main thread.
            result, error = child.ask(pickle.dumps(job))
        except BaseException:
            child.stop()  # Its late answer would be taken for that of the next request.
            raise
    if error is not None:
        raise OSError(error)
    return cast(T, result)


def serve() -> None:
    """Be the child: answer requests until the parent is gone."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # So that scratch files are removed.
    waiting: queue.Queue[Any] = queue.Queue()

    def read() -> None:
        while True:
            waiting.put(pickle.load(requests))

    # A killed parent has lost its locks, so its work must not go on without it.
    begun(read).add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGTERM))
    for job, folder, environment in iter(waiting.get, None):
        try:
            os.environ.clear()
            os.environ.update(environment)
            os.chdir(folder)
            answer = pickle.dumps((pickle.loads(job)(), None))
        except Exception as error:  # MLflow passes on the errors of every store and driver.
            answer = pickle.dumps((None, str(error) or type(error).__name__))
        answers.write(answer)
        answers.flush()
