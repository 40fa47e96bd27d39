"""``probewise run``."""

from pathlib import Path

import click

from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ...common.printing import json_option
from ...common.tracking import Tracking
from ..stages.folder import SCENARIOS, check_folder
from ..stages.steps import Source, all_stages
from .cluster import cluster_option
from .learning import learning_options, matroid_file
from .ranges import cost_range_option
from .reading import reading_options
from .stages import out_option, print_result, test_share_option
from .tracking import tracking_options


@click.command("run")
@click.argument("data")
@out_option(required=True)
@test_share_option
@learning_options
@reading_options
@cost_range_option
@tracking_options
@cluster_option
@json_option
def command(
    data: str,
    out: Path,
    test_share: float,
    settings: Settings,
    reading: ReadOptions,
    cost_range: tuple[float, float] | None,
    tracking: Tracking,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Learn a policy from DATA, test it on held-out scenarios, and write the report.

    DIR gets policy.json, metrics.json, report.html and scenarios.parquet, and MLflow gets a run.
    """
    source = Source(data, reading)
    stores_log = not source.is_file(out / SCENARIOS)
    check_folder(out, reading, stores_log=stores_log, log=data, matroid=matroid_file())
    result = all_stages(source, out, test_share, settings, tracking, cluster, cost_range)
    print_result(result, as_json)
