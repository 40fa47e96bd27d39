"""``probewise.select``: its inputs, its plans, its results and its frontier."""

from .api import load_selection, select

__all__ = ["load_selection", "select"]
