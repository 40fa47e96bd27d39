"""The kernels of ``policies.select``, compiled, with arrays in the place of their lists."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload, register_jitable

from ...features.compiled import compiled
from ...policies.select import arrays, knapsacks, makespan, medians, tours, trees

R = TypeVar("R")

_ON_ARRAYS: dict[Callable[..., object], Callable[..., object]] = {
    arrays.vector: lambda size, value: np.full(size, value),
    arrays.grid: lambda rows, size, value: np.full((rows, size), value),
    arrays.ranked: lambda keys: np.argsort(keys, kind="mergesort"),
    arrays.count_up_to: lambda rising, limit: np.searchsorted(rising, limit, side="right"),
}
for _plain, _fast in _ON_ARRAYS.items():
    overload(_plain, strict=False)(lambda *_, fast=_fast: fast)
for _module in arrays, knapsacks, makespan, medians, tours, trees:  # A kernel may call any other.
    for _, _plain in inspect.getmembers(_module, inspect.isfunction):
        if _plain.__module__ == _module.__name__ and _plain not in _ON_ARRAYS:
            register_jitable(_plain)

_compiled = cache(compiled)


def run_compiled(kernel: Callable[..., R], *arguments: object) -> R:
    """Call a kernel on arrays."""
    result: R = _compiled(kernel)(*(_array(a) if isinstance(a, list) else a for a in arguments))
    return result


def _array(cells: list[Any]) -> object:
    """Give an empty list of boxes the type that a longer one would have."""
    return np.array(cells, None if np.size(cells[:1]) else np.int64)
