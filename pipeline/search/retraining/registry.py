"""Keeping MLflow in step with a store: a run for each decision, and the champion alias.

The store is the truth. mlflow/published.json notes how far each registry has got, so that a later
command sends whatever an outage held back. The note is believed only while the alias bears it out.
"""

import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from ....policies.common.errors import InputError
from ....policies.common.files import read_document, write_document
from ....policies.common.urls import without_secrets_of
from ...common.tracking import Tracking, TrackingWarning, attempt, values
from ...common.waiting import one_line
from . import models
from .entries import Entry
from .store import DECISION, POLICY, Store, live_entry

FORMAT_VERSION = 1
_SECONDS_TO_WAIT = 120
_BEHIND = "The store is complete, and the next retrain or rollback brings MLflow up to date."


@dataclass(frozen=True)
class Published:
    """The registry last written to, and the last entry that each has, by model and URI."""

    uri: str | None = None
    experiment: str | None = None
    model: str | None = None
    reached: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, store: Store) -> Self:
        """Read the store's note. Without it all is sent again, which makes no duplicates."""
        with suppress(InputError):
            return read_document(_note(store), "published", FORMAT_VERSION, cls._from_data)
        return cls()

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        return cls(data["uri"], data["experiment"], data["model"], dict(data["reached"]))

    def save(self, store: Store) -> None:
        """Write the store's note."""
        write_document(_note(store), "published", FORMAT_VERSION, asdict(self))


def _note(store: Store) -> Path:
    return store.folder / "mlflow" / "published.json"


def last_used(store: Store, tracking: Tracking) -> Tracking:
    """Return the store's own registry, unless the user has named one."""
    note = Published.load(store)
    if tracking.named or note.uri is None:
        return tracking
    if "***" in note.uri and tracking.enabled:
        _warn(f"The registry at {note.uri} needs credentials: pass --tracking-uri. {_BEHIND}")
        return replace(tracking, no_tracking=True)
    return replace(tracking, tracking_uri=note.uri).or_experiment(note.experiment)


def publish(store: Store, tracking: Tracking, model: str | None = None) -> dict[str, Any] | None:
    """Send what the registry lacks. Return where it is and whether it is up to date."""
    if not tracking.enabled:
        return None
    default = "probewise-" + store.folder.resolve().name.replace(":", "-")
    model = model or Published.load(store).model or default
    synced = False
    try:
        with store.lock("registry", _SECONDS_TO_WAIT):
            synced = _catch_up(store, tracking, model)
    except OSError as error:
        _warn(f"MLflow may be behind: {error.strerror or error}. {_BEHIND}")
    return {"uri": tracking.shown, "model": model, "synced": synced}


def _catch_up(store: Store, tracking: Tracking, model: str) -> bool:
    """Return whether the alias now points at the champion."""
    # The history is read under the lock, so that a slow job cannot set an older alias.
    entries, before = store.entries(), Published.load(store)
    experiment = tracking.experiment_name or before.experiment
    note = replace(before, uri=tracking.shown, experiment=experiment, model=model)
    if note != before:
        note.save(store)
    target, count = f"{model} at {tracking.shown}", 0
    tokens = [entry.token for entry in entries]
    if note.reached.get(target) in tokens:
        count = tokens.index(note.reached[target]) + 1
        if store.is_intact(then := live_entry(entries[:count])):
            intact = attempt(tracking, _BEHIND, models.has_champion, model=model, token=then.token)
            if intact is None:
                return False
            count = count if intact else 0
    champion = live_entry(entries)
    if count == len(entries):
        return store.is_intact(champion)
    been_live = {entry.champion for entry in entries}
    sent = attempt(
        tracking,
        _BEHIND,
        models.publish,
        experiment=tracking.experiment_name,
        model=model,
        owed=[_publication(store, entry, entry.version in been_live) for entry in entries[count:]],
        champion=_publication(store, champion, register=True),
    )
    if sent is None:
        return False
    if failed := [entry for entry in entries if entry.token in sent["failed"]]:
        cause = without_secrets_of(tracking.address, sent["failed"][failed[-1].token])
        _warn(
            f"MLflow did not take version {failed[-1].version}: {one_line(cause)}. "
            "The store is complete, and the next retrain or rollback tries again."
        )
    else:
        reached = note.reached | {target: tokens[-1]}
        replace(note, experiment=sent["experiment"], reached=reached).save(store)
    return store.is_intact(champion) and champion not in failed


def _publication(store: Store, entry: Entry, register: bool) -> models.Publication:
    policy = store.file(entry.version, POLICY)
    run = values.run_record(
        f"version {entry.version}: {entry.decision}",
        params={**entry.settings, "digest": entry.data.get("digest")},
        metrics={"data": entry.data, "comparison": entry.comparison, "drift": entry.drift},
        artifacts=[path for path in (store.file(entry.version, DECISION), policy) if path.exists()],
        tags={"decision": entry.decision, "reason": entry.reason, "champion": entry.champion},
    )
    path = str(policy.absolute()) if register and store.is_intact(entry) else None
    return models.Publication(token=entry.token, version=entry.version, run=run, policy=path)


def _warn(message: str) -> None:
    warnings.warn(message, TrackingWarning, stacklevel=2)
