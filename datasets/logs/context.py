"""The context of a log: reading the table beside it, joining that, and the price of its steps."""

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import compact
from ..cells.context import SPELT, features_of
from ..cells.roles import resembled
from ..declared import WHOLE, ContextStep
from ..formats.limits import checked_price
from ..formats.sheet import ROW_NAMES, UNNAMED, Sheet, header_key, keys_of, listed, shown
from ..keyed import SideTable, keyed, read_prices
from ..loading import load
from ..options import ReadOptions
from .pivot import Pivot
from .scenarios import ScenarioTable

_NAMED = ("\0",)  # As a step's columns: its name gives them. No user's header is this.


def read_context(sheet: Sheet, options: ReadOptions) -> SideTable:
    """Read a context table. Its columns become floats or text, in the order of their names."""
    key = sheet.find(options.scenario_column, "scenario", sheet.index, ROW_NAMES)
    if key is None and any(resembled(header, ["scenario"]) for header in sheet.headers):
        raise sheet.absent("scenario", "Rename the column that names the scenarios.")
    ignored = {key, sheet.index, *sheet.sources, *map(sheet.find, options.ignore_columns)}
    headers = sorted(h for h in sheet.headers if h not in ignored and not h.startswith(UNNAMED))
    if not headers:
        raise InputError(f"{sheet.label} has no column but the scenario. Add what is known of it.")
    rows, notes = features_of(sheet, headers, options, set(map(sheet.find, options.text_columns)))
    side = keyed(sheet, key, rows, headers)
    if copies := len(rows) - len(side.rows):
        notes.append(f"{sheet.label}: identical rows count once ({copies:,} left out).")
    return replace(side, notes=(*side.notes, *notes))


def with_context(table: ScenarioTable, side: SideTable | None, pivot: Pivot) -> ScenarioTable:
    """Add the columns of a side table to the log's own context, which wins where both have one."""
    context = table.context
    if side is not None:
        given = side.rows.reindex(table.scenarios).reset_index(drop=True)
        if context is not None:
            own = [mark + str(name) for name in context for mark in ("", SPELT)]
            others = given.drop(columns=own, errors="ignore")
            given = pd.concat([others, context.reset_index(drop=True)], axis=1)
        context = given
    columns = [] if context is None else sorted(map(str, context))
    for name in pivot.options.text_columns:
        if header_key(name) not in map(header_key, columns):
            raise InputError(
                f"Neither {pivot.sheet.label} nor its context has a column {shown(name)}."
                f"{suggestion(name, [*columns, *pivot.layout.unused])} Correct --text-column."
            )
    texts = tuple(name for name in columns if header_key(name) in pivot.layout.texts)
    return replace(table, context=None if context is None else context[columns], text_columns=texts)


def given_step_prices(options: ReadOptions) -> SideTable | None:
    """Read ``context_cost``, unless the log itself is to have it."""
    given = options.context_cost
    if given is None or options.context_cost_is_logged:
        return None
    if isinstance(given, numbers.Number):
        price = checked_price(given, "--context-cost")
        return SideTable("--context-cost", flat=price, steps=(WHOLE,))
    if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        given = given.rename_axis("scenario").to_frame("price")
    sheet = load(given, keys_of(["scenario", options.scenario_column]), options.for_side_table())
    key = sheet.find(options.scenario_column, "scenario", sheet.index, ROW_NAMES)
    headers = sorted(set(sheet.headers) - {key, sheet.index, *sheet.sources})
    if not headers:
        raise InputError(f"{sheet.label} has no column but the scenario. Add one of prices.")
    steps = [ContextStep(header, _NAMED) for header in headers] if headers[1:] else [WHOLE]
    rows = pd.DataFrame(read_prices(sheet, headers, options))
    side = keyed(sheet, key, rows, list(rows)).pricing(steps)
    return side if side.named or len(side.rows) > 1 else replace(side, rows=pd.DataFrame())


def with_step_prices(table: ScenarioTable, given: SideTable, counts: Counter[str]) -> ScenarioTable:
    """Return the table with these prices of its context, and count the scenarios with a blank."""
    means = given.prices([step.name for step in given.steps])
    prices, solved = np.broadcast_to(means, (len(table), len(means))), None
    if given.by_scenario:
        own = given.rows.reindex(table.scenarios).to_numpy(np.float64)
        counts["blank context prices"] = int(np.isnan(own).any(axis=1).sum())
        prices = np.where(np.isnan(own), prices, own)
    if given.presolved is not None:
        solved = given.presolved.reindex(table.scenarios, fill_value=False).to_numpy(np.bool_)
    return replace(table, context_steps=given.steps, context_prices=prices, presolved=solved)


def with_steps(table: ScenarioTable, label: str) -> tuple[ScenarioTable, list[str]]:
    """Put each column of the context in one step, and note those that no price covers."""
    if table.context_prices is None:
        return table, []
    if table.context is None:
        raise InputError(
            "--context-cost is the price of a context, and there is none. Give --context or "
            "--context-column, or leave out --context-cost."
        )
    columns = [str(name) for name in table.context if not str(name).startswith(SPELT)]
    steps, owners = list[ContextStep](), dict[str, str]()
    for step in table.context_steps:
        steps.append(replace(step, columns=_columns_of(label, step, columns)))
        for column in steps[-1].columns:
            if owners.setdefault(column, step.name) != step.name:
                raise InputError(
                    f"{label}: both {shown(owners[column])} and {shown(step.name)} give a price "
                    f"for the context's {shown(column)}. Keep it in one of them."
                )
    if not owners:
        raise InputError(
            f"{label} prices none of the context's columns, {listed(columns)}. Give --context-cost "
            "a number or a table of your own."
        )
    prices, presolved, notes = table.context_prices, table.presolved, []
    if free := tuple(column for column in columns if column not in owners):
        name = "free"
        while any(step.name == name for step in steps):
            name += "_"
        steps.append(ContextStep(name, free))
        prices = np.pad(prices, ((0, 0), (0, 1)))
        presolved = None if presolved is None else np.pad(presolved, ((0, 0), (0, 1)))
        notes.append(f"{label} has no price for the context's {listed(free)}, which is then free.")
    table = replace(table, context_steps=tuple(steps), context_prices=compact(prices))
    return replace(table, presolved=presolved), notes


def _columns_of(label: str, step: ContextStep, columns: Sequence[str]) -> tuple[str, ...]:
    """Return those of the columns that a step has. A name such as size+graph_* may give them."""
    if step.columns != _NAMED:
        return tuple(column for column in columns if step == WHOLE or column in step.columns)
    found = set[str]()
    for part in [step.name] if step.name in columns else map(str.strip, step.name.split("+")):
        pattern = part.replace("[", "[[]")
        own = [c for c in columns if fnmatchcase(c, pattern) or header_key(c) == header_key(part)]
        if not own:
            raise InputError(
                f"{label} has several columns, so each must name the context that it prices, as "
                f"in size or a+b or graph_*. But {shown(part)} fits none of {listed(columns)}."
            )
        found.update(own)
    return tuple(sorted(found))
