"""``probewise select``."""

from dataclasses import asdict
from typing import Any

import click
from click.core import ParameterSource

from ...datasets.options import ReadOptions
from ...learners.select.goal import CENTRES, OBJECTIVES
from ...learners.select.methods import METHODS
from ...learners.select.published import Guarantee
from ...policies.common.errors import InputError
from ...policies.common.options import flag
from ...policies.common.words import counted, figure, printable
from ..common.printing import json_option, print_json, print_table
from ..common.tracking import Tracking
from ..search.commands.reading import reading_options
from ..search.commands.tracking import tracking_options
from .api import carry_out
from .options import MEASURES, Request
from .plans import Selection, load_selection

_DIGITS = 5


@click.command("select", context_settings={"show_default": True})
@click.argument("data")
@click.option("--objective", type=click.Choice(OBJECTIVES), help="What to decide after the probes.")
@click.option("--budget", type=float, help="The most that the probes may cost together.")
@click.option("--k", type=int, help="How many boxes (top-k) or centres (k-median) to choose.")
@click.option("--capacity", type=float, help="The room in the knapsack.")
@click.option("--machines", type=int, help="How many machines share the jobs (makespan).")
@click.option("--items", metavar="FILE", help="Columns box and size, profit or weight.")
@click.option("--backup", is_flag=True, help="Allow choosing a box that was not probed.")
@click.option("--give-up-cost", type=float, help="A cost, or reward, that is always to be had.")
@click.option("--points", metavar="FILE", help="The column point, then its coordinates.")
@click.option("--distances", metavar="FILE", help="Columns from, to, distance; or a square table.")
@click.option(
    "--centres",
    "--centers",
    type=click.Choice(CENTRES),
    help="Where the centres of k-median may open.  [default: points]",
)
@click.option(
    "--candidate",
    "candidates",
    metavar="POINT",
    multiple=True,
    help="A point at which a centre may open. May be repeated.  [default: all]",
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default=Request.method,
    help="How to search. The papers' methods may overspend.",
)
@click.option("--epsilon", default=Request.epsilon, help="The papers' tolerance for min.")
@click.option("--effort", default=Request.effort, help="Multiplies the work of the searches.")
@click.option("--test-share", default=Request.test_share, help="The share to hold out; 0 for none.")
@click.option("--seed", default=Request.seed, help="Fixes the split and any sample.")
@click.option(
    "--frontier",
    metavar="[PICTURE]",
    is_flag=False,
    flag_value="frontier.png",
    help="Try other budgets too, and plot them.  [default picture: frontier.png]",
)
@click.option("--out", metavar="FILE", help="Save the plan as JSON.")
@click.option("--plan", "saved", metavar="FILE", help="Evaluate this saved plan on DATA instead.")
@json_option
@reading_options
@tracking_options
def command(
    data: str,
    frontier: str | None,
    out: str | None,
    saved: str | None,
    as_json: bool,
    reading: ReadOptions,
    tracking: Tracking,
    **options: Any,
) -> None:
    """Choose what to probe at once, under a budget.

    DATA is a log of scenarios, or a table with the columns box, value and probability.
    """
    if saved is not None:
        _refuse_with_plan([*options, "frontier", "out"])
        _evaluate(load_selection(saved), data, reading, as_json)
        return
    if options["objective"] is None:
        raise InputError(f"Give --objective, one of {', '.join(OBJECTIVES)}.")
    options["candidates"] = options["candidates"] or None
    plan, run = carry_out(data, Request(**options), reading, tracking, frontier, out)
    if as_json:
        print_json(plan.to_dict())
    else:
        _print_plan(plan)
    for what, path in ("plan", out), ("frontier", frontier):
        if path:
            click.echo(f"The {what} is in {path}.", err=True)
    if run is not None:
        click.echo(f"MLflow run {run.run_id} in {run.uri}", err=True)


def _refuse_with_plan(names: list[str]) -> None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise InputError(f"--plan replays a plan as it was saved. Leave out {flag(name)}.")


def _evaluate(plan: Selection, data: str, reading: ReadOptions, as_json: bool) -> None:
    found = plan.evaluate(data, **vars(reading))
    if as_json:
        result = {"probe": plan.probe, "spend": plan.spend, "expected": found.mean}
        print_json(result | asdict(found))
        return
    click.echo(f"Probe {_names(plan.probe)}.")
    click.echo(
        f"Mean {MEASURES[plan.objective]}: {_shown(found.mean)} "
        f"(95% interval {_shown(found.low)} to {_shown(found.high)})."
    )
    if found.unserved:
        click.echo(f"That leaves out the {_percent(found.unserved)} of scenarios with no box.")
    elif found.gave_up:
        click.echo(f"That includes the {_percent(found.gave_up)} of scenarios that lack a box.")


def _print_plan(plan: Selection) -> None:
    click.echo(f"Probe {_names(plan.probe)}.")
    verdict = " No affordable set does better on this data." if plan.optimal else ""
    click.echo(f"That spends {_shown(plan.spend)} of a budget of {_shown(plan.budget)}.{verdict}\n")
    rows = [
        ["Probe nothing", _shown(plan.probe_nothing)],
        ["This plan", _shown(plan.expected)],
        ["Probe everything", _shown(plan.probe_everything)],
    ]
    header = [f"Mean {MEASURES[plan.objective]}", "On a sample" if plan.sampled else "On the data"]

    def add_shares(own: float | None, others: dict[str, float | None]) -> None:
        if any(shares := (others["probe_nothing"], own, others["probe_everything"])):
            header.append("No box")
            for row, share in zip(rows, shares, strict=True):
                row.append(_percent(share))

    add_shares(plan.gave_up, plan.to_dict()["baselines_gave_up"])
    if (held := plan.held_out) is not None:
        means = held.probe_nothing, held.mean, held.probe_everything
        for row, mean in zip(rows, means, strict=True):
            row.append(_shown(mean))
        header.append("Held out")
        add_shares(held.gave_up, held.baselines_gave_up)
        header.append("95% interval")
        rows[1].append(f"{_shown(held.low)} to {_shown(held.high)}")
    print_table(header, rows)
    if held is not None:
        same = "the same set" if held.probe == plan.probe else "another set"
        click.echo(
            f"\nHeld out: {counted(held.scenarios, 'scenario')}, for the choice made without them "
            f"({same})."
        )
        if held.unserved:
            click.echo(f"Its mean leaves out the {_percent(held.unserved)} of them with no box.")
    if plan.guarantee is not None:
        click.echo(f"\n{_proven(plan.guarantee)}")
    if plan.frontier:
        _print_frontier(plan)


def _proven(guarantee: Guarantee) -> str:
    factor = figure(guarantee.budget_factor, 3)
    spends = "keeps the budget" if factor == "1" else f"spends at most {factor} times the budget"
    lines = [f"The paper's method is {guarantee.algorithm}. It {spends}."]
    if guarantee.centres_factor > 1:
        lines.append(f"It opens {guarantee.centres_factor} times as many centres as --k.")
    rivals = (guarantee.ratio, "affordable set"), (guarantee.adaptive_ratio, "adaptive policy")
    lines += [
        f"Assuming {guarantee.assumes}, its mean is at {'least' if ratio < 1 else 'most'} "
        f"{figure(ratio, 3)} times that of the best {rival}."
        for ratio, rival in rivals
        if ratio is not None
    ] or ["No figure is proven for its ratio on this input."]
    return "\n".join(lines)


def _print_frontier(plan: Selection) -> None:
    cells = {
        "Budget": [_shown(point.budget) for point in plan.frontier],
        "Spend": [_shown(point.spend) for point in plan.frontier],
        "Probes": [str(len(point.probe)) for point in plan.frontier],
        "On the data": [_shown(point.expected) for point in plan.frontier],
        "Held out": [_shown(p.held_out) for p in plan.frontier if p.held_out is not None],
    }
    for title, name in ("No box", "gave_up"), ("No box, held out", "held_out_gave_up"):
        if any(shares := [getattr(point, name) for point in plan.frontier]):
            cells[title] = [_percent(share) for share in shares]
    cells = {title: column for title, column in cells.items() if column}
    click.echo()
    print_table(list(cells), zip(*cells.values(), strict=True), names=0)


def _names(boxes: tuple[str, ...]) -> str:
    listed = ", ".join(map(printable, boxes))
    return f"{counted(len(boxes), 'box', 'boxes')}: {listed}" if boxes else "nothing"


def _shown(value: float) -> str:
    return figure(value, _DIGITS)


def _percent(share: float | None) -> str:
    return f"{figure(100 * (share or 0), 3)}%"
