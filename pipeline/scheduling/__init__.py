"""``probewise.schedule``: its input, its result and its pictures."""

from .entry import schedule

__all__ = ["schedule"]
