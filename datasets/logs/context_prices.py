"""The price of the context, and the steps in which its columns are bought."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..arrays import Floats, constant_rows
from ..cells.names import read_names
from ..cells.spellings import SPELT
from ..declared import WHOLE, ContextStep
from ..formats.limits import checked_price
from ..formats.parquet import STEP_PRICE_PREFIX
from ..formats.sheet import UNNAMED, Sheet, header_key, listed, shown
from ..formats.sources import keys_of
from ..keyed import StepPrices, read_prices
from ..loading import load
from ..options import DEFAULTS, ReadOptions
from ..side_tables.context import as_index, keyed
from .gaps import compact
from .scenarios import ScenarioTable

_NAMED = ("\0",)  # No user's header is this.
_FREE = "free"


def priced_by(given: StepPrices, table: ScenarioTable) -> tuple[ScenarioTable, int, int]:
    """Return the table with these prices, the scenarios found here, and those with a blank."""
    prices = np.broadcast_to(given.means, (len(table), len(given.steps)))
    table = replace(table, context_steps=given.steps, context_prices=prices, presolved=None)
    if given.by_scenario is None:
        return table, len(table), 0
    rows = given.by_scenario.rows
    own = rows.reindex(table.scenarios).to_numpy(np.float64)
    table = replace(table, context_prices=np.where(np.isnan(own), prices, own))
    if given.presolved is not None:
        solved = given.presolved.reindex(table.scenarios, fill_value=False)
        table = replace(table, presolved=solved.to_numpy(np.bool_))
    return table, int(table.scenarios.isin(rows.index).sum()), int(np.isnan(own).any(1).sum())


def given_step_prices(options: ReadOptions) -> StepPrices | None:
    """Read ``context_cost``, unless the log itself is to have it."""
    given = options.context_cost
    if given is None or options.context_cost_is_logged:
        return None
    if isinstance(given, numbers.Number):
        price = checked_price(given, "--context-cost")
        return StepPrices("--context-cost", (WHOLE,), np.array([price]))
    if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        given = given.rename_axis("scenario").to_frame("price")
    sheet = load(given, keys_of(["scenario", options.scenario_column]), options.for_side_table())
    key = sheet.find(options.scenario_column, "scenario", sheet.index, f"{UNNAMED}0")
    headers = sorted(set(sheet.headers) - {key, sheet.index, *sheet.sources})
    if not headers:
        raise InputError(f"{sheet.label} has no column but the scenario. Add one of prices.")
    steps = [ContextStep(header, _NAMED) for header in headers] if headers[1:] else [WHOLE]
    rows = pd.DataFrame(read_prices(sheet, headers, options))
    prices = StepPrices.of(steps, side := keyed(sheet, key, rows, list(rows)))
    return prices if side.named or len(side.rows) > 1 else replace(prices, by_scenario=None)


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
        name = _FREE
        while any(step.name == name for step in steps):
            name += "_"
        steps.append(ContextStep(name, free))
        prices = np.pad(prices, ((0, 0), (0, 1)))
        presolved = None if presolved is None else np.pad(presolved, ((0, 0), (0, 1)))
        notes.append(f"{label} has no price for the context's {listed(free)}, which is then free.")
    table = replace(table, context_steps=tuple(steps), context_prices=compact(prices))
    return replace(table, presolved=presolved), notes


def with_later_steps(
    label: str, joined: ScenarioTable, tables: Sequence[ScenarioTable], later: Sequence[Sheet]
) -> ScenarioTable:
    """Give joined tables the steps of the first. The others were read from the sheets ``later``.

    Where a search did not record what a step took, its mean in the first log stands in.
    """
    first = tables[0]
    if first.context_prices is None:
        return joined
    paid = [_paid(sheet, own, first) for sheet, own in zip(later, tables[1:], strict=True)]
    prices, notes = np.vstack([first.context_prices, *paid]), []
    is_fixed = constant_rows(first.context_prices)  # Then a mean might be off in its last digit.
    means = first.context_prices[0] if is_fixed else first.context_prices.mean(axis=0)
    if (blank := np.isnan(prices)).any() and not is_fixed:
        said = counted(int(blank.any(axis=1).sum()), "scenario")
        notes.append(f"The context lacks a price for {said}, so the first log's mean stands in.")
    rest = (0, len(joined) - len(first)), (0, 0)
    joined = replace(
        joined,
        context_steps=first.context_steps,
        context_prices=np.where(blank, means, prices),
        presolved=None if first.presolved is None else np.pad(first.presolved, rest),
    )
    joined, more = with_steps(joined, label)
    return replace(joined, warnings=(*joined.warnings, *notes, *more))


def _paid(sheet: Sheet, table: ScenarioTable, first: ScenarioTable) -> Floats:
    names = read_names(sheet, sheet.require("scenario", "Add it."))
    rows = as_index(names.labels).get_indexer(table.scenarios)
    paid = np.full((len(first.context_steps), len(names.labels)), np.nan)
    for step, own in zip(first.context_steps, paid, strict=True):
        if (header := STEP_PRICE_PREFIX + step.name) in sheet.headers:
            np.fmax.at(own, names.codes, read_prices(sheet, [header], DEFAULTS)[:, 0])
    return paid.T[rows]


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
