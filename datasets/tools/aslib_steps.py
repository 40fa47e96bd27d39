"""The feature steps of an ASlib scenario: what each provides and requires, and what it took."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..cells.names import read_names
from ..declared import ContextStep
from ..formats.sheet import Sheet, shown
from ..keyed import SideTable, read_prices
from ..options import ReadOptions

REMEDY = "Check the folder against the ASlib format."


def as_list(value: object) -> list[str]:
    """Return an entry of the description that may be one word, several, or blank."""
    items = value if isinstance(value, list) else [] if value in (None, "") else [value]
    return [str(item).strip() for item in items]


def step_prices(
    path: Path, about: Mapping[str, Any], costs: Sheet | None, statuses: Sheet | None
) -> SideTable:
    """Read the steps of the description at ``path``. The sheets' index names the scenarios.

    The format leaves the cost of a step blank if it did not end well. One that timed out has then
    taken the features' cutoff, and one that presolved the instance or never ran, nothing.
    """
    steps = _steps(path, about)
    names = [step.name for step in steps]
    status = None if statuses is None else _by_step(statuses, names, numbers=False)
    if costs is None:
        note = f"{path.parent} has no feature_costs.arff, so its features count as free."
        index = pd.Index([], dtype="str") if status is None else status.index
        rows, notes = pd.DataFrame(0.0, index, names), [note]
    else:
        rows, notes = _by_step(costs, names, numbers=True), []
    if status is not None:
        status, blank = status.reindex(rows.index), rows.isna()
        rows = rows.mask(blank & status.isin(["presolved", "unknown"]), 0.0)
        cutoff = about.get("features_cutoff_time")
        if isinstance(cutoff, int | float) and cutoff > 0:
            rows = rows.mask(blank & (status == "timeout"), float(cutoff))
    label = str(path.parent) if costs is None else costs.label
    if not len(rows):
        return SideTable(label, notes=tuple(notes), flat=0.0, steps=steps)
    solved = None if status is None else status == "presolved"
    if solved is not None and (count := int(solved.any(axis=1).sum())):
        notes.append(f"Computing the features solved {counted(count, 'instance')}.")
    else:
        solved = None
    return SideTable(label, rows, notes=tuple(notes), presolved=solved).pricing(steps)


def _by_step(sheet: Sheet, names: list[str], numbers: bool) -> pd.DataFrame:
    index = pd.Index(read_names(sheet, str(sheet.index)).by_row(), dtype="str")
    headers = [sheet.require(name, REMEDY) for name in names]
    if numbers:
        return pd.DataFrame(read_prices(sheet, headers, ReadOptions(decimal=".")), index, names)
    words = [read_names(sheet, header, required=False).by_row() for header in headers]
    return pd.DataFrame(np.column_stack(words), index, names, dtype=object)


def _steps(path: Path, about: Mapping[str, Any]) -> tuple[ContextStep, ...]:
    """Return the steps, each after those that it requires.

    A feature that several steps list needs all of them, so the last one requires the others.
    """
    listed = about.get("feature_steps")
    if not (listed and isinstance(listed, dict)):
        raise InputError(f"{path} has no feature_steps, so --context-cost needs a number. {REMEDY}")
    provides, needs = dict[str, list[str]](), dict[str, list[str]]()
    for name, entry in sorted((str(name), entry) for name, entry in listed.items()):
        own = entry if isinstance(entry, dict) else {"provides": entry}
        provides[name], needs[name] = as_list(own.get("provides")), as_list(own.get("requires"))
    for name in sorted({name for own in needs.values() for name in own} - needs.keys()):
        raise InputError(f"{path} requires the step {shown(name)}, but has none such. {REMEDY}")
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = ", ".join(error.args[1])
        raise InputError(f"{path}: these steps require each other: {circle}. {REMEDY}") from error
    usual = as_list(about.get("default_steps")) or order
    owners, required = dict[str, str](), dict[str, set[str]]()
    for name in order:
        direct = {*needs[name], *(owners[column] for column in provides[name] if column in owners)}
        required[name] = direct.union(*(required[other] for other in direct))
        owners |= dict.fromkeys(provides[name], name)
    return tuple(
        ContextStep(
            name,
            tuple(column for column in owners if owners[column] == name),
            tuple(other for other in order if other in required[name]),
            name in usual,
        )
        for name in order
    )
