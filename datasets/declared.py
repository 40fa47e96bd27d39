"""What is declared of a log beyond its cells: a hidden cost, and the steps of a priced context."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Hidden:
    """A search does not see the costs of its probes. These columns hold what it does see.

    Attributes:
        error_cost: What a wrong answer costs. Without it, one is 1 in a log of verdicts.
        graded: Whether the costs are the log's own numbers, which ``error_cost`` does not scale.
        signal_columns: In the order of the last axis of the signals.
        success_values: As the user gave them. None at all stands for true, yes and their like.
    """

    error_cost: float | None = None
    graded: bool = False
    answer_column: str | None = None
    signal_columns: tuple[str, ...] = ()
    success_column: str | None = None
    success_values: tuple[str, ...] = ()
    cost_column: str | None = None

    @property
    def wrong(self) -> float:
        """The cost that a wrong answer has in a table of verdicts."""
        return 1.0 if self.error_cost is None else self.error_cost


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

    def to_data(self) -> dict[str, Any]:
        """Return JSON with a key for each field that is used. Any key calls for a newer format."""
        return {name: value for name, value in asdict(self).items() if value}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """Read what ``to_data`` gave, among other keys."""

        def frozen(fields: Mapping[str, Any]) -> dict[str, Any]:
            return {k: tuple(v) if isinstance(v, list) else v for k, v in dict(fields).items()}

        return cls(
            Hidden(**frozen(data["hidden"])) if "hidden" in data else None,
            tuple(data.get("text_columns", ())),
            tuple(ContextStep(**frozen(step)) for step in data.get("context_steps", ())),
        )
