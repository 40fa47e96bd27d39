"""Keeping MLflow in step with a store: a run for each decision, and the champion alias.

The store is the truth. mlflow/published.json notes how far each registry has got, so that a later
command sends whatever an outage held back. ``_send`` and all below it run in MLflow's own process.
"""

import tempfile
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from ....policies.common.errors import InputError
from ....policies.common.files import read_document, write_document
from ....policies.common.urls import quoted
from ...common.tracking import Tracking, TrackingWarning, attempt, jobs, values
from .entries import Entry, History
from .store import DECISION, POLICY, Store, is_policy

FORMAT_VERSION = 1
_NOTE = "mlflow/published.json"
_SECONDS_TO_WAIT = 120
_BEHIND = "The store is complete, and the next retrain or rollback brings MLflow up to date."
_TOKEN, _VERSION = "probewise.entry", "probewise.version"  # Tags of runs and of models.


@dataclass
class Published:
    """The registry last written to, and the last entry that each has, by model and URI."""

    uri: str | None = None
    experiment: str | None = None
    model: str | None = None
    reached: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, store: Store) -> Self:
        """Read the store's note. Without it all is sent again, which makes no duplicates."""
        with suppress(InputError, msgspec.ValidationError):
            data = read_document(store.folder / _NOTE, "published", FORMAT_VERSION, dict)
            return msgspec.convert(data, cls)
        return cls()

    def save(self, store: Store) -> None:
        """Write the store's note, if it has changed."""
        if self != self.load(store):
            write_document(store.folder / _NOTE, "published", FORMAT_VERSION, asdict(self))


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
        with store.lock("registry", _SECONDS_TO_WAIT):  # Lest a slow job set an older alias.
            synced = _catch_up(store, tracking, model)
    except OSError as error:
        _warn(f"MLflow may be behind: {error.strerror or error}. {_BEHIND}")
    return {"uri": tracking.shown, "model": model, "synced": synced}


def _catch_up(store: Store, tracking: Tracking, model: str) -> bool:
    """Return whether the alias now points at the champion."""
    note, target = Published.load(store), f"{model} at {tracking.shown}"
    note.uri, note.model = tracking.shown, model
    note.experiment = tracking.experiment_name or note.experiment
    note.save(store)
    job = {"experiment": tracking.experiment_name, "model": model}
    folder, reached = str(store.folder.absolute()), note.reached.get(target)
    sent = attempt(tracking, _BEHIND, _send, **job, folder=folder, reached=reached)
    if sent is None:
        return False
    if sent.failed:
        cause = quoted(sent.failed[max(sent.failed)], tracking.address)
        _warn(
            f"MLflow did not take version {max(sent.failed)}: {cause}. "
            "The store is complete, and the next retrain or rollback tries again."
        )
    else:
        note.experiment, note.reached[target] = sent.experiment, sent.last_token
        note.save(store)
    return sent.is_synced


def _warn(message: str) -> None:
    warnings.warn(message, TrackingWarning, stacklevel=2)


class _Receipt(NamedTuple):
    """What was sent. ``failed`` has the reason for each version that MLflow refused."""

    experiment: str
    last_token: str
    failed: dict[int, str]
    is_synced: bool


def _send(
    uri: str, experiment: str | None, model: str, folder: str, reached: str | None
) -> _Receipt:
    """Send the entries after the one with the token ``reached``, and set the alias."""
    from mlflow.exceptions import MlflowException

    client, store = jobs.open_client(uri), Store(folder)
    name: str = client.get_experiment(jobs.experiment_id(client, uri, experiment)).name
    with suppress(MlflowException):  # It exists. Any other trouble comes back in the next call.
        client.create_registered_model(model)
    history, versions, failed = store.entries(), _versions(client, model), {}
    done = next((n for n, entry in enumerate(history, start=1) if entry.token == reached), 0)
    if done and History(history[:done]).live.token not in versions:  # The model was deleted.
        done = 0
    been_live, live = {entry.champion for entry in history}, history.live
    for entry in history:
        if entry.token in versions or not (entry in history[done:] or entry is live):
            continue
        try:
            run = _run(client, uri, name, store, entry)
            if entry.version in been_live and is_policy(store.file(entry.version, POLICY)):
                versions[entry.token] = _register(client, model, run, store, entry)
        except Exception as error:  # One version must not hold up the rest, whatever its trouble.
            client.get_registered_model(model)  # An outage fails here too, and ends the job.
            failed[entry.version] = str(error) or type(error).__name__
    if live.token in versions:
        client.set_registered_model_alias(model, "champion", versions[live.token])
    return _Receipt(name, history[-1].token, failed, live.token in versions)


def _versions(client: Any, model: str) -> dict[str, str]:
    """Return the model's versions by token. Unity Catalog searches by name, and shows no tags."""
    quotes = [mark for mark in "'\"" if mark not in model]
    named = f"name = {quotes[0]}{model}{quotes[0]}" if quotes else None
    pages = [client.search_model_versions(named)]
    while pages[-1].token:
        pages.append(client.search_model_versions(named, page_token=pages[-1].token))
    found = (each for page in pages for each in page if each.name == model)
    whole = (
        each if isinstance(each.tags, dict) else client.get_model_version(model, each.version)
        for each in found
    )
    return {each.tags[_TOKEN]: str(each.version) for each in whole if _TOKEN in each.tags}


def _run(client: Any, uri: str, experiment: str, store: Store, entry: Entry) -> Any:
    """Return an entry's run, which is logged unless it is there already."""
    finished = f"tags.`{_TOKEN}` = '{entry.token}' and attributes.status = 'FINISHED'"
    if found := client.search_runs([jobs.experiment_id(client, uri, experiment)], finished):
        return found[0]
    files = [store.file(entry.version, name) for name in (DECISION, POLICY)]
    record = values.run_record(
        f"version {entry.version}: {entry.decision}",
        params={**entry.settings, "digest": entry.data.get("digest")},
        metrics={"data": entry.data, "comparison": entry.comparison, "drift": entry.drift},
        artifacts=[file for file in files if file.exists()],
        tags={"decision": entry.decision, "reason": entry.reason, "champion": entry.champion},
    )
    record["tags"] |= {_TOKEN: entry.token, _VERSION: str(entry.version)}
    return client.get_run(jobs.log_run(uri, experiment, record))


def _register(client: Any, model: str, run: Any, store: Store, entry: Entry) -> str:
    """Make an entry's policy a version of the model, and return MLflow's number for it."""
    from ..exports.mlflow_model import write_model

    with tempfile.TemporaryDirectory() as folder:
        write_model(store.policy(entry.version), Path(folder) / "model")
        client.log_artifact(run.info.run_id, str(Path(folder) / "model"))
    created = client.create_model_version(
        model,
        f"{run.info.artifact_uri}/model",
        run.info.run_id,
        tags={_TOKEN: entry.token, _VERSION: str(entry.version)},
        description=run.data.tags["reason"],
    )
    return str(created.version)
