"""What the reader made of a log, and whether the log is fit to learn from."""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...datasets.logs.reading import examine_log
from ...datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ...datasets.options import ReadOptions
from ...features.drift import drift
from ...features.samples import epsilon_supported, independent_scenarios, samples_needed
from ...features.splits import holdout
from ...learners.search.settings import Settings
from ...policies.common.errors import InputError


def inspect_log(data: Any, options: ReadOptions) -> dict[str, Any]:
    """Return the findings as plain data. Means are weighted, and in the user's sign."""
    reading = examine_log(data, options)
    table, layout, counts = reading.table, reading.layout, reading.tally.counts
    best = np.fmin.reduce(table.costs, axis=1)
    served = np.isfinite(best)
    boxes = [_box(table, column, best, served) for column in range(len(table.boxes))]
    return {
        "layout": "wide" if layout.is_wide else "long",
        "columns": dict(layout.roles),
        "unused_columns": list(layout.unused),
        "rows": counts["rows"],
        "scenarios": len(table),
        "boxes": len(table.boxes),
        "maximize": table.maximize,
        "priced": table.prices is not None,
        "blanks": reading.tally.blanks,
        "missing": reading.missing,
        "blank_prices": counts["blank prices"],
        "repeats": counts["copies"],
        "disagreements": counts["conflicts"],
        "groups": None if table.groups is None else len(set(table.groups)),
        "time": _span(table),
        "context": [] if table.context is None else list(table.context.columns),
        "unserved": int((~served).sum()),
        "never_answer": [box["box"] for box in boxes if not box["answers"]],
        "always_win": [box["box"] for box in boxes if box["wins"] == 1],
        "drift": _drift(table),
        "sample": _sample(table),
        "by_box": boxes,
        "warnings": list(table.warnings),
    }


def _box(table: ScenarioTable, column: int, best: Floats, served: Bools) -> dict[str, Any]:
    """Describe a box. It wins where none is better, among the scenarios that some box serves."""

    def mean(values: Any, rows: Any) -> float | None:
        weights = table.weights[rows]
        return float((values[rows] * weights).sum() / weights.sum()) if len(weights) else None

    costs = table.costs[:, column]
    tried, answered = ~np.isnan(costs), np.isfinite(costs)
    return {
        "box": table.boxes[column],
        "answers": mean(answered, tried),
        "wins": mean(costs == best, served),
        "mean": mean(0.0 - costs if table.maximize else costs, answered),
        "probe_cost": None if table.prices is None else mean(table.prices[:, column], slice(None)),
    }


def _span(table: ScenarioTable) -> dict[str, Any] | None:
    def written(time: float) -> str | float:
        try:
            return str(datetime(1970, 1, 1) + timedelta(seconds=time)) if table.dated else time
        except OverflowError:
            return time

    if table.times is None:
        return None
    return {"first": written(float(table.times.min())), "last": written(float(table.times.max()))}


def _drift(table: ScenarioTable) -> dict[str, Any] | None:
    """Compare the later half with the earlier, if there are two."""
    if table.times is None or np.ptp(table.times) == 0:
        return None
    try:
        halves = holdout(table, 0.5)
    except InputError:  # All scenarios are of one group.
        return None
    found = drift(*map(table.take, halves))
    return asdict(found) | {"summary": str(found)}


def _sample(table: ScenarioTable) -> dict[str, Any]:
    boxes, worth = len(table.boxes), independent_scenarios(table)
    supported = epsilon_supported(boxes, worth, Settings.delta)
    return {
        "independent_scenarios": worth,
        "epsilon": Settings.epsilon,
        "scenarios_needed": samples_needed(boxes, Settings.epsilon, Settings.delta),
        "epsilon_supported": supported,
        "enough": supported <= Settings.epsilon,
    }
