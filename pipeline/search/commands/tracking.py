"""The MLflow flags that commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ...common.tracking import Tracking

model_option = click.option(
    "--model-name",
    metavar="NAME",
    help="The registered MLflow model.  [default: the last one used, else probewise-DIR]",
)


def tracking_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the MLflow flags to a command, and pass them to it as one ``tracking``."""

    @click.option(
        "--tracking-uri",
        metavar="URI",
        help="The MLflow store.  [default: MLFLOW_TRACKING_URI, else mlflow.db in this folder]",
    )
    @click.option(
        "--experiment",
        metavar="NAME",
        default=Tracking.experiment,
        envvar="MLFLOW_EXPERIMENT_NAME",
        show_default=True,
        help="The MLflow experiment.",
    )
    @click.option("--no-tracking", is_flag=True, help="Log nothing to MLflow.")
    @functools.wraps(command)
    def with_tracking(
        *arguments: Any, tracking_uri: str | None, experiment: str, no_tracking: bool, **others: Any
    ) -> Any:
        tracking = Tracking(tracking_uri, experiment, enabled=not no_tracking)
        return command(*arguments, tracking=tracking, **others)

    return with_tracking
