"""``probewise schedule``."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import click

from ...datasets.options import ReadOptions
from ...learners.schedule.goal import Goal, checked_goal
from ...learners.schedule.methods import METHODS, Method
from ...learners.schedule.review import BASELINES
from ...policies.common.words import counted, figure
from ...policies.schedule.plan import MODELS, Schedule
from ..common.printing import json_option, print_json, print_table
from ..common.tracking import Tracking
from ..search.commands.reading import reading_options
from ..search.commands.tracking import tracking_options
from .api import Job, Scheduled, carry_out

_MOST_ROWS = 12
_FIGURES = ["Chance of an answer", "Price", "Wait"]


@click.command(context_settings={"show_default": True})
@click.argument("sources")
@click.option(
    "--model",
    type=click.Choice(list(MODELS), case_sensitive=False),
    default="co",
    help=" ".join(f"{name}: {words}." for name, words in MODELS.items()),
)
@click.option("--reward", default=1.0, help="What an answer is worth, in the unit of the prices.")
@click.option("--time-cost", default=1.0, help="What one unit of waiting costs.")
@click.option("--deadline", type=float, help="When every query must have ended (lt, tt).")
@click.option("--budget", type=float, help="The most that all prices may add up to (tl, tt).")
@click.option("--items", default=1, help="How many items are sought.")
@click.option(
    "--max-price", type=float, help="The most that the expected price may be (co, ll, lt)."
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="auto",
    help="auto is exact for small inputs, and improves on the published methods for large ones.",
)
@click.option("--epsilon", default=0.01, help="The share of the best value that fptas may lose.")
@click.option("--stars", default=2, help="The r of pick-r-stars.")
@click.option("--timeout", type=float, help="When a query is given up.")
@click.option("--test-share", default=0.25, help="The share of a log that is held out; 0 for none.")
@click.option("--seed", default=0, help="Fixes the split and the local search.")
@click.option("--out", metavar="FILE", help="Save the schedule, for probewise.load_schedule.")
@click.option("--timeline", metavar="FILE", help="Draw the schedule (.png, .svg or .pdf).")
@click.option("--plot", metavar="FILE", help="Plot price against waiting (.png, .svg or .pdf).")
@json_option
@tracking_options
@reading_options
def command(
    sources: str, as_json: bool, tracking: Tracking, reading: ReadOptions, **flags: Any
) -> None:
    """Time parallel queries, trading money against waiting.

    SOURCES is a table with the columns source, latency, price and p (the chance of an answer),
    or a scenario log with a latency column.
    """

    def taken(*names: str) -> list[Any]:
        return [flags.pop(name) for name in names]

    goal = checked_goal(*taken(*(field.name for field in fields(Goal))))
    method = Method(*taken("method", "epsilon", "stars", "seed"))
    result = carry_out(Job(goal, method, **flags), sources, reading, tracking)
    if as_json:
        print_json(result.schedule.to_dict())
    else:
        _print_starts(result)
        _print_alternative(result.schedule)
        _print_figures(result.schedule)
    if result.run is not None:
        click.echo(f"MLflow run {result.run.run_id} in {result.run.uri}", err=True)


def _print_starts(result: Scheduled) -> None:
    schedule = result.schedule
    proved = f" ({schedule.guarantee})" if schedule.guarantee else ""
    click.echo(f"Model {schedule.model}: {MODELS[schedule.model]}.")
    click.echo(f"Method: {schedule.method}{proved}.\n")
    if not schedule.starts and schedule.max_price is not None:
        click.echo("Ask nobody.")
        return
    if not schedule.starts:
        click.echo("Ask nobody: no source both fits the limits and is worth what it costs.")
        if schedule.baselines["all_at_once"]["chance"] > 0:
            click.echo(f"An answer is worth {figure(schedule.reward)}; set that with --reward.")
        return
    rows = [
        [source, figure(start), figure(result.asked[source])]
        for source, start in schedule.starts.items()
    ]
    _print_first(["Source", "Start", "Chance of being asked"], rows)


def _print_alternative(schedule: Schedule) -> None:
    if (other := schedule.alternative) is not None:
        click.echo(f"\nFor a random {figure(100 * other['share'], 3)}% of the queries, instead:\n")
        _print_first(["Source", "Start"], [[s, figure(t)] for s, t in other["starts"].items()])


def _print_first(header: list[str], rows: list[list[str]]) -> None:
    print_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        click.echo(f"and {counted(len(rows) - _MOST_ROWS, 'later source')}; --json lists them all.")


def _print_figures(schedule: Schedule) -> None:
    objective = "Expected cost" if schedule.model == "co" else "Expected value"
    click.echo()
    print_table(
        ["", objective, *_FIGURES],
        [
            [name, figure(figures["expected"]), *_cells(figures)]
            for name, figures in _rows(schedule.to_dict()).items()
        ],
    )
    if (held_out := schedule.held_out) is not None:
        scenarios = counted(held_out["scenarios"], "held-out scenario")
        click.echo(f"\nThe same search on the rest of the log, replayed on {scenarios}:\n")
        print_table(
            ["", objective, "95% interval", *_FIGURES],
            [
                [name, figure(f["mean"]), f"{figure(f['low'])} to {figure(f['high'])}", *_cells(f)]
                for name, f in _rows(held_out).items()
            ],
        )


def _rows(result: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    others = {BASELINES[name]: figures for name, figures in result["baselines"].items()}
    return {"this schedule": result, **others}


def _cells(figures: Mapping[str, Any]) -> list[str]:
    return [figure(figures["chance"]), figure(figures["price"]), figure(figures["wait"])]
