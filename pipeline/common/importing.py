"""Importing a command's module quickly, since that is most of the time of a short command."""

import atexit
import dataclasses
import gc
import importlib
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

_OBJECTS_A_COLLECTION = 50_000  # Later imports and large plans make many, and next to no garbage.


def imported(module: str, is_brief: bool = False) -> ModuleType:
    """Import it, and spare the garbage collector from ever looking through all that this makes.

    For a command that ``is_brief``, each method of a dataclass is compiled only when first called.
    Before Python 3.13, which lacks this function, compiling them all is a quarter of its time.
    """
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        compiler = {name: f for name, f in vars(dataclasses).items() if name == "_create_fn"}
        vars(dataclasses).update(
            {k: partial(_deferred, f) for k, f in compiler.items() if is_brief}
        )
        try:
            importlib.import_module(module)
        finally:
            vars(dataclasses).update(compiler)
            gc.freeze()
            gc.set_threshold(_OBJECTS_A_COLLECTION)
            gc.enable()
            atexit.register(gc.freeze)  # The last collection alone would take a quarter second.
    return importlib.import_module(module)


def _deferred(create: Callable[..., Any], name: str, *source: Any, **scope: Any) -> Any:
    compiled: list[Callable[..., Any]] = []

    def method(*arguments: Any, **keywords: Any) -> Any:
        if not compiled:
            compiled.append(create(name, *source, **scope))
        return compiled[0](*arguments, **keywords)

    method.__name__ = name
    return method
