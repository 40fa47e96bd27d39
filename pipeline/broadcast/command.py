"""``probewise broadcast``."""

from dataclasses import replace
from typing import Any

import click

from ...datasets.options import ReadOptions
from ...learners.broadcast.methods import METHODS
from ...learners.broadcast.requests import DECAYS
from ...policies.common.words import counted, figure
from ..common.printing import json_option, print_json, print_table
from ..common.tracking import Tracking
from ..search.commands.reading import file_options
from ..search.commands.tracking import tracking_options
from .api import carry_out
from .options import Job
from .result import Broadcast

_MOST_ROWS = 10
_DIGITS = 5
_MEASURES = {
    "throughput": "Weight served",
    "profit": "Profit",
    "relaxed": "Weight served in relaxed windows",
    "latency": "Total latency",
    "response": "Longest response",
}
_BASELINES = {"mapf": "Most added profit first, online", "edf": "Earliest deadline first, online"}


@click.command(context_settings={"show_default": True})
@click.argument("requests")
@click.option("--speed", default=1, help="How many pages can be sent in one slot.")
@click.option("--slot", metavar="LENGTH", help="The length of a slot, such as 10s, for timestamps.")
@click.option("--online", is_flag=True, help="Replay the requests with no look ahead (MAPF).")
@click.option("--relaxed", is_flag=True, help="Widen the windows, so as to serve everyone.")
@click.option("--completeness", type=float, help="Serve this share with the least total latency.")
@click.option("--decay", type=click.Choice(DECAYS), help="How a profit falls after its arrival.")
@click.option(
    "--half-life", type=float, help="Of the exponential decay, in slots.  [default: half a window]"
)
@click.option("--profits", metavar="FILE", help="Columns request, slot, profit; or wait, profit.")
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default=Job.method,
    help="auto takes the best of several roundings of the LP, and improves it. "
    "fifo ignores deadlines, and keeps the longest response short.",
)
@click.option("--seed", default=Job.seed, help="Fixes the roundings and the local search.")
@click.option("--out", metavar="FILE", help="Write the schedule (.csv, .parquet) and its pictures.")
@click.option("--plot", metavar="FILE", help="Draw the schedule here (.png, .svg or .pdf).")
@click.option("--trade-off", metavar="FILE", help="Plot latency against completeness here.")
@json_option
@click.option("--page-column", metavar="NAME", default="page", help="The column of pages.")
@click.option("--arrival-column", metavar="NAME", default="arrival", help="The column of arrivals.")
@click.option(
    "--deadline-column", metavar="NAME", default="deadline", help="The column of deadlines."
)
@click.option("--weight-column", metavar="NAME", help="The column of weights.  [default: weight]")
@file_options
@tracking_options
def command(
    requests: str,
    weight_column: str | None,
    as_json: bool,
    reading: ReadOptions,
    tracking: Tracking,
    **flags: Any,
) -> None:
    """Share probes among waiting clients.

    REQUESTS is a table with the columns page, arrival and deadline, and perhaps weight. One send
    of a page serves every request whose window holds that slot. Both ends of a window count.
    """
    job = Job(**flags)
    result, run = carry_out(job, requests, replace(reading, weight_column=weight_column), tracking)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_sends(result)
        _print_figures(result)
    for path in job.out, job.schedule_picture, job.trade_off_picture:
        if path is not None:
            click.echo(f"Wrote {path}.", err=True)
    if run is not None:
        click.echo(f"MLflow run {run.run_id} is in {run.uri}.", err=True)


def _print_sends(result: Broadcast) -> None:
    first = result.to_frame().head(_MOST_ROWS)
    header = [str(name).capitalize() for name in first]
    print_table(header, first.astype(str).to_numpy().tolist(), names=len(header))
    if (rest := len(result.slots) - _MOST_ROWS) > 0:
        click.echo(f"and {counted(rest, 'later send')}; --out and --json give them all.")
    when = " within their true windows" if result.objective == "relaxed" else ""
    click.echo(f"\nServed{when}: {result.served:,} of {counted(result.requests, 'request')}.")
    if result.objective == "latency":
        click.echo(f"Captured, and so counted in the latency: {result.completeness:.2%}.")


def _print_figures(result: Broadcast) -> None:
    bound = "LP bound" if result.bound_is_lp else "Bound (the LP is too large)"
    rows = {f"This schedule ({result.method})": result.value, bound: result.bound}
    if result.half_speed_bound is not None:
        rows["LP bound at half the speed"] = result.half_speed_bound
    rows |= {_BASELINES[name]: v for name, v in result.baselines.items() if name != result.method}
    click.echo()
    print_table(
        ["", _MEASURES[result.objective], "Of the bound"],
        [
            [name, _shown(value), f"{value / result.bound:.2%}" if result.bound else ""]
            for name, value in rows.items()
        ],
    )


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 and value < 1e15 else figure(value, _DIGITS)
