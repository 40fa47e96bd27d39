"""Compilation of hot loops."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ..datasets import progress

F = TypeVar("F", bound=Callable[..., Any])

# A division by zero gives inf, as in NumPy. A check would keep loops out of vector lanes.
_jit = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


class _Announcer(event.Listener):  # type: ignore[misc]  # numba ships no types.
    """Shows that a first run is compiling. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._open: list[AbstractContextManager[None]] = []

    def on_start(self, _: object) -> None:
        shown = nullcontext() if self._open else progress.aside("Compiling, once after an install")
        self._open.append(shown)
        shown.__enter__()

    def on_end(self, _: object) -> None:
        self._open.pop().__exit__(None, None, None)


event.register("numba:compile", _Announcer())


def compiled(function: F) -> F:
    """Compile on first call. The code releases the GIL, so threads run it side by side."""
    try:
        return cast(F, _jit(cache=True)(function))
    except RuntimeError:  # No folder is writable, so the compiled code cannot be kept.
        return cast(F, _jit()(function))


def helper(function: F) -> F:
    """Compile a function that only compiled code calls. That takes about half the time."""
    return cast(F, _jit(no_cpython_wrapper=True)(function))


def is_loaded(function: object) -> bool:
    """Whether a compiled function has been called, so that another call is quick."""
    return bool(getattr(function, "overloads", None))
