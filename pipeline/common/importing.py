"""Importing a command's module quickly, since that is most of the time of a short command."""

import atexit
import gc
import importlib
import sys
from types import ModuleType

_OBJECTS_A_COLLECTION = 50_000  # Later imports and large plans make many, and next to no garbage.


def imported(module: str) -> ModuleType:
    """Import it, and spare the garbage collector from ever looking through all that this makes."""
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(module)
        finally:
            gc.freeze()
            gc.set_threshold(_OBJECTS_A_COLLECTION)
            gc.enable()
            atexit.register(gc.freeze)  # The last collection alone would take a quarter second.
    return importlib.import_module(module)
