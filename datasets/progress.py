"""Progress of long work, shown on standard error to those who asked for it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 5.0
_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    """Show the tasks begun in this block: as bars on a terminal, as occasional lines in a log."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    display = Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    token = _display.set(_display.get() or (display if wanted else None))
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Announce work of ``total`` steps, and yield the function to call after each."""
    display = _display.get()
    if display is None:
        yield lambda: None
        return
    bar = display.add_task(description, total=total)
    done, last_line = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        display.advance(bar)
        if display.disable and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            count = f"{done} of {total}" if total else str(done)
            display.console.print(f"{description}: {count}", markup=False, highlight=False)

    display.start()
    try:
        yield advance
    finally:
        display.remove_task(bar)
        if not display.tasks and not display.disable:
            display.stop()
