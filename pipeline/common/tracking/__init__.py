"""Runs in MLflow. Tracking never fails a command: trouble with the store becomes a warning."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from ....policies.common.options import Check, Options, option
from ....policies.common.urls import quoted, without_credentials
from ..waiting import begun
from . import addresses, jobs, values, worker

T = TypeVar("T")


class TrackingWarning(UserWarning):
    """MLflow did not get something that it was meant to."""


class _Default(str):
    """An experiment's name that the user did not give."""


@dataclass(frozen=True, repr=False)  # The URI may hold a password.
class Tracking(Options):
    """Where runs go."""

    title = "MLflow"

    tracking_uri: str | None = option(
        None,
        "The MLflow store. Without it Python logs nothing, and a command logs to "
        "MLFLOW_TRACKING_URI or else to mlflow.db in this folder.",
        metavar="URI",
    )
    experiment: str = option(
        "probewise",
        "The MLflow experiment. Without it, MLFLOW_EXPERIMENT_NAME or MLFLOW_EXPERIMENT_ID holds.",
        Check(lambda name: isinstance(name, str) and bool(name.strip()), "a name"),
        metavar="NAME",
        shell={"envvar": "MLFLOW_EXPERIMENT_NAME"},
    )
    no_tracking: bool = option(False, "Log nothing to MLflow.", only="shell")

    @classmethod
    def given(cls, values: dict[str, Any], shell: bool) -> Self:
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or _Default(cls.experiment)
        off = {} if shell else {"no_tracking": values.get("tracking_uri") is None}
        return cls(**{"experiment": name, **values, **off})

    def or_experiment(self, name: str | None) -> Self:
        """Use this experiment, unless the user has chosen one."""
        unchosen = isinstance(self.experiment, _Default) and self.experiment_name is not None
        return replace(self, experiment=name) if name and unchosen else self

    @property
    def experiment_name(self) -> str | None:
        """The experiment, or None for the one that MLFLOW_EXPERIMENT_ID names."""
        by_id = isinstance(self.experiment, _Default) and os.environ.get("MLFLOW_EXPERIMENT_ID")
        return None if by_id else self.experiment

    @property
    def enabled(self) -> bool:
        """Whether anything is logged."""
        return not self.no_tracking

    @property
    def named(self) -> str | None:
        """The URI that the user gave, if any."""
        return self.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")

    @property
    def address(self) -> str:
        """The URI in use. Print ``shown`` instead, which has no credentials."""
        return addresses.resolved(os.fspath(self.named or "mlflow.db"))

    @property
    def shown(self) -> str:
        """The URI in use, without credentials."""
        return without_credentials(self.address)


class LoggedRun(NamedTuple):
    """A run that the store has accepted. ``uri`` is the store's, without credentials."""

    run_id: str
    uri: str


def prepare(tracking: Tracking) -> None:
    """Start loading MLflow and creating the store in the background, and return at once."""
    if tracking.enabled:
        begun(partial(worker.call, jobs.warm_up, uri=tracking.address))


def log_run(
    tracking: Tracking,
    name: str,
    params: Mapping[str, Any],
    metrics: Mapping[str, Any],
    artifacts: Sequence[Path] = (),
    tags: Mapping[str, Any] | None = None,
) -> LoggedRun | None:
    """Log one finished run. Return None if tracking is off or, with a warning, if it failed.

    The time in UTC is added to its name. Nested keys are joined with dots. Whatever in ``metrics``
    is not a number is left out.
    """
    if not tracking.enabled:
        return None
    name = f"{name}, {datetime.now(UTC):%Y-%m-%d %H:%M:%S}"
    run = values.run_record(name, params, metrics, artifacts, tags or {})
    lost = "The run was not logged. The local results are complete."
    run_id = attempt(tracking, lost, jobs.log_run, experiment=tracking.experiment_name, run=run)
    return None if run_id is None else LoggedRun(run_id, tracking.shown)


def attempt(
    tracking: Tracking, consequence: str, job: Callable[..., T], **arguments: Any
) -> T | None:
    """Return ``job(uri, **arguments)`` from the MLflow process, or warn and return None."""
    uri = tracking.address
    try:
        addresses.check_answers(uri)
        return worker.call(job, uri=uri, **arguments)
    except OSError as error:
        warnings.warn(
            f"MLflow at {tracking.shown}: {quoted(error, uri)}. {consequence} "
            "Check --tracking-uri, or pass --no-tracking.",
            TrackingWarning,
            stacklevel=3,
        )
        return None
