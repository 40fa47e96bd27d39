"""Finding the policy file behind a retraining store, or behind a name in MLflow's registry."""

import atexit
import os
import re
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from .errors import InputError
from .files import PathLike
from .urls import quoted, url_of

CHAMPION = "champion.json"
_MODEL = re.compile(r"models:/([^/]+)(?:@([\w-]+)|/(\d+))")


def policy_file(given: PathLike) -> PathLike:
    """Return a store's champion, a copy of a registered model's policy, or else ``given``."""
    if is_registered(given):
        return _downloaded(os.fspath(given))
    if url_of(given) or not os.path.isdir(given):  # noqa: PTH112 (Path's raises for a long name.)
        return given
    if not (champion := Path(given, CHAMPION)).exists():
        raise InputError(
            f"{given} has no {CHAMPION}. Give a policy file, or the folder that "
            "`probewise retrain DATA --store DIR` wrote."
        )
    return champion


def is_registered(given: object) -> bool:
    """Whether this names a model in MLflow's registry."""
    return isinstance(given, str | os.PathLike) and str(given).startswith("models:/")


def _downloaded(model: str) -> Path:
    """Fetch the policy that ``retrain`` logged beside the model. The model's code is never run."""
    if not (found := _MODEL.fullmatch(model)):
        raise InputError(f"{model} names no version. Give models:/NAME@champion or models:/NAME/3.")
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "mlflow.db"
    if (file := uri.removeprefix("sqlite:///")).endswith(".db") and not url_of(file):
        if not Path(file).is_file():  # MLflow would create it.
            raise InputError(
                f"{model}: there is no {file}. Name the registry in MLFLOW_TRACKING_URI."
            )
        uri = f"sqlite:///{Path(file).absolute().as_posix()}"
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")  # It is read on import.
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    name, alias, number = found.groups()
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    try:
        client = import_module("mlflow").MlflowClient(uri)
        find = client.get_model_version_by_alias if alias else client.get_model_version
        return Path(
            client.download_artifacts(find(name, alias or number).run_id, "policy.json", folder)
        )
    except Exception as error:  # Each kind of registry has errors of its own.
        raise InputError(
            f"{model}: {quoted(error, uri)}. Give a model that `probewise retrain` registered, and "
            "name its registry in MLFLOW_TRACKING_URI."
        ) from None
