"""From a pivoted sheet to the fields of a ScenarioTable, whose blanks are still NaN."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import declared
from ..arrays import Floats, row_blocks
from ..cells.context import SPELT, features_of, read_texts
from ..cells.names import Names, as_index, read_masked, read_names
from ..cells.roles import FLAGS
from ..cells.times import read_times
from ..formats.columns import mask
from ..formats.sheet import header_key
from ..keyed import read_prices
from .hidden import by_reference
from .pivot import ByRole, Pivot
from .scenarios import CELL_FIELDS, NO_TIME, ScenarioTable
from .values import ValueReader
from .verdicts import first_alike


def tabulate(
    pivot: Pivot, values: ValueReader, cells: ByRole, boxes: tuple[str, ...]
) -> ScenarioTable:
    """Return the scenarios over these boxes. ``cells`` are the pivoted values of the probes."""
    sheet, hidden, options = pivot.sheet, pivot.layout.hidden, pivot.options

    def replies() -> NDArray[Any]:
        return values.texts[np.nan_to_num(cells["answer"], nan=-1).astype(np.int64)]

    if hidden and hidden.reference_box is not None:
        cells["cost"], hidden = by_reference(sheet, hidden, pivot.boxes, cells["cost"], replies())
        if hidden.comparison and hidden != pivot.layout.hidden:
            words = hidden.comparison.words()
            pivot.summary.notes.append(f"There are no verdicts to check this by: {words}")
    if boxes != pivot.boxes:
        frames = {role: pd.DataFrame(cells[role], columns=pivot.boxes) for role in cells}
        cells = {r: np.array(f.reindex(columns=boxes), float, order="C") for r, f in frames.items()}
    if options.maximize:
        for block in row_blocks(cells["cost"]):
            np.subtract(0.0, block, out=block)  # Negating would turn 0 into -0.
            block[np.isinf(block)] = np.inf
    own: dict[str, Any] = {name: cells.get(role) for role, name in CELL_FIELDS.items()}
    own |= {CELL_FIELDS[role]: cells[role] == 1 for role in FLAGS if role in cells}
    if "answer" in cells:
        own["answers"] = first_alike(cells["answer"])
        if not (sheet.metadata.stored and pivot.layout.roles["answer"] == declared.ANSWER_CODE):
            own["replies"] = replies()
    if hidden and hidden.signal_columns:
        signals = [cells[declared.SIGNAL_PREFIX + name] for name in hidden.signal_columns]
        own["signals"] = np.stack(signals, axis=2)
    usage = sorted(role for role in cells if role.startswith(declared.USAGE_PREFIX))
    return ScenarioTable(
        boxes,
        as_index(pivot.scenarios.labels),
        usage={role.removeprefix(declared.USAGE_PREFIX): cells[role] for role in usage},
        context=_context(pivot),
        maximize=bool(options.maximize),
        hidden=hidden,
        cutoff=options.cutoff or sheet.metadata.declared.cutoff,
        **own | _by_scenario(pivot, values) | _steps(pivot),
    )


def _by_scenario(pivot: Pivot, values: ValueReader) -> dict[str, Any]:
    """Return the fields that have one value for each scenario."""
    roles = pivot.layout.roles

    def of(role: str) -> Floats:
        column = values.of(role)
        return column[pivot.row_of_each(roles[role], column, ~np.isnan(column))]

    own: dict[str, Any] = {"weights": np.ones(pivot.height)}
    if "weight" in roles:
        own["weights"] = _required(pivot, "weight", of("weight"))
    if "time" in roles:
        own["times"], own["dated"] = _times(pivot)
    if "group" in roles:
        own["groups"] = _groups(pivot)
    if "search_seed" in roles:
        own["seeds"] = of("search_seed")
    if "explored" in roles:
        own["explored"] = np.nan_to_num(of("explored") * of("explore_rate"))
    return own


def _required(pivot: Pivot, role: str, values: Floats) -> Floats:
    fault = f"{{}} leaves the scenario without a {role}. Fill it in, or give --ignore-column."
    pivot.sheet.refuse(~np.isfinite(values)[pivot.scenarios.codes], pivot.layout.roles[role], fault)
    return values


def _times(pivot: Pivot) -> tuple[Floats, bool]:
    times, dated = read_times(pivot.sheet, pivot.layout.roles["time"], pivot.options)
    earliest = np.full(pivot.height, np.inf)
    np.minimum.at(earliest, pivot.scenarios.codes, np.where(np.isnan(times), np.inf, times))
    if "explored" in pivot.layout.roles:  # The records of earlier releases have no time.
        pivot.summary.counts["no time"] = int(np.isinf(earliest).sum())
        earliest[np.isinf(earliest)] = NO_TIME
    return _required(pivot, "time", earliest), dated


def _groups(pivot: Pivot) -> NDArray[Any]:
    header = pivot.layout.roles["group"]
    names = read_masked(pivot.sheet, header, required=False)
    codes = names.codes[pivot.row_of_each(header, names.codes, names.codes >= 0)]
    groups, alone = Names(names.labels, codes).by_row(), np.flatnonzero(codes < 0)
    pivot.summary.counts["blank groups"] = len(alone)
    groups[alone] = "scenario " + as_index(pivot.scenarios.labels.take(alone))
    return groups


def _steps(pivot: Pivot) -> dict[str, Any]:
    """Return the prices of the context that the log itself has, and where a step presolved."""
    sheet, prices, solved = pivot.sheet, [], []
    for step, header in pivot.layout.steps.items():
        values = read_prices(sheet, [header], pivot.options)[:, 0]
        rows = pivot.row_of_each(header, values, ~np.isnan(values))
        fault = "{} leaves the scenario's context without a price. Fill it in."
        sheet.refuse(np.isnan(values[rows])[pivot.scenarios.codes], header, fault)
        prices.append(values[rows])
        if sheet.metadata.stored and declared.PRESOLVED_PREFIX + step.name in sheet.cells:
            solved.append(mask(sheet.column(declared.PRESOLVED_PREFIX + step.name))[rows])
    return {
        "context_steps": tuple(pivot.layout.steps),
        "context_prices": np.column_stack(prices) if prices else None,
        "presolved": np.column_stack(solved) if solved else None,
    }


def _context(pivot: Pivot) -> pd.DataFrame | None:
    sheet, options, columns = pivot.sheet, pivot.options, dict[str, Any]()
    for name, header in pivot.layout.context.items():
        if sheet.metadata.stored and name not in options.context_columns:
            known = mask(sheet.column(header).is_valid())
            rows = pivot.row_of_each(header, known, known)
        else:
            codes = read_names(sheet, header, required=False).codes
            rows = pivot.row_of_each(header, codes, codes >= 0)
        texts = [header] if header_key(name) in pivot.layout.texts else []
        frame, warnings = features_of(sheet.take(rows, [header]), [header], options, texts)
        pivot.summary.notes += warnings
        columns[name], spelling = frame[header], declared.SPELLING_PREFIX + name
        if sheet.metadata.stored and spelling in sheet.cells:
            columns[SPELT + name] = read_texts(sheet.take(rows, [spelling]), spelling)
        elif SPELT + header in frame:
            columns[SPELT + name] = frame[SPELT + header]
    return pd.DataFrame(columns) if columns else None
