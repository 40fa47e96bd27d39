"""``probewise inspect``."""

from collections.abc import Iterator
from typing import Any

import click

from ....datasets.formats.sheet import listed, shown
from ....datasets.options import ReadOptions
from ....policies.common.words import counted, figure, printable
from ...common.printing import json_option, print_json, print_table
from ..inspection import inspect_log
from .reading import reading_options

_BOXES_SHOWN = 15
_LONGEST_NAME = 60


@click.command()
@click.argument("data")
@json_option
@reading_options
def command(data: str, as_json: bool, reading: ReadOptions) -> None:
    """Show how the log DATA is understood, and whether it is fit to learn from."""
    found = inspect_log(data, reading)
    for warning in found["warnings"]:
        click.echo(f"Warning: {printable(warning)}", err=True)
    if as_json:
        print_json(found)
        return
    for title, text in (*_as_read(found), *_as_judged(found)):
        click.echo(f"{title:<14}{printable(text)}")
    click.echo()
    boxes = sorted(found["by_box"], key=lambda box: -(box["wins"] or 0))
    value = "Mean reward" if found["maximize"] else "Mean cost"
    print_table(["Box", "Wins", "Answers", value, "Mean price"], map(_row, boxes[:_BOXES_SHOWN]))
    if len(boxes) > _BOXES_SHOWN:
        click.echo(f"These win most often. --json lists all {len(boxes):,}.")


def _as_read(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    each = "probe" if found["layout"] == "long" else "scenario"
    yield "Layout", f"{found['layout']}: {counted(found['rows'], 'row')}, one for each {each}"
    roles = [r if r == h else f"{r} = {shown(h)}" for r, h in found["columns"].items()]
    yield "Columns", ", ".join(roles + (["one for each box"] if each == "scenario" else []))
    if found["unused_columns"]:
        yield "Not used", listed(found["unused_columns"], 8)
    groups = "" if found["groups"] is None else f" in {counted(found['groups'], 'group')}"
    unserved = f"; no box answers in {found['unserved']:,}" if found["unserved"] else ""
    yield "Scenarios", f"{found['scenarios']:,}{groups}{unserved}"
    yield "Boxes", f"{found['boxes']:,}"
    yield "Values", "rewards: higher is better" if found["maximize"] else "costs: lower is better"
    prices = f"given, {found['blank_prices']:,} blank" if found["blank_prices"] else "given"
    yield "Prices", prices if found["priced"] else "none: learning needs --probe-cost"
    fate = "their scenarios dropped" if found["missing"] == "drop" else f"as {found['missing']}"
    yield "Blanks", f"{found['blanks']:,}, {fate}" if found["blanks"] else "none"
    repeats = f"{found['repeats']:,} identical, {found['disagreements']:,} in disagreement"
    yield "Repeats", repeats if found["repeats"] or found["disagreements"] else "none"
    if found["context"]:
        yield "Context", listed(found["context"])
    if found["time"]:
        yield "Time", f"{found['time']['first']} to {found['time']['last']}"


def _as_judged(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Never answer", listed(found["never_answer"]) or "none"
    yield "Always win", listed(found["always_win"]) or "none"
    unknown = "not checked: that needs scenarios from different times"
    yield "Drift", found["drift"]["summary"] if found["drift"] else unknown
    sample = found["sample"]
    verdict = "yes" if sample["enough"] else "not for the worst case"
    error = figure(sample["epsilon_supported"], 2)
    yield "Enough data", f"{verdict}: the guaranteed error is {error} times the price of a probe"
    if not sample["enough"]:
        needed = counted(sample["scenarios_needed"], "scenario")
        yield (
            "",
            f"To guarantee {figure(sample['epsilon'])} takes {needed}, but far fewer usually do:",
        )
        yield "", "see the held-out interval of `probewise run`."


def _row(box: dict[str, Any]) -> list[str]:
    name = box["box"]
    if len(name) > _LONGEST_NAME:  # Long names tend to differ at either end.
        name = f"{name[: _LONGEST_NAME // 2]}...{name[-_LONGEST_NAME // 2 :]}"
    shares = ["" if box[key] is None else f"{box[key]:.1%}" for key in ("wins", "answers")]
    means = ["" if box[key] is None else figure(box[key]) for key in ("mean", "probe_cost")]
    return [name, *shares, *means]
