"""``probewise train``."""

from pathlib import Path

import click

from ....learners.search.settings import Settings
from ....policies.common.words import printable
from ....policies.search.explanation import explain
from ...common.printing import json_option, print_json
from ..stages.folder import POLICY
from ..stages.learning import TRAIN_SETTINGS
from ..stages.steps import train_stage
from .cluster import cluster_option
from .stages import folder_argument, learning_options_where


@click.command("train")
@folder_argument
@learning_options_where(lambda name: name in TRAIN_SETTINGS)
@cluster_option
@json_option
def command(folder: Path, settings: Settings, cluster: str | None, as_json: bool) -> None:
    """Train stopping rules on the orders that `probewise learn` left in DIR, and keep the best."""
    policy = train_stage(folder, settings, cluster)
    selection = policy.training.get("selection")
    if as_json:
        names = {"learner": policy.learner, "stopping": policy.stopping}
        print_json({**names, "order": policy.order, "selection": selection})
        return
    click.echo(explain(policy))
    if selection:
        click.echo(f"\n{printable(selection['summary'])}")
    click.echo(f"\nWrote {folder / POLICY}. Next: probewise report {folder}")
