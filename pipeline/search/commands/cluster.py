"""The flag that spreads work over Dask."""

import click

cluster_option = click.option(
    "--cluster",
    metavar="local|ADDRESS",
    help="Spread the work over Dask: on this machine's cores, or through a scheduler.",
)
