"""What every plan that can be saved has in common."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

from .description import Block, Described, as_text
from .files import PathLike, write_document

_MOST_STEPS = 12


class Saved(Described):
    """A plan with a file of its own.

    Attributes:
        _format: The kind of file, and the latest version of it.
        _verbs: The members that an exported module offers under their own names.
        _usage: The docstring of that module.
    """

    _format: ClassVar[tuple[str, int]]
    _verbs: ClassVar[tuple[str, ...]]
    _usage: ClassVar[str]

    def to_data(self) -> dict[str, Any]:
        """Return the body of the plan's file."""
        raise NotImplementedError

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Read the body of a file."""
        raise NotImplementedError

    def _outline(self, most: int | None) -> Iterable[Block]:
        """Yield what a person reads, with lists cut off at about ``most`` steps."""
        raise NotImplementedError

    def _blocks(self) -> Iterable[Block]:
        return self._outline(_MOST_STEPS)

    def explain(self, all: bool = False) -> str:
        """Return the plan in plain words; with ``all``, every step of it."""
        return as_text(self._outline(None if all else _MOST_STEPS))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, atomically."""
        write_document(path, *self._format, self.to_data())
