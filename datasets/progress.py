"""Progress of long work, shown on standard error to those who asked for it."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Mapper = Callable[..., Iterable[Any]]  # Works like the builtin map.

_A = TypeVar("_A")
_B = TypeVar("_B")
_SECONDS_BETWEEN_LINES = 5.0
_display: ContextVar[Callable[[], "Progress"] | None] = ContextVar("display", default=None)
_showing: list[Callable[[], "Progress"] | None] = []  # A worker thread has no context.


def _new_display() -> "Progress":
    # Imported with the first task, since exec has none and must start quickly.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    return Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )


@contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    """Show the tasks begun in this block: as bars on a terminal, as occasional lines in a log."""
    token = _display.set(_display.get() or (cache(_new_display) if wanted else None))
    _showing.append(display := _display.get())
    try:
        yield
    finally:
        _showing.remove(display)
        _display.reset(token)


@contextmanager
def aside(description: str) -> Iterator[None]:
    """Announce work that any thread may come upon, if progress is being shown at all."""
    token = _display.set(next(filter(None, _showing[::-1]), None))
    try:
        with task(description):
            yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Announce work of ``total`` steps, and yield the function to call after each."""
    get_display = _display.get()
    if get_display is None:
        yield lambda: None
        return
    display = get_display()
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


def mapped(title: str, work: Callable[[_A], _B], items: Sequence[_A], mapper: Mapper) -> list[_B]:
    """Return the result for each item, as one task."""
    results = []
    with task(title, len(items)) as advance:
        for result in mapper(work, items):
            results.append(result)
            advance()
    return results
