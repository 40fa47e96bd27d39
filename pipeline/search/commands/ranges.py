"""The flag that bounds what a partial log leaves out."""

import click

cost_range_option = click.option(
    "--cost-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="On a partial log, what an untried box might show.  [default: the range in the log]",
)
