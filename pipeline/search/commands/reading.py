"""The flags that say how to read a file, shared by every command."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from ....datasets.options import CHOICES, ReadOptions
from ....policies.common.options import flag

Command = Callable[..., Any]


def _column(role: str, holds: str) -> dict[str, Any]:
    return {"metavar": "NAME", "help": f"The column of {holds}.  [default: {role}]"}


def _choice(name: str, text: str) -> dict[str, Any]:
    return {"type": click.Choice(CHOICES[name]), "help": text}


def _repeatable(metavar: str, text: str) -> dict[str, Any]:
    return {"multiple": True, "metavar": metavar, "help": f"{text} May be repeated."}


_LOG_FLAGS: dict[str, dict[str, Any]] = {
    "probe_cost": {"type": float, "help": "The price of every probe."},
    "probe_costs": {
        "metavar": "FILE",
        "help": "Prices: columns box and probe_cost, or a wide table shaped like the log.",
    },
    "probe_cost_scale": {
        "type": float,
        "help": "Multiply every price by this, to put it in the unit of the costs.",
    },
    "context": {"metavar": "FILE", "help": "What is known before the first probe, by scenario."},
    "context_columns": _repeatable("NAME", "A column of the log itself that is context."),
    "no_context": {"is_flag": True, "help": "Leave out the context that comes with the log."},
    "maximize": {"is_flag": True, "help": "The values are rewards: higher is better."},
    "missing": _choice(
        "missing",
        "What a blank cost or an absent row means.  "
        "[default: unavailable; unobserved if the log has a chance column]",
    ),
    "repeats": _choice("repeats", "How to settle rows that disagree on one scenario and box."),
    "layout": _choice("layout", "A row for each probe (long), or for each scenario (wide)."),
    "scenario_column": _column("scenario", "scenario names"),
    "box_column": _column("box", "box names"),
    "cost_column": _column("cost", "costs"),
    "probe_cost_column": _column("probe_cost", "prices"),
    "latency_column": _column("latency", "waiting times"),
    "weight_column": _column("weight", "scenario weights"),
    "time_column": _column("time", "dates or times"),
    "group_column": _column("group", "labels that a split keeps together"),
    "chance_column": _column("chance", "chances that a probe was made"),
    "success_column": {"metavar": "NAME", "help": "The verdicts of a pass-or-fail log."},
    "success_value": {"metavar": "VALUE", "help": "The verdict that the search is looking for."},
    "failure_values": _repeatable("VALUE", "A cost that stands for a failed probe."),
    "ignore_columns": _repeatable("NAME", "A column to leave out."),
    "ignore_boxes": _repeatable("NAME", "A box to leave out."),
}
_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "blank_values": _repeatable("VALUE", "A word or number that stands for a blank."),
    "encoding": {"metavar": "NAME", "help": "The code page of a text file, such as cp1250."},
    "delimiter": {"metavar": "CHAR", "help": "What separates the cells: a character, or tab."},
    "decimal": _choice("decimal", "The decimal mark, for numbers such as 1,234."),
    "dates": _choice("dates", "How to read dates such as 01/02/2024."),
    "header": {"default": None, "help": "Whether the first row names the columns."},
    "skip_rows": {"type": int, "help": "The number of lines above the table."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
}


def reading_options(command: Command) -> Command:
    """Add every flag about a log, and pass them on as ``reading: ReadOptions``."""
    return _gathered(command, _LOG_FLAGS | _FILE_FLAGS)


def file_options(command: Command) -> Command:
    """Add only the flags about a file's syntax, and pass them on as ``reading: ReadOptions``."""
    return _gathered(command, _FILE_FLAGS)


def _gathered(command: Command, flags: dict[str, dict[str, Any]]) -> Command:
    @functools.wraps(command)
    def gather(*arguments: Any, **keywords: Any) -> Any:
        reading = ReadOptions(**{name: keywords.pop(name) for name in flags})
        return command(*arguments, reading=reading, **keywords)

    for name, settings in reversed(flags.items()):
        typed = flag(re.sub(r"((?<=x)e)?s$", "", name) if settings.get("multiple") else name)
        spelling = "--header/--no-header" if name == "header" else typed
        click.option(spelling, name, **settings)(gather)
    return gather
