"""The files of ``probewise.Live`` and ``collect``, which have a line of JSON for each search."""

from .lines import NAME, is_live
from .sheets import read_live

__all__ = ["NAME", "is_live", "read_live"]
