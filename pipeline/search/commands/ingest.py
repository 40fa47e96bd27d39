"""``probewise ingest``."""

from pathlib import Path

import click

from ....datasets.options import ReadOptions
from ....policies.common.words import counted
from ...common.cluster import cluster_map
from ...common.printing import json_option, print_json
from ..ingestion import ingest_log
from .cluster import cluster_option
from .reading import reading_options


@click.command()
@click.argument("data")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), help="The Parquet file to write."
)
@cluster_option
@json_option
@reading_options
def command(data: str, out: Path, cluster: str | None, as_json: bool, reading: ReadOptions) -> None:
    """Check the log DATA and store it as long Parquet, which is read with no further flags.

    DATA is a file, a folder or a quoted pattern.
    """
    with cluster_map(cluster) as mapper:
        stored = ingest_log(data, out, reading, mapper)
    if as_json:
        print_json(
            {
                "out": str(stored.path),
                "scenarios": stored.scenarios,
                "boxes": stored.boxes,
                "priced": stored.priced,
                "warnings": stored.warnings,
            }
        )
        return
    size = (
        f"{counted(stored.scenarios, 'scenario')} and {counted(len(stored.boxes), 'box', 'boxes')}"
    )
    click.echo(f"Stored {size} in {stored.path}.")
    if not stored.priced:
        click.echo("The log has no prices. Give --probe-cost here, or when you learn from it.")
