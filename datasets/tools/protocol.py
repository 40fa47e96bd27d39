"""What the module of a tool provides."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from ..formats.sheet import Sheet
from ..keyed import SideTable
from ..options import DEFAULTS, ReadOptions


@dataclass(frozen=True, eq=False)
class ToolLog:
    """A tool's output as a table, which is then read and checked like any other log.

    Attributes:
        sheet: Long or wide. Its ``line`` names places in the tool's files, and its ``notes``
            become warnings. ``formats.records.read_records`` makes one from rows.
        origins: For each role, such as "cost", what it was taken from, in a few words.
        defaults: What a user would otherwise have to say: ``box_column``, ``repeats`` and so on.
        applied: The options that the tool has carried out itself.
        context: Reads a table by scenario. It is called only if that is wanted.
        step_prices: Reads the prices of that context, for ``--context-cost logged``.
    """

    sheet: Sheet
    origins: Mapping[str, str]
    defaults: ReadOptions = DEFAULTS
    applied: Collection[str] = ()
    context: Callable[[], Sheet | None] = lambda: None
    step_prices: Callable[[], SideTable | None] = lambda: None

    def completed(self, options: ReadOptions) -> ReadOptions:
        """Return the options for the sheet. The user's beat the defaults, and lists add up."""
        given = {n: getattr(options, n) for n in options.changed() if n not in self.applied}
        for name, value in given.items():
            if isinstance(usual := getattr(self.defaults, name), tuple):
                given[name] = (*usual, *value)
        return replace(self.defaults, **given)


class Tool(Protocol):
    """A module that reads what one program writes. ``NAME`` is what users call that."""

    NAME: str

    def files(self, path: Path) -> list[Path]:
        """Return the tool's files, given one file or folder; none if that is not its output.

        Every log is shown to every tool, so look only at names and first bytes. A folder may come
        before its files, if ``read`` needs to know what was given.
        """

    def read(self, files: Sequence[Path], options: ReadOptions) -> ToolLog:
        """Read those files, of one path or of several, as one log."""
