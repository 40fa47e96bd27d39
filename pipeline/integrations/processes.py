"""Running commands against the clock, so that none outlives its limit or probewise."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from subprocess import DEVNULL
from typing import IO, Self

from ...policies.common.errors import InputError
from ...policies.common.options import Check, Options, option
from . import guard


@dataclass(frozen=True, kw_only=True)
class SuccessCodes(Options):
    """What counts as a command's success."""

    success_codes: Sequence[int] = option(
        (),
        "An exit code that means success, in place of 0.",
        Check(lambda codes: all(0 <= code <= 255 for code in codes), "from 0 to 255"),
        flags=["--success-code"],
        metavar="CODE",
    )


@dataclass(frozen=True)
class ProcessResult:
    """How a command ended. ``code`` is None if it was cut off, and -N if signal N killed it."""

    code: int | None
    seconds: float
    succeeded: bool

    def __str__(self) -> str:
        if self.code is None:
            return "cut off"
        return f"exit code {self.code}" if self.code >= 0 else f"signal {-self.code}"


class Processes:
    """Runs commands, from any thread, within a ``with`` block.

    SIGINT, SIGTERM or SIGHUP ends them all. ``run`` and the block then raise ``SystemExit``, with
    the code that a shell gives to a program that the signal killed.
    """

    def __init__(self, success_codes: Collection[int]) -> None:
        if os.name != "posix":
            raise InputError("Running commands needs Linux, macOS or WSL. Use one of these.")
        self._success_codes = success_codes or (0,)
        self._leaders: set[int] = set()
        self._signal = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            program = [sys.executable, "-I", "-S", guard.__file__]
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
        self._cleanup.close()
        self._leave_if_stopped()

    def run(
        self,
        words: Sequence[str],
        limit: float | None,
        stdout: IO[bytes] | int = DEVNULL,
        stderr: IO[bytes] | int = DEVNULL,
    ) -> ProcessResult:
        """Run a command for at most ``limit`` seconds, and then end whatever it left running."""
        self._leave_if_stopped()
        started = time.perf_counter()
        try:
            child = subprocess.Popen(
                words, stdin=DEVNULL, stdout=stdout, stderr=stderr, start_new_session=True
            )
        except OSError as error:
            raise InputError(
                f"{words[0]!r} cannot be started: {error.strerror}. Correct its command."
            ) from error
        # A wait with a timeout polls, which would add up to 50 ms to a running time.
        seconds = threading.TIMEOUT_MAX if limit is None else min(limit, threading.TIMEOUT_MAX)
        timer = threading.Timer(seconds, guard.end_session, [child.pid])
        try:
            self._tell(b"+%d\n" % child.pid)
            self._leaders.add(child.pid)
            self._leave_if_stopped()
            timer.start()
            code = child.wait()
            taken = time.perf_counter() - started
        finally:
            timer.cancel()
            guard.end_session(child.pid)
            child.wait()
            self._leaders.discard(child.pid)
            self._tell(b"-%d\n" % child.pid)
        if code in self._success_codes:
            return ProcessResult(code, min(taken, seconds), succeeded=True)
        self._leave_if_stopped()  # The failure may be the signal's doing, so it must not count.
        return ProcessResult(
            None if taken >= seconds else code, min(taken, seconds), succeeded=False
        )

    def _stop(self, number: int, _: object) -> None:
        # Raising here could lose a command that has started and is not yet on the list.
        self._signal = number
        for leader in list(self._leaders):
            guard.end_session(leader)

    def _leave_if_stopped(self) -> None:
        if self._signal:
            raise SystemExit(128 + self._signal)

    def _tell(self, line: bytes) -> None:
        assert self._guard.stdin is not None
        with suppress(BrokenPipeError):  # Someone killed the guard; the other safeguards hold.
            self._guard.stdin.write(line)
