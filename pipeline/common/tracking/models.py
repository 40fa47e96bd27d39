"""Registering policies with MLflow. These functions run in the child process of ``worker``."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

from . import jobs
from .values import RunRecord

ALIAS = "champion"
_TOKEN = "probewise.entry"
_VERSION = "probewise.version"


class Publication(TypedDict):
    """A run, and the path of a policy to register with it. Equal tokens are sent only once."""

    token: str
    version: int
    run: RunRecord
    policy: str | None


def publish(
    uri: str, experiment: str, model: str, owed: list[Publication], champion: Publication
) -> str:
    """Send what is missing, point the alias at the champion, and return its model version."""
    client = jobs.open_client(uri)
    for publication in owed:
        if publication["policy"]:
            _model_version(client, uri, experiment, model, publication)
        else:
            _run(client, uri, experiment, publication)
    version = _model_version(client, uri, experiment, model, champion)
    client.set_registered_model_alias(model, ALIAS, version)
    return version


def _model_version(
    client: Any, uri: str, experiment: str, model: str, publication: Publication
) -> str:
    from mlflow.exceptions import MlflowException

    from ...verbs import export

    for found in client.search_model_versions(f"tags.`{_TOKEN}` = '{publication['token']}'"):
        if found.name == model:
            return str(found.version)
    run = _run(client, uri, experiment, publication)
    with tempfile.TemporaryDirectory() as folder:
        export(str(publication["policy"]), "mlflow", Path(folder) / "model")
        client.log_artifact(run.info.run_id, str(Path(folder) / "model"))
    with suppress(MlflowException):  # It exists. Any other trouble comes back in the next call.
        client.create_registered_model(model)
    created = client.create_model_version(
        model,
        f"{run.info.artifact_uri}/model",
        run.info.run_id,
        tags={_TOKEN: publication["token"], _VERSION: str(publication["version"])},
        description=publication["run"]["tags"]["reason"],
    )
    return str(created.version)


def _run(client: Any, uri: str, experiment: str, publication: Publication) -> Any:
    token, record = publication["token"], publication["run"].copy()
    finished = f"tags.`{_TOKEN}` = '{token}' and attributes.status = 'FINISHED'"
    if found := client.search_runs([jobs.experiment_id(client, uri, experiment)], finished):
        return found[0]
    record["tags"] = record["tags"] | {_TOKEN: token, _VERSION: str(publication["version"])}
    return client.get_run(jobs.log_run(uri, experiment, record))
