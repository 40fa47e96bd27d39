"""``probewise.schedule``: its input, its result and its pictures."""

from .api import schedule

__all__ = ["schedule"]
