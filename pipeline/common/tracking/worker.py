"""A child process in which all MLflow calls are made, one JSON line to a request.

MLflow takes seconds to load, prints on standard output, reconfigures logging and takes its
timeouts from the environment. In a process of its own it loads while we compute, can be given
up on, and leaves the caller's own use of MLflow alone. One child serves all calls.
"""

import atexit
import importlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar, cast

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
    def __init__(self) -> None:
        self.parent = os.getpid()
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_DEFAULTS | dict(os.environ),
            text=True,
        )
        self.answers = _lines(cast(IO[str], self.process.stdout))
        atexit.register(self.stop)

    @property
    def usable(self) -> bool:
        return self.parent == os.getpid() and self.process.poll() is None

    def send(self, job: Callable[..., Any], arguments: dict[str, Any], answer: bool) -> None:
        request = {
            "job": [job.__module__, job.__name__],
            "arguments": arguments,
            "answer": answer,
            "folder": str(Path.cwd()),
            "environment": _DEFAULTS | dict(os.environ),
        }
        print(json.dumps(request), file=self.process.stdin, flush=True)

    def stop(self) -> None:
        if self.usable:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.process.kill()
            self.process.wait()
        if self.process.stdin:
            with suppress(OSError):
                self.process.stdin.close()


_child: _Child | None = None
_turns: dict[int, threading.Lock] = {}


def _turn() -> threading.Lock:
    """Return this process's own lock, since a fork may inherit one that is held."""
    return _turns.setdefault(os.getpid(), threading.Lock())


def _running_child() -> _Child:
    global _child
    if _child is None or not _child.usable:
        _child = _Child()
    return _child


def begin(job: Callable[..., Any], **arguments: Any) -> None:
    """Have the child run ``job``, without waiting for it or hearing how it went."""
    with _turn(), suppress(OSError):
        _running_child().send(job, arguments, answer=False)


def call(job: Callable[..., T], **arguments: Any) -> T:
    """Return the result of a module's function, run in the child. Any failure is an OSError."""
    with _turn():
        child = _running_child()
        try:
            child.send(job, arguments, answer=True)
            line = child.answers.get(timeout=_SECONDS_FOR_A_JOB)
        except BaseException as error:
            child.stop()  # Its late answer would be taken for that of the next request.
            if isinstance(error, queue.Empty):
                raise TimeoutError(f"not finished in {_SECONDS_FOR_A_JOB} s") from error
            raise
    if line is None:
        raise ChildProcessError(f"its process ended with code {child.process.wait()}")
    answer = json.loads(line)
    if "error" in answer:
        raise OSError(answer["error"])
    return cast(T, answer["result"])


def _lines(stream: IO[str], at_end: Callable[[], None] = lambda: None) -> "queue.Queue[str | None]":
    """Read a pipe in the background. None follows the last line."""
    lines: queue.Queue[str | None] = queue.Queue()

    def read() -> None:
        with stream:
            for line in stream:
                lines.put(line)
        lines.put(None)
        at_end()

    threading.Thread(target=read, daemon=True).start()
    return lines


def serve() -> None:
    """Be the child: answer requests until the parent is gone."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # So that scratch files are removed.
    # A killed parent has lost its locks, so its work must not go on without it.
    requests = _lines(os.fdopen(os.dup(0)), lambda: os.kill(os.getpid(), signal.SIGTERM))
    while (line := requests.get()) is not None:
        request = json.loads(line)
        answer = _perform(request)
        if request["answer"]:
            print(json.dumps(answer), file=answers, flush=True)


def _perform(request: dict[str, Any]) -> dict[str, Any]:
    module, name = request["job"]
    try:
        os.environ.clear()
        os.environ.update(request["environment"])
        os.chdir(request["folder"])
        return {"result": getattr(importlib.import_module(module), name)(**request["arguments"])}
    except Exception as error:  # MLflow passes on the errors of every store and driver.
        return {"error": str(error) or type(error).__name__}
