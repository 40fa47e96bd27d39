"""``probewise retrain``."""

from typing import Any

import click

from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ...common.outputs import spare_inputs
from ...common.printing import json_option, print_json
from ...common.tracking import Tracking
from ..retraining.job import run
from ..retraining.options import Options
from ..retraining.store import Store
from .learning import learning_options, matroid_file
from .reading import reading_options
from .tracking import model_option, tracking_options


@click.command("retrain")
@click.argument("data")
@click.option("--store", metavar="DIR", required=True, help="The champion and its history.")
@click.option(
    "--min-gain",
    metavar="GAIN",
    default="0",
    show_default=True,
    help="The gain a search that a challenger must exceed: a number, or a share such as 2%.",
)
@click.option("--confidence", default=0.95, show_default=True, help="How sure that must be.")
@click.option(
    "--window",
    metavar="SPAN",
    help="Use only the newest scenarios: a number of them, or a time such as 30d.",
)
@click.option("--half-life", metavar="SPAN", help="Halve a scenario's weight at this age.")
@click.option("--force", is_flag=True, help="Learn from everything, and promote without a test.")
@click.option(
    "--wait",
    metavar="SECONDS",
    default=3600.0,
    help="How long to wait for another job on this store.  [default: 3600]",
)
@json_option
@learning_options
@reading_options
@tracking_options
@model_option
def command(
    data: str,
    store: str,
    settings: Settings,
    reading: ReadOptions,
    tracking: Tracking,
    model_name: str | None,
    as_json: bool,
    **gating: Any,
) -> None:
    """Learn a challenger from DATA, and promote it if it beats the champion on new scenarios.

    The live policy is DIR/champion.json. The exit code is 0 for each decision: promoted, kept
    or unchanged.
    """
    options = Options.parse(**gating)
    spare_inputs({"store": Store(store).champion}, reading, log=data, matroid=matroid_file())
    result = run(data, reading, Store(store), settings, options, tracking, model_name)
    if as_json:
        print_json(result.to_data())
    else:
        click.echo(result)
