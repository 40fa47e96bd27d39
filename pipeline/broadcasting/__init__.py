"""``probewise.broadcast``: its input, its job, its result and its pictures."""

from .entry import broadcast

__all__ = ["broadcast"]
