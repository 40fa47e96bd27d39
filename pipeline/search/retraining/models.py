"""Registering policies with MLflow. These functions run in MLflow's child process."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

from ....policies.search.policy import load_policy
from ...common.tracking import jobs
from ...common.tracking.values import RunRecord

ALIAS = "champion"
_TOKEN = "probewise.entry"
_VERSION = "probewise.version"


class Publication(TypedDict):
    """A run, and the path of a policy to register with it. Equal tokens are sent only once."""

    token: str
    version: int
    run: RunRecord
    policy: str | None


class Receipt(TypedDict):
    """The experiment's name, and by token the reason for each publication that failed."""

    experiment: str
    failed: dict[str, str]


def has_champion(uri: str, model: str, token: str) -> bool:
    """Return whether the alias points at the publication with this token."""
    from mlflow.exceptions import MlflowException

    try:
        found = jobs.open_client(uri).get_model_version_by_alias(model, ALIAS)
    except MlflowException as error:
        if error.get_http_status_code() in (400, 404):  # No such alias, or no such model.
            return False
        raise
    return bool(found.tags.get(_TOKEN) == token)


def publish(
    uri: str, experiment: str | None, model: str, owed: list[Publication], champion: Publication
) -> Receipt:
    """Send what is missing, and point the alias at the champion if that is a model."""
    from mlflow.exceptions import MlflowException

    client = jobs.open_client(uri)
    name: str = client.get_experiment(jobs.experiment_id(client, uri, experiment)).name
    with suppress(MlflowException):  # It exists. Any other trouble comes back in the next call.
        client.create_registered_model(model)
    versions, failed = _versions(client, model), {}
    for token, publication in {each["token"]: each for each in [*owed, champion]}.items():
        try:
            if not publication["policy"]:
                _run(client, uri, name, publication)
            elif token not in versions:
                versions[token] = _register(client, uri, name, model, publication)
        except Exception as error:  # One version must not hold up the rest, whatever its trouble.
            client.get_registered_model(model)  # An outage fails here too, and ends the job.
            failed[token] = str(error) or type(error).__name__
    if champion["token"] in versions:
        client.set_registered_model_alias(model, ALIAS, versions[champion["token"]])
    return {"experiment": name, "failed": failed}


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


def _register(client: Any, uri: str, experiment: str, model: str, publication: Publication) -> str:
    from ..exports.mlflow_model import write_model

    run = _run(client, uri, experiment, publication)
    with tempfile.TemporaryDirectory() as folder:
        write_model(load_policy(str(publication["policy"])), Path(folder) / "model")
        client.log_artifact(run.info.run_id, str(Path(folder) / "model"))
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
