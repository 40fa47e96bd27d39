"""``probewise export``."""

import click

from ....datasets.options import ReadOptions
from ....policies.common.words import printable
from ...common.printing import json_option, print_json
from ..exports import FORMATS, export
from .reading import reading_options


@click.command("export")
@click.argument("policy_file", metavar="POLICY")
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS),
    required=True,
    help="python and mlflow act exactly as the policy does; litellm and order keep only a list.",
)
@click.option("--out", metavar="PATH", required=True, help="The file; for mlflow, the folder.")
@click.option("--data", metavar="LOG", help="Measure on this log what litellm or order loses.")
@json_option
@reading_options
def command(
    policy_file: str, kind: str, out: str, data: str | None, as_json: bool, reading: ReadOptions
) -> None:
    """Write POLICY for another system. The flags about reading apply to --data."""
    result = export(policy_file, kind, out, data=data, **vars(reading))
    if as_json:
        print_json(vars(result) | {"path": str(result.path)})
        return
    click.echo(f"Wrote {printable(str(result.path))}.")
    for note in result.notes:
        click.echo(note)
