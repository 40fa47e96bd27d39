"""``probewise rollback``."""

import click

from ...common.printing import json_option, print_json
from ...common.tracking import Tracking
from ..retraining.rollback import rollback
from .history import chosen_store, store_options
from .tracking import model_option, tracking_options


@click.command("rollback")
@store_options
@click.option(
    "--to",
    "--version",
    "version",
    type=int,
    metavar="VERSION",
    help="The version to restore.  [default: the champion before this one]",
)
@click.option("--reason", metavar="TEXT", help="A note for the history.")
@json_option
@tracking_options
@model_option
def command(
    folder: str | None,
    store: str | None,
    version: int | None,
    reason: str | None,
    tracking: Tracking,
    model_name: str | None,
    as_json: bool,
) -> None:
    """Make an earlier version the champion. It stays until a challenger wins on newer scenarios.

    Unless told otherwise, this updates the MLflow registry that the store last used.
    """
    result = rollback(chosen_store(folder, store), version, tracking, reason, model_name)
    if as_json:
        print_json(result.to_data())
    else:
        click.echo(result)
