"""``probewise history`` and ``probewise rollback``, which start without the numerical libraries."""

from typing import Annotated

from ....policies.common.description import Printout, Table
from ....policies.common.errors import InputError
from ....policies.common.options import Option
from ...common.tracking import Tracking
from .entries import KEPT, ROLLED_BACK, UNCHANGED, Entry, History, RetrainResult
from .options import ModelName
from .registry import last_used, publish
from .store import POLICY, Store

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
    entries = _named_store(folder, store).entries()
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
    place = _named_store(folder, store)
    with place.writing() as entries:
        live = entries[-1].champion
        target = _predecessor(entries) if version is None else _checked(place, entries, version)
        if target == live:
            entry = Entry(live, UNCHANGED, f"Version {live} is the champion already.", live)
        else:
            place.policy(target)  # A damaged file must not go live.
            said = f"Version {target} was restored in place of version {live}."
            said += f" {reason.strip()}".rstrip() if reason else ""
            entry = Entry(entries.next_version, ROLLED_BACK, said, target)
            place.append(entry, {})
    registry = publish(place, last_used(place, tracking), model_name)
    return RetrainResult.of(entry, place.champion, registry)


def _predecessor(entries: History) -> int:
    """Go by the champion's first time live, so that repeated rollbacks walk back in time."""
    live = entries[-1].champion
    first = next(place for place, entry in enumerate(entries) if entry.champion == live)
    if first == 0:
        raise InputError(
            f"Version {live} is the first champion, so there is none before it. "
            "Name a version with --to; `probewise history` lists them."
        )
    return entries[first - 1].champion


def _checked(store: Store, entries: History, version: int) -> int:
    entry = next((entry for entry in entries if entry.version == version), None)
    if entry is not None and entry.decision != KEPT:
        return entry.champion
    if entry is not None and store.file(version, POLICY).exists():
        return version
    what = f"{'' if entry is None else 'policy as '}version {version}"
    raise InputError(f"{store.folder} has no {what}. `probewise history` lists the versions.")


def _named_store(folder: str | None, store: str | None) -> Store:
    if (folder is None) == (store is None):
        raise InputError("Name the store once: as FOLDER, or with --store DIR.")
    if not (named := Store(folder or store or ".")).entries():
        raise InputError(
            f"{named.folder} holds no versions. Give the folder that "
            "`probewise retrain DATA --store DIR` wrote."
        )
    return named


def _row(entry: Entry, live: int) -> tuple[str, ...]:
    version = f"{entry.version} (live)" if entry.version == live else str(entry.version)
    drifted = f" {entry.drift['summary']}" if entry.drift and entry.drift["detected"] else ""
    return version, entry.time[:16].replace("T", " "), entry.decision, entry.reason + drifted
