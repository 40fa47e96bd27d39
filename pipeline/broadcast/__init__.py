"""``probewise.broadcast``: its input, its job, its result and its pictures."""

from .api import broadcast

__all__ = ["broadcast"]
