"""The MLflow calls themselves. These functions run in the child process of ``worker``."""

import json
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ....policies.common.files import replacing
from .addresses import sqlite_file, sqlite_uri
from .values import RunRecord

_ARTIFACTS = "mlartifacts"


def warm_up(uri: str) -> None:
    """Do the slow part of a first run, short of touching a server."""
    import mlflow  # noqa: F401

    if sqlite_file(uri):
        open_client(uri)


def open_client(uri: str) -> Any:
    """Return an MlflowClient, creating the store first if it is a new SQLite file."""
    from mlflow import MlflowClient

    if (file := sqlite_file(uri)) and not _filled(file):
        _create_store(file)
    return MlflowClient(uri)


def _filled(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _create_store(file: Path) -> None:
    """Build the store elsewhere and move it in: MLflow cannot resume a migration cut short."""
    from filelock import FileLock
    from mlflow import MlflowClient

    (file.parent / _ARTIFACTS).mkdir(parents=True, exist_ok=True)
    with FileLock(file.parent / _ARTIFACTS / ".lock"):
        if _filled(file):
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built = Path(folder) / "mlflow.db"
            MlflowClient(sqlite_uri(built))
            with replacing(file) as scratch:
                shutil.copyfile(built, scratch)


def log_run(uri: str, experiment: str | None, run: RunRecord) -> str:
    """Log a finished run, and return its ID. Its dataset is the ``data`` with that ``digest``."""
    from mlflow.entities import Dataset, DatasetInput, Metric, Param
    from mlflow.utils.git_utils import get_git_commit

    client, commit = open_client(uri), get_git_commit(str(Path.cwd()))
    tags = run["tags"] | ({"mlflow.source.git.commit": commit} if commit else {})
    created = client.create_run(experiment_id(client, uri, experiment), None, tags, run["name"])
    run_id: str = created.info.run_id
    now = int(time.time() * 1000)
    try:
        client.log_batch(
            run_id,
            metrics=[Metric(key, value, now, 0) for key, value in run["metrics"].items()],
            params=[Param(key, value) for key, value in run["params"].items()],
            synchronous=True,
        )
        if digest := run["params"].get("digest"):
            source = run["params"].get("data", "log")
            kind = urlsplit(source).scheme if "://" in source else "local"
            data = Dataset(Path(source).name, digest[:32], kind, json.dumps({"uri": source}))
            client.log_inputs(run_id, [DatasetInput(data)])
        if run["long_values"]:
            client.log_dict(run_id, run["long_values"], "long-values.json")
        for path in run["artifacts"]:
            client.log_artifact(run_id, path)
    except Exception as error:
        if "timed out" not in str(error):  # A silent server would keep the user waiting again.
            with suppress(Exception):
                client.set_terminated(run_id, "FAILED")
        raise
    client.set_terminated(run_id)
    return run_id


def experiment_id(client: Any, uri: str, name: str | None) -> str:
    """Return the ID of the named experiment, creating it if need be; or the environment's."""
    from mlflow.exceptions import MlflowException

    if name is None:
        found = client.get_experiment(os.environ["MLFLOW_EXPERIMENT_ID"])
    elif (found := client.get_experiment_by_name(name)) is None:
        # Left to itself, MLflow puts artifacts under whatever folder it was started in.
        file = sqlite_file(uri)
        location = (file.parent / _ARTIFACTS).as_uri() if file else None
        try:
            return str(client.create_experiment(name, location))
        except MlflowException:
            if (found := client.get_experiment_by_name(name)) is None:  # Else another job won.
                raise
    if found.lifecycle_stage != "active":
        raise ValueError(
            f"the experiment {found.name!r} was deleted; restore it or change --experiment"
        )
    return str(found.experiment_id)
