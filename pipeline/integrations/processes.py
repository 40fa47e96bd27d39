"""Running commands within limits, so that none outlives its limit or probewise."""

import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from subprocess import DEVNULL
from time import perf_counter
from typing import IO, Any, NamedTuple, Self

from ...policies.common.errors import InputError
from ...policies.common.options import Check, Options, option
from . import guard

NO_OBJECT = "it printed no JSON object"
_SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_TO_DIE = 10
_IDLE_SECONDS = 3  # Beyond its limit, for a command that hangs and so uses no CPU time.
# Each line lists the sessions under way, and the input ends when probewise does, however it ends.
# A shell starts ten times as fast as Python, which is needed only if something was left running.
_GUARD = 'left=; while read -r line; do left=$line; done; [ -z "$left" ] || exec "$@" $left'


def _bytes_in(size: str) -> float:
    """Return the bytes in a size such as 512M or 1.5GB, and 0 if it is none."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([KMGT])I?B?)?", size.upper())
    return float(found[1]) * 1024 ** " KMGT".index(found[2] or "M") if found else 0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Running(Options):
    """How commands are run and timed."""

    success_codes: Sequence[int] = option(
        (),
        "An exit code that means success, in place of 0.",
        Check(lambda codes: all(0 <= code <= 255 for code in codes), "from 0 to 255"),
        flags=["--success-code"],
        metavar="CODE",
    )
    cpu_time: bool = option(
        False, "Price and cut off a run by the CPU time of all its processes, not by the clock."
    )
    memory_limit: str | None = option(
        None,
        "End a run whose processes hold more memory than this. It counts as a failure.",
        Check(lambda size: _bytes_in(size) > 0, "a size such as 512M or 4G"),
        metavar="SIZE",
    )
    context_command: str | None = option(
        None,
        "A command that prints what is known of the input {} as a JSON object: the context.",
        metavar="COMMAND",
    )

    @property
    def memory_bytes(self) -> float:
        """The memory limit; inf if there is none."""
        return _bytes_in(self.memory_limit) if self.memory_limit else math.inf


class ProcessResult(NamedTuple):
    """How a command ended.

    Attributes:
        code: Its exit code, or -N if signal N killed it.
        seconds: Its price: the time on the clock or the CPU time, up to its limit.
        latency: The time on the clock.
        ended: "cut off" or "out of memory", if it reached a limit.
    """

    code: int
    seconds: float
    latency: float
    succeeded: bool
    ended: str = ""

    def __str__(self) -> str:
        return self.ended or (f"signal {-self.code}" if self.code < 0 else f"exit code {self.code}")


class Processes:
    """Runs commands, from any thread, within a ``with`` block whose end ends them all.

    So does SIGINT, SIGTERM or SIGHUP. ``run`` and the block then raise ``SystemExit``, with the
    code that a shell gives to a program that the signal killed.
    """

    def __init__(self, running: Running) -> None:
        if os.name != "posix":
            raise InputError("Running commands needs Linux, macOS or WSL. Use one of these.")
        self._running, self._lock = running, threading.Condition()
        self._leaders: set[int] = set()
        self._signal, self._is_closed = 0, False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            program = ["/bin/sh", "-c", _GUARD, "sh", sys.executable, "-I", "-S", guard.__file__]
            self._guard = stack.enter_context(
                subprocess.Popen(
                    program, 0, stdin=subprocess.PIPE, stdout=DEVNULL, start_new_session=True
                )
            )
            if threading.current_thread() is threading.main_thread():
                for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                    if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                        stack.callback(signal.signal, number, signal.signal(number, self._stop))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._is_closed = True
            self._stop(self._signal, None)
            self._lock.wait_for(lambda: not self._leaders, _SECONDS_TO_DIE)
        self._cleanup.close()
        self._leave_if_stopped()

    def run(
        self,
        words: Sequence[str],
        limit: float | None,
        stdout: IO[bytes] | int = DEVNULL,
        stderr: IO[bytes] | int = DEVNULL,
        stop: threading.Event | None = None,
        codes: Sequence[int] = (),
    ) -> ProcessResult:
        """Run a command until it ends, reaches a limit, or ``stop`` is set. It leaves nothing.

        ``codes`` mean success, if not those of the boxes.
        """
        limit, stop = math.inf if limit is None else limit, stop or threading.Event()
        by_cpu, memory = self._running.cpu_time, self._running.memory_bytes
        if is_measured := by_cpu or memory < math.inf:
            from .usage import Usage  # Slow to import, and exec must start quickly.
        child, started = self._start(words, stdout, stderr)
        usage = Usage(child.pid, memory) if is_measured else None

        def left() -> float:
            if usage is not None and usage.over_memory:
                return 0.0
            if usage is not None and by_cpu:
                return limit - max(usage.cpu, usage.idle - _IDLE_SECONDS)
            return limit - (perf_counter() - started)

        def watch() -> None:
            longest = threading.TIMEOUT_MAX if usage is None else _SECONDS_BETWEEN_LOOKS
            while left() > 0 and not stop.wait(min(max(left(), 0.001), longest)):
                if usage is not None:
                    usage.measure()
            guard.end_session(child.pid)

        # A wait with a timeout polls, which would add up to 50 ms to a running time.
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            self._leave_if_stopped()
            _, status, used = os.wait4(child.pid, 0)
            latency, is_late = perf_counter() - started, left() <= 0 or stop.is_set()
            code = child.returncode = os.waitstatus_to_exitcode(status)
        finally:
            stop.set()
            watcher.join()
            child.wait()
            with self._lock:
                self._list(self._leaders - {child.pid})
        succeeded, seconds = code in (codes or self._running.success_codes or (0,)), latency
        if not succeeded:
            self._leave_if_stopped()  # The failure may be the signal's doing, so it must not count.
        ended = "cut off" if is_late and not succeeded else ""
        if usage is not None:
            usage.settle(used)
            seconds = usage.cpu if by_cpu else latency
            ended = "out of memory" if usage.over_memory else ended
        seconds = limit if ended == "cut off" and limit < math.inf else min(seconds, limit)
        return ProcessResult(code, seconds, latency, succeeded and not ended, ended)

    def describe(
        self, words: Sequence[str], limit: float | None
    ) -> tuple[dict[str, Any], ProcessResult]:
        """Return the context that a command prints, and how it ended. If it fails there is none."""
        with tempfile.TemporaryFile() as output:
            ending = self.run(words, limit, output, codes=(0,))
            output.seek(0)
            try:
                return dict(_columns({**json.load(output)})) if ending.succeeded else {}, ending
            except (ValueError, TypeError, RecursionError):
                return {}, ending._replace(succeeded=False, ended=NO_OBJECT)

    def _start(
        self, words: Sequence[str], stdout: IO[bytes] | int, stderr: IO[bytes] | int
    ) -> tuple[subprocess.Popen[bytes], float]:
        """Return the command's process, and when it began."""
        with self._lock:  # So that none starts while the block is ending.
            if self._signal or self._is_closed:
                raise SystemExit(128 + self._signal)
            started = perf_counter()
            try:
                child = subprocess.Popen(
                    words, stdin=DEVNULL, stdout=stdout, stderr=stderr, start_new_session=True
                )
            except OSError as error:
                raise InputError(
                    f"{words[0]!r} cannot be started: {error.strerror}. Correct its command."
                ) from error
            self._list(self._leaders | {child.pid})
        return child, started

    def _stop(self, number: int, _: object) -> None:
        # Raising here could lose a command that has started and is not yet on the list.
        self._signal = number
        for leader in self._leaders:
            guard.end_session(leader)

    def _leave_if_stopped(self) -> None:
        if self._signal:
            raise SystemExit(128 + self._signal)

    def _list(self, leaders: set[int]) -> None:
        """Note the sessions that are under way, here and for the guard."""
        self._leaders = leaders
        self._lock.notify_all()
        assert self._guard.stdin is not None
        with suppress(BrokenPipeError, ValueError):  # The guard was killed, or has been let go.
            self._guard.stdin.write(f"{' '.join(map(str, leaders))}\n".encode())


def _columns(values: dict[str, Any] | list[Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Name each value by its path, such as graph.nodes or vector.0."""
    for key, value in values.items() if isinstance(values, dict) else enumerate(values):
        if isinstance(value, dict | list):
            yield from _columns(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
