"""Reading the evidence for a selection, a log or explicit distributions, and its items."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.logs.reading import read_log, require_prices, require_seen
from ...datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.reading import Column, Records, column_names, read_table
from ...learners.select.distributions import Marginals, Scenarios
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.options import suggestion
from ...policies.common.words import counted, figure
from ...policies.select.goal import CHOICES, NEVER_NEGATIVE, REWARDS, Space, point_name
from .spaces import require_distinct

_PROBABILITY = Column("probability", "number", aliases=("prob",))
_VALUE_NAMES = ("cost", "point", "reward", "profit", "size", "length")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Values as the user typed them. For explicit distributions ``table`` holds only prices."""

    table: ScenarioTable
    values: Scenarios | Marginals

    def take(self, rows: Ints) -> Scenarios:
        """Return some scenarios of a log."""
        weights = self.table.weights[rows]
        return Scenarios(self.values.values[rows], weights / weights.sum())


def read_evidence(
    data: Data, objective: str, space: Space | None, options: ReadOptions
) -> Evidence:
    """Read a log or explicit distributions, and check that the objective can use the values."""
    if isinstance(data, Mapping) and data and all(map(_is_distribution, data.values())):
        rows = [(box, *atom) for box, atoms in data.items() for atom in _pairs(atoms)]
        data = pd.DataFrame(rows, columns=["box", "value", "probability"])
    if _lists_distributions(data, options):
        evidence = _read_distributions(data, space, options)
    else:
        table = require_seen(
            read_log(data, options, None if space is None else space.points), "select"
        )
        values = table.costs
        if table.maximize:
            values = np.where(values == math.inf, math.inf, 0.0 - values)
        evidence = Evidence(table, Scenarios(values, table.weights / table.weights.sum()))
    if (evidence.table.maximize or options.maximize) and objective not in CHOICES[1:]:
        raise InputError(
            f"The values are rewards, but the objective {objective} makes them small. "
            f"Leave out --maximize, or choose one of {', '.join(REWARDS)}."
        )
    _check_values(evidence, objective)
    return evidence


def _is_distribution(atoms: Any) -> bool:
    if isinstance(atoms, Mapping):
        return True
    return isinstance(atoms, list | tuple) and all(np.shape(atom) == (2,) for atom in atoms)


def _pairs(atoms: Any) -> Any:
    return atoms.items() if isinstance(atoms, Mapping) else atoms


def _lists_distributions(data: Data, options: ReadOptions) -> bool:
    if isinstance(data, ScenarioTable) or options.scenario_column or options.layout:
        return False
    try:
        header = {name.lower() for name in column_names(data, options)}
    except InputError:
        return False  # The reader of logs knows more formats, and says better what is wrong.
    has_boxes = "box" in header or options.box_column is not None
    return has_boxes and "scenario" not in header and not header.isdisjoint({"probability", "prob"})


def _read_distributions(data: Data, space: Space | None, options: ReadOptions) -> Evidence:
    box, value = options.box_column or "box", options.cost_column or "value"
    price = options.probe_cost_column or "probe_cost"
    wanted = [
        Column(box, "text"),
        Column(value, "number" if space is None else "text", aliases=_VALUE_NAMES),
        _PROBABILITY,
        Column(price, "number", required=options.probe_cost_column is not None),
    ]
    records = read_table(data, wanted, options)
    chances = records["probability"]
    _require(records, "probability", (chances >= 0) & (chances <= 1), "a number from 0 to 1")
    values = records[value] if space is None else _positions(records, value, space)
    _require(records, value, values > -math.inf, "a number, or inf for a probe that fails")
    rows = pd.DataFrame({"box": records[box], "value": values, "chance": chances})
    boxes = dict(iter(rows.groupby("box")))
    # The reader of logs knows every way to give prices, so it gets a log of one scenario.
    log = pd.DataFrame({"scenario": 0, "box": list(boxes), "cost": 0.0})
    if price in records:
        log["probe_cost"] = _one_price_each(records, box, price)[log["box"]].to_numpy()
    table = read_log(
        log, replace(options, box_column=None, cost_column=None, probe_cost_column=None)
    )
    return Evidence(table, Marginals.of([_atoms(records, b, boxes[b]) for b in table.boxes]))


def _one_price_each(records: Records, box: str, price: str) -> "pd.Series[float]":
    prices = pd.Series(records[price]).groupby(records[box]).first()
    usual = prices[records[box]].to_numpy()
    _require(records, price, (usual >= 0) & (usual < math.inf), "a finite number of at least 0")
    agrees = (records[price] == usual) | np.isnan(records[price])
    _require(records, price, agrees, "the same in all rows of a box")
    return prices


def _atoms(records: Records, box: str, rows: pd.DataFrame) -> tuple[Floats, Floats]:
    total = rows["chance"].sum()
    message = f"{records.source}: the probabilities of {box!r} sum to {figure(total, 6)}"
    if abs(total - 1) > 0.011:  # Three times 0.33 passes.
        raise InputError(f"{message}, not to 1. List every value, 0 included.")
    if abs(total - 1) > 1e-5:
        warnings.warn(f"{message}. They are scaled to sum to 1.", DataWarning, stacklevel=2)
    chances = rows[rows["chance"] > 0].groupby("value")["chance"].sum() / total
    return chances.index.to_numpy(np.float64), chances.to_numpy(np.float64)


def _positions(records: Records, name: str, space: Space) -> Floats:
    positions = pd.Index(space.points).get_indexer(pd.Index(map(point_name, records[name])))
    _require(records, name, positions >= 0, "a point from the table of points or distances")
    return positions.astype(np.float64)


def _require(records: Records, name: str, fine: Any, what: str) -> None:
    if len(wrong := np.flatnonzero(~fine)):
        found = records[name][wrong[0]]
        shown = repr(found) if isinstance(found, str) else "a blank" if pd.isna(found) else found
        raise InputError(f"{records.place(int(wrong[0]), name)}: give {what}, not {shown}.")


def _check_values(evidence: Evidence, objective: str) -> None:
    table, values = evidence.table, evidence.values.values

    def refuse(wrong: Any, problem: str) -> None:
        row, box = np.argwhere(wrong)[0]
        logged = isinstance(evidence.values, Scenarios)
        scenario = f" in scenario {table.scenarios[row]!r}" if logged else ""
        raise InputError(f"Box {table.boxes[box]!r}{scenario} {problem}")

    remedy = "Fill it in, or leave such scenarios out with --missing drop."
    if math.isnan(largest := values.max()):
        refuse(np.isnan(values), f"was not tried, and select needs whole scenarios. {remedy}")
    if largest == math.inf and objective not in CHOICES:
        refuse(np.isinf(values), f"has no value, and {objective} needs every box. {remedy}")
    if objective in NEVER_NEGATIVE and values.min() < 0:
        refuse(values < 0, f"has a negative {NEVER_NEGATIVE[objective]}. Correct it.")


def box_prices(table: ScenarioTable, warn: bool = True) -> Floats:
    """Return one price for each box: its mean, where the price varies."""
    prices = require_prices(table)
    if prices.strides[0] == 0 or not (varies := (prices != prices[0]).any(axis=0)).any():
        return np.array(prices[0])
    if warn:
        warnings.warn(
            f"The price varies by scenario for {counted(int(varies.sum()), 'box', 'boxes')}. "
            "The budget holds for their mean prices.",
            DataWarning,
            stacklevel=2,
        )
    return np.where(varies, np.average(prices, axis=0, weights=table.weights), prices[0])


def read_items(
    items: Data, column: str, boxes: Sequence[str], options: ReadOptions
) -> tuple[float, ...]:
    """Return each box's size, profit or weight, from a table or a mapping of box to number."""
    if isinstance(items, pd.Series) or (isinstance(items, Mapping) and "box" not in items):
        items = pd.DataFrame(list(items.items()), columns=["box", column])
    names = Column("box", "text", aliases=[options.box_column or "item"])
    records = read_table(items, [names, Column(column, "number")], options.for_side_table())
    numbers, listed = records[column], pd.Index(records["box"])
    _require(
        records, column, (numbers >= 0) & (numbers < math.inf), "a finite number of at least 0"
    )
    require_distinct(records, "box")
    rows = listed.get_indexer(pd.Index(boxes))
    unknown = listed.difference(pd.Index(boxes))
    if len(missing := np.flatnonzero(rows < 0)):
        first = boxes[missing[0]]
        more = f" and {counted(len(missing) - 1, 'other')}" if len(missing) > 1 else ""
        raise InputError(
            f"{records.source} gives no {column} for box {first!r}{more}. Add a row for each box."
            f"{suggestion(first, unknown)}"
        )
    if len(unknown):
        warnings.warn(
            f"{records.source} lists {counted(len(unknown), 'box', 'boxes')} that the data does "
            f"not have, such as {unknown[0]!r}. The plan does without.",
            DataWarning,
            stacklevel=2,
        )
    return tuple(numbers[rows].astype(float).tolist())
