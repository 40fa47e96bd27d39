"""``probewise report``."""

from pathlib import Path

import click

from ...common.printing import json_option
from ...common.tracking import Tracking
from ..stages.steps import report_stage
from .cluster import cluster_option
from .ranges import cost_range_option
from .stages import folder_argument, print_result
from .tracking import tracking_options


@click.command("report")
@folder_argument
@cost_range_option
@tracking_options
@cluster_option
@json_option
def command(
    folder: Path,
    cost_range: tuple[float, float] | None,
    tracking: Tracking,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Test the policy that `probewise train` left in DIR, write the report, and log the run."""
    print_result(report_stage(folder, tracking, cluster, cost_range), as_json)
