"""What a stored log records beside its cells, such as a hidden cost or a priced context."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ..policies.common.errors import InputError
from ..policies.search.cascade.hidden import USAGE_PREFIX as USAGE_PREFIX
from ..policies.search.cascade.hidden import Hidden as Hidden

METADATA_KEY = b"probewise"
FORMAT, FORMAT_VERSION = "probewise-log", 3
SPELLING_PREFIX, SIGNAL_PREFIX, ANSWER_CODE = "spelling.", "signal.", "answer_code"
REPLY = "answer_text"
STEP_PRICE_PREFIX, PRESOLVED_PREFIX = "context_cost.", "presolved."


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
    """The fields of a ScenarioTable that are not arrays, which a file must keep as metadata."""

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


@dataclass(frozen=True)
class LogMetadata:
    """What a log says about itself, if it was ``stored`` by probewise."""

    stored: bool = False
    maximize: bool = False
    unobserved: bool = False
    declared: Declared = Declared()


def common_metadata(label: str, files: Sequence[LogMetadata]) -> LogMetadata:
    """Return what several files say together, or refuse those that cannot be one log."""
    if len({own.maximize for own in files}) > 1:
        raise InputError(
            f"{label}: some files were ingested with --maximize and some not. "
            "Ingest all of them the same way."
        )
    if len({replace(own.declared, cutoff=None) for own in files}) > 1:
        raise InputError(
            f"{label}: its files were not all ingested with the same --error-cost, answers, "
            "signals, --text-column and --context-cost. Ingest all of them the same way."
        )
    stored, unobserved = all(f.stored for f in files), any(f.unobserved for f in files)
    declared = max((own.declared for own in files), key=lambda own: own.cutoff or 0)
    return LogMetadata(stored, files[0].maximize, unobserved, declared)
