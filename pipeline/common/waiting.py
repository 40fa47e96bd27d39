"""Waiting for a library that may never answer."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any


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
