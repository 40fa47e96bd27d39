"""``probewise history`` and ``probewise rollback``, which start without the numerical libraries."""

from typing import Annotated

from ....policies.common.description import Printout, Table
from ....policies.common.errors import InputError
from ....policies.common.options import Option
from ...common.tracking import Tracking
from .entries import Entry, RetrainResult
from .options import ModelName
from .rollback import restore
from .store import Store

StoreFlag = Annotated[str | None, Option("The same as the argument.", metavar="DIR")]
Version = Annotated[
    int | None,
    Option(
        "The version to restore, if not the champion before this one.",
        flags=["--to", "--version"],
        metavar="VERSION",
    ),
]


def history(folder: str | None = None, store: StoreFlag = None) -> Printout:
    """List the versions in a retraining store, with the reason for each decision."""
    entries = _named_once(folder, store).require_entries()
    live, header = entries[-1].champion, ("Version", "Time (UTC)", "Decision", "Reason")
    table = Table(header, [_row(entry, live) for entry in entries], names=len(header))
    return Printout({"champion": live, "versions": [each.to_data() for each in entries]}, [table])


def rollback(
    folder: str | None = None,
    store: StoreFlag = None,
    version: Version = None,
    reason: Annotated[str | None, Option("A note for the history.", metavar="TEXT")] = None,
    model_name: ModelName = None,
    *,
    tracking: Tracking,
) -> RetrainResult:
    """Make an earlier version the champion. It stays until a challenger wins on newer scenarios.

    Unless told otherwise, this updates the MLflow registry that the store last used.
    """
    return restore(_named_once(folder, store), version, tracking, reason, model_name)


def _named_once(folder: str | None, store: str | None) -> Store:
    if (folder is None) == (store is None):
        raise InputError("Name the store once: as FOLDER, or with --store DIR.")
    return Store(folder or store or ".")


def _row(entry: Entry, live: int) -> tuple[str, ...]:
    version = f"{entry.version} (live)" if entry.version == live else str(entry.version)
    drifted = f" {entry.drift['summary']}" if entry.drift and entry.drift["detected"] else ""
    return version, entry.time[:16].replace("T", " "), entry.decision, entry.reason + drifted
