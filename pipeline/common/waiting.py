"""Waiting for a library that may never answer, and quoting its errors."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from ...policies.common.words import printable


def begun(work: Callable[[], Any]) -> Future[Any]:
    """Start work in a thread that can be given up on. A pool's threads would hold up the exit."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # asyncio's CancelledError is no Exception.
            outcome.set_exception(error if isinstance(error, Exception) else CancelledError())

    threading.Thread(target=run, daemon=True).start()
    return outcome


def one_line(message: str, limit: int = 300) -> str:
    """Shorten a library's error message to fit in a warning. The cause is often at its end."""
    line = printable(" ".join(message.split())).rstrip(".")
    return line if len(line) <= limit else f"{line[: limit // 2]} ... {line[-limit // 2 :]}"
