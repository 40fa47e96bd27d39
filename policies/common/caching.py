"""A cached property that is safe to fork."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

_Cached = TypeVar("_Cached")


class cached(functools.cached_property[_Cached]):
    """A cached property without the lock of Python 3.11, which a fork may inherit while held."""

    def __init__(self, function: Callable[[Any], _Cached]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
