"""``probewise demo``."""

from dataclasses import replace
from pathlib import Path

import click

from ....datasets import demo
from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ...common.printing import json_option
from ...common.tracking import Tracking
from ..stages.folder import check_folder
from ..stages.steps import Source, all_stages
from .cluster import cluster_option
from .learning import learning_options, matroid_file
from .stages import out_option, print_result, print_wrapped, test_share_option
from .tracking import tracking_options


@click.command("demo")
@out_option(default="probewise-demo", show_default=True)
@test_share_option
@learning_options
@tracking_options
@cluster_option
@json_option
def command(
    out: Path,
    test_share: float,
    settings: Settings,
    tracking: Tracking,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Run every stage on the flight delays in the package."""
    check_folder(out, stores_log=True, matroid=matroid_file())
    if settings.give_up_cost is None:
        settings = replace(settings, give_up_cost=demo.GIVE_UP_COST)
    source = Source(demo.FILE, ReadOptions(probe_cost=demo.PROBE_COST), demo.TITLE, demo.ABOUT)
    if not as_json:
        print_wrapped(demo.ABOUT)
        click.echo()
    print_result(all_stages(source, out, test_share, settings, tracking, cluster), as_json)
    if not as_json:
        click.echo("\nOn a log of your own: probewise run log.csv --probe-cost 2 --out results")
