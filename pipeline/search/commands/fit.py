"""``probewise fit``."""

from pathlib import Path

import click

from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ....policies.common.words import counted
from ...common.printing import json_option, print_json, print_table
from ..report.wording import number, share
from ..stages.folder import FIT, check_folder
from ..stages.learning import FIT_SETTINGS
from ..stages.steps import Source, fit_stage
from .reading import reading_options
from .stages import learning_options_where, out_option, test_share_option

_MOST_BOXES = 20


@click.command("fit")
@click.argument("data")
@out_option(required=True)
@test_share_option
@learning_options_where(lambda name: name in FIT_SETTINGS)
@reading_options
@json_option
def command(
    data: str, out: Path, test_share: float, settings: Settings, reading: ReadOptions, as_json: bool
) -> None:
    """Split DATA, and store the distribution of its training part in DIR/fit."""
    check_folder(out, reading, log=data)
    fit = fit_stage(Source(data, reading), out, test_share, settings)

    if as_json:
        boxes = fit.boxes.to_dict("records")
        print_json({**fit.sizes, "split": fit.split, "boxes": boxes})
        return
    click.echo(
        f"{counted(len(fit.training), 'training scenario')}, {len(fit.joint):,} of them distinct; "
        f"{len(fit.held_out):,} held out ({fit.split}).\n"
    )
    best = fit.boxes.sort_values("reservation_value", ascending=fit.sign > 0).head(_MOST_BOXES)
    columns = best[["box", "probe_cost", "failure_rate", "mean", "reservation_value"]]
    print_table(
        ["Box", "Price", "Fails", "Mean answer", "Reservation value"],
        (
            [box, number(price), share(fails), number(mean), number(value)]
            for box, price, fails, mean, value in columns.itertuples(index=False)
        ),
    )
    if len(best) < len(fit.boxes):
        click.echo(f"... and {len(fit.boxes) - len(best):,} more in boxes.parquet.")
    click.echo(f"\nWrote {out / FIT}. Next: probewise learn {out}")
