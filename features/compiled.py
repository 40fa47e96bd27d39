"""Compilation of hot loops."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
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
        self._depth, self._undo = 0, ExitStack()

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._undo.enter_context(progress.aside("Compiling, once after an install"))
        if gc.isenabled():  # The compiler makes so many objects that collecting them slows it.
            gc.disable()
            self._undo.callback(gc.enable)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._undo.close()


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
