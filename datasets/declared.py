"""What is declared of a log beyond its cells: a hidden cost, and the steps of a priced context."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from ..policies.search.cascade.hidden import Hidden

__all__ = ["WHOLE", "ContextStep", "Declared", "Hidden"]


@dataclass(frozen=True)
class ContextStep:
    """Columns of the context that are paid for together.

    Attributes:
        columns: Every column of the context is in exactly one step. A step may have none.
        requires: All the steps that must be paid for first, directly or not. They come earlier.
        default: False for a step that the log's authors leave out of their usual set.
    """

    name: str
    columns: tuple[str, ...]
    requires: tuple[str, ...] = ()
    default: bool = True


# Stands for all columns, until the reader knows them.
WHOLE = ContextStep("context", ("\0*",))


@dataclass(frozen=True)
class Declared:
    """The fields of a ScenarioTable that are no arrays, and that a file of its cells must keep."""

    hidden: Hidden | None = None
    text_columns: tuple[str, ...] = ()
    context_steps: tuple[ContextStep, ...] = ()
    cutoff: float | None = None

    def to_data(self) -> dict[str, Any]:
        """Return JSON with a key for each field that is used."""
        return {name: value for name, value in asdict(self).items() if value}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """Read what ``to_data`` gave, among other keys."""

        def frozen(fields: Mapping[str, Any]) -> dict[str, Any]:
            return {k: tuple(v) if isinstance(v, list) else v for k, v in dict(fields).items()}

        return cls(
            Hidden.from_data(data["hidden"]) if "hidden" in data else None,
            tuple(data.get("text_columns", ())),
            tuple(ContextStep(**frozen(step)) for step in data.get("context_steps", ())),
            data.get("cutoff"),
        )
