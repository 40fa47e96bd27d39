"""``probewise learn``."""

from pathlib import Path

import click

from ....learners.search.settings import Settings
from ...common.figures import label
from ...common.printing import json_option, print_json, print_table
from ..stages.folder import ORDERS, check_folder
from ..stages.learning import FIT_SETTINGS, TRAIN_SETTINGS
from ..stages.steps import learn_stage
from .cluster import cluster_option
from .learning import matroid_file
from .stages import folder_argument, learning_options_where

_MOST_BOXES = 8


@click.command("learn")
@folder_argument
@learning_options_where(lambda name: name not in FIT_SETTINGS + TRAIN_SETTINGS)
@cluster_option
@json_option
def command(folder: Path, settings: Settings, cluster: str | None, as_json: bool) -> None:
    """Learn orders from the fit that `probewise fit` left in DIR.

    To go from a log to a policy in one step, use `probewise run`.
    """
    check_folder(folder, matroid=matroid_file())
    orders = learn_stage(folder, settings, cluster).by_name()
    if as_json:
        print_json({"orders": orders})
        return
    if orders:
        rows = ([name, _beginning(order)] for name, order in orders.items())
        print_table(["Learner", "Order"], rows, names=2)
    else:
        click.echo(f"The {settings.learner} learner starts from no order.")
    click.echo(f"\nWrote {folder / ORDERS}. Next: probewise train {folder}")


def _beginning(order: list[str]) -> str:
    more = ", ..." if len(order) > _MOST_BOXES else ""
    return ", ".join(map(label, order[:_MOST_BOXES])) + more
