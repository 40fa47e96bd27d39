"""Plans: the part of a policy that says what to probe next, and when to stop.

Learners take the plans and their parts from here, as ``__init__.pyi`` lists them. A module is
imported only once a name in it is asked for, so that a search loads just the kinds that it uses.
"""

from importlib import import_module

from .base import KINDS


def __getattr__(name: str) -> object:
    homes = () if name.startswith("__") else ("base", "rules", "stages", *KINDS.values())
    for home in homes:
        module = import_module(f".{home}", __name__)
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
