"""The decisions in a store's history, and the result that users are shown."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from ....policies.common.description import Block, Described, Verbatim
from ....policies.common.files import read_document, write_document

FORMAT_VERSION = 1

PROMOTED = "promoted"
KEPT = "kept"
UNCHANGED = "unchanged"  # A result only: it adds nothing to the history.
ROLLED_BACK = "rolled-back"
ADOPTED = "adopted"


@dataclass(frozen=True)
class Entry:
    """A numbered decision. The policy learned for it, if any, goes by the same number.

    Attributes:
        champion: The version that is live after this decision.
        data: The log's digest, and counts of its scenarios by the use made of them.
        comparison: The paired test, if one was made.
        drift: How the recent scenarios differ from earlier ones, if that could be judged.
        token: Identifies the entry in MLflow, which several stores may share.
    """

    version: int
    decision: str
    reason: str
    champion: int
    settings: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    comparison: dict[str, Any] | None = None
    drift: dict[str, Any] | None = None
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    token: str = field(default_factory=lambda: secrets.token_hex(16))

    def to_data(self) -> dict[str, Any]:
        """Return what users are shown."""
        return {name: value for name, value in asdict(self).items() if name != "token"}

    def save(self, path: Path) -> None:
        """Write the entry as JSON. The format has a ``key``, which nothing uses."""
        write_document(path, "decision", FORMAT_VERSION, asdict(self) | {"key": None})

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file of ``save``."""
        return read_document(path, "decision", FORMAT_VERSION, cls._from_data)

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        entry = cls(**{name: data[name] for name in cls.__dataclass_fields__})
        if entry.decision not in (PROMOTED, KEPT, ROLLED_BACK, ADOPTED):
            raise ValueError(f"the decision is {entry.decision!r}")
        if not 1 <= entry.champion <= entry.version:
            raise ValueError(f"the champion is version {entry.champion!r}")
        return entry


class History(list[Entry]):
    """A store's entries, oldest first."""

    @property
    def next_version(self) -> int:
        """The number of the next entry."""
        return self[-1].version + 1 if self else 1

    @property
    def live(self) -> Entry:
        """The entry that brought the champion's policy."""
        return next(entry for entry in self if entry.version == self[-1].champion)

    @property
    def crowned(self) -> int:
        """The version with which the champion went live. A rollback starts the count afresh."""
        return max((entry.version for entry in self if entry.decision != KEPT), default=0)


@dataclass(frozen=True, repr=False, kw_only=True)
class RetrainResult(Described, Entry):
    """What a retraining or a rollback did: the entry that it made or found, and a little more.

    Attributes:
        decision: "promoted", "kept" or "unchanged"; after a rollback, "rolled-back".
        path: The live policy's file.
        registry: MLflow's ``uri``, the ``model`` and whether it is ``synced``, if tracking is on.
        dry_run: Whether nothing was written, so that all this only would have been.
    """

    _brief = ("decision", "version", "champion")

    path: Path
    registry: dict[str, Any] | None
    dry_run: bool = False

    @classmethod
    def of(cls, entry: Entry, path: Path, registry: dict[str, Any] | None) -> Self:
        """Return the result of the command that made or found ``entry``."""
        return cls(**vars(entry), path=path, registry=registry)

    def to_data(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return super().to_data() | {"path": str(self.path)}

    def _json(self) -> dict[str, object]:
        return self.to_data()

    def _blocks(self) -> Iterator[Block]:
        decision = "would be " * self.dry_run + self.decision.replace("-", " ")
        yield f"{decision.capitalize()}. {self.reason}"
        if self.drift and self.decision != UNCHANGED:
            yield f"Drift: {self.drift['summary']}"
        live = f"Champion: version {self.champion}, in {self.path}"
        yield Verbatim("This was a dry run: nothing was written." if self.dry_run else live)
        if self.registry and self.registry["synced"]:
            yield Verbatim("MLflow: models:/{model}@champion, at {uri}".format(**self.registry))

    def __str__(self) -> str:
        return self.explain()
