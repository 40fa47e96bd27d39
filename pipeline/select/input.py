"""What ``select`` reads: a log or explicit distributions, the items, and the points in space."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ...datasets.logs.reading import read_log, require_seen
from ...datasets.logs.scenarios import Floats, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.reading import Column, Records, column_names, read_table
from ...learners.select.distributions import Marginals, Scenarios
from ...policies.common.errors import InputError, warn
from ...policies.common.options import suggestion
from ...policies.common.words import counted, figure
from ...policies.select.goal import CHOICES, NEVER_NEGATIVE, REWARDS, Space, point_name
from ..common.planners import amounts, refuse_cells, require_cells, require_distinct

_VALUE_NAMES = ("cost", "point", "reward", "profit", "size", "length")
_MOST_POINTS = 5000  # The table of distances then takes 200 MB.
_PAIRS = (
    Column("from", "text", aliases=("source", "a", "point_a", "point1", "u")),
    Column("to", "text", aliases=("target", "b", "point_b", "point2", "v")),
    Column("distance", "number", aliases=("length",)),
)


def read_evidence(
    data: Data, objective: str, space: Space | None, options: ReadOptions
) -> tuple[ScenarioTable, Marginals]:
    """Read a log or explicit distributions, and check that the objective can use the values.

    Rewards stay as the user typed them. For distributions, the table is one row with their prices.
    """
    if isinstance(data, Mapping) and data:
        listed = {b: list(v.items()) if isinstance(v, Mapping) else v for b, v in data.items()}
        if all(map(_is_distribution, listed.values())):
            rows = [(box, *atom) for box, atoms in listed.items() for atom in atoms]
            data = pd.DataFrame(rows, columns=["box", "value", "probability"])
    if _lists_distributions(data, options):
        table, evidence = _read_distributions(data, space, options)
    else:
        table = require_seen(read_log(data, options, space.points if space else None), "select")
        costs = table.costs
        typed = np.where(costs == math.inf, math.inf, 0.0 - costs) if table.maximize else costs
        evidence = Scenarios(typed, table.weights / table.weights.sum())
    if (table.maximize or options.maximize) and objective not in CHOICES[1:]:
        raise InputError(
            f"The values are rewards, but the objective {objective} makes them small. "
            f"Leave out --maximize, or choose one of {', '.join(REWARDS)}."
        )

    def refuse(wrong: Any, problem: str) -> None:
        row, box = np.argwhere(wrong)[0]
        where = f" in scenario {table.scenarios[row]!r}" if isinstance(evidence, Scenarios) else ""
        raise InputError(f"Box {table.boxes[box]!r}{where} {problem}")

    values = evidence.values
    remedy = "Fill it in, or leave such scenarios out with --missing drop."
    if math.isnan(largest := values.max()):
        refuse(np.isnan(values), f"was not tried, and select needs whole scenarios. {remedy}")
    if largest == math.inf and objective not in CHOICES:
        refuse(np.isinf(values), f"has no value, and {objective} needs every box. {remedy}")
    if objective in NEVER_NEGATIVE and values.min() < 0:
        refuse(values < 0, f"has a negative {NEVER_NEGATIVE[objective]}. Correct it.")
    return table, evidence


def _is_distribution(atoms: Any) -> bool:
    return isinstance(atoms, list | tuple) and all(np.shape(atom) == (2,) for atom in atoms)


def _lists_distributions(data: Data, options: ReadOptions) -> bool:
    if isinstance(data, ScenarioTable) or options.scenario_column or options.layout:
        return False
    try:
        header = {name.lower() for name in column_names(data, options)}
    except InputError:
        return False  # The reader of logs knows more formats, and says better what is wrong.
    has_boxes = "box" in header or options.box_column is not None
    return has_boxes and "scenario" not in header and not header.isdisjoint({"probability", "prob"})


def _read_distributions(
    data: Data, space: Space | None, options: ReadOptions
) -> tuple[ScenarioTable, Marginals]:
    box, value = options.box_column or "box", options.cost_column or "value"
    price = options.probe_cost_column or "probe_cost"
    wanted = [
        Column(box, "text"),
        Column(value, "number" if space is None else "text", aliases=_VALUE_NAMES),
        Column("probability", "number", aliases=("prob",)),
        Column(price, "number", required=options.probe_cost_column is not None),
    ]
    records = read_table(data, wanted, options)
    chances = records["probability"]
    require_cells(records, "probability", (chances >= 0) & (chances <= 1), "a number from 0 to 1")
    values = records[value]
    if space is not None:
        values = 1.0 * pd.Index(space.points).get_indexer(pd.Index(map(point_name, values)))
        require_cells(records, value, values >= 0, "a point from the table of points or distances")
    require_cells(records, value, values > -math.inf, "a number, or inf for a probe that fails")
    # The reader of logs knows every way to give prices, so it gets a log of one scenario.
    log = pd.DataFrame({"scenario": 0, "box": records[box], "cost": 0.0})
    if price in records:
        prices = records[price]
        log["probe_cost"] = usual = pd.Series(prices).groupby(records[box]).transform("first")
        is_price = ((usual >= 0) & (usual < math.inf)).to_numpy()
        require_cells(records, price, is_price, "a finite number of at least 0")
        agrees = (prices == usual.to_numpy()) | np.isnan(prices)
        require_cells(records, price, agrees, "the same in all rows of a box")
    unnamed = replace(options, box_column=None, cost_column=None, probe_cost_column=None)
    table = read_log(log.drop_duplicates("box"), unnamed)
    by_box = pd.Series(chances).groupby([records[box], values]).sum()
    boxes = []
    for name in table.boxes:
        atoms = by_box[name]
        total = atoms.sum()
        message = f"{records.source}: the probabilities of {name!r} sum to {figure(total, 6)}"
        if abs(total - 1) > 0.011:  # Three times 0.33 passes.
            raise InputError(f"{message}, not to 1. List every value, 0 included.")
        if abs(total - 1) > 1e-5:
            warn(f"{message}. They are scaled to sum to 1.")
        boxes.append((atoms.index[atoms > 0].to_numpy(), atoms[atoms > 0].to_numpy() / total))
    return table, Marginals.of(boxes)


def read_items(
    items: Data, column: str, boxes: Sequence[str], options: ReadOptions
) -> tuple[float, ...]:
    """Return each box's size, profit or weight, from a table or a mapping of box to number."""
    if items is None:
        return (1.0,) * len(boxes)
    if isinstance(items, pd.Series) or (isinstance(items, Mapping) and "box" not in items):
        items = pd.DataFrame(list(items.items()), columns=["box", column])
    names = Column("box", "text", aliases=[options.box_column or "item"])
    records = read_table(items, [names, Column(column, "number")], options.for_side_table())
    numbers, listed = amounts(records, column), pd.Index(records["box"])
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
        warn(
            f"{records.source} lists {counted(len(unknown), 'box', 'boxes')} that the data does "
            f"not have, such as {unknown[0]!r}. The plan does without."
        )
    return tuple(numbers[rows].astype(float).tolist())


def read_candidates(
    given: Sequence[str] | None, centres: str | None, space: Space
) -> tuple[int, ...] | None:
    """Return the positions of the points at which a centre may open; None for all."""
    if given is None:
        return None
    names = set(map(point_name, [given] if isinstance(given, str) else given))
    for name in sorted(names.difference(space.points)):
        raise InputError(
            f"The candidate {name!r} is not in the table of points or distances."
            f"{suggestion(name, space.points) or ' Add it there.'}"
        )
    if not names or centres == "nodes":
        raise InputError("Candidates need at least one point, and --centres points or both.")
    return tuple(number for number, name in enumerate(space.points) if name in names)


def read_space(points: Data, distances: Data, options: ReadOptions) -> Space:
    """Read whichever of the two tables was given."""
    if (points is None) == (distances is None):
        raise InputError(
            "Each value of this objective names a point. Give either --points FILE (columns "
            "point, x, y, ...) or --distances FILE (columns from, to, distance, or a square table)."
        )
    source, options = _as_table(distances if points is None else points), options.for_side_table()
    header = column_names(source, options)
    if points is None and {"distance", "length"}.intersection(map(str.lower, header)):
        return _from_pairs(read_table(source, _PAIRS, options))
    # The names are in the column 'point', or else in the first.
    records = read_table(source, [Column("point", "text", aliases=header[:1])], options, "number")
    names = tuple(records["point"])
    if not records.others or not names:
        raise InputError(f"{records.source} needs a row for each point: its name, then numbers.")
    _require_few(len(names), records.source)
    require_distinct(records, "point")
    if points is not None:
        for name in records.others:
            fault = "a coordinate must be a finite number. Fill it in."
            refuse_cells(records, name, ~np.isfinite(records[name]), fault)
        return Space(names, cast(Any, np.column_stack([records[n] for n in records.others])))
    if odd := sorted(set(names) ^ set(records.others)):
        raise InputError(
            f"{records.source}: {odd[0]!r} is not both a row and a column. Give a square table "
            "with names in the header and the first column, or the columns from, to and distance."
        )
    return _checked(names, np.column_stack([records[name] for name in names]), records.source)


def _as_table(source: Data) -> Any:
    """Give a mapping, an array or a frame that is indexed by point its column of names."""
    if isinstance(source, Mapping) and "point" not in source:
        source = pd.DataFrame(list(source.values()), index=list(source))
    if isinstance(source, np.ndarray):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) or "point" in source or "distance" in source:
        return source
    numbered = isinstance(source.index, pd.RangeIndex)
    if numbered and not all(map(pd.api.types.is_numeric_dtype, source.dtypes)):
        return source
    return source.rename(columns=point_name).rename_axis("point").reset_index()


def _require_few(count: int, source: str) -> None:
    if count > _MOST_POINTS:
        raise InputError(
            f"{source} has {count:,} points, and the limit is {_MOST_POINTS:,}. Merge close ones."
        )


def _from_pairs(records: Records) -> Space:
    names, ends = np.unique(np.append(records["from"], records["to"]), return_inverse=True)
    _require_few(len(names), records.source)
    table, pairs = np.full((len(names), len(names)), np.nan), tuple(ends.reshape(2, -1))
    table[pairs] = records["distance"]
    clashes = np.abs(table[pairs] - records["distance"]) > 0
    refuse_cells(records, "distance", clashes, "a later row gives this pair another. Keep one.")
    return _checked(tuple(names), table, records.source)


def _checked(names: tuple[str, ...], table: Floats, source: str) -> Space:
    """Refuse what is no distance, fill gaps by shortest paths, and warn of shortcuts."""
    from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

    def refuse(wrong: Any, rule: str) -> None:
        if len(cells := np.argwhere(wrong)):
            start, end = cells[0]
            raise InputError(f"{source}, from {names[start]!r} to {names[end]!r}: {rule}")

    refuse(table < 0, "a distance cannot be negative. Correct it.")
    refuse(np.diag(np.diag(table) > 0), "a point is at distance 0 from itself. Correct it.")
    table = np.where(np.isnan(table), table.T, table)
    refuse(
        ~np.isclose(table, table.T, rtol=1e-9, atol=0, equal_nan=True),
        "the way back has another length, so this is no metric. Give both ways their mean.",
    )
    table = np.where(np.isnan(table), np.inf, (table + table.T) / 2)
    np.fill_diagonal(table, 0)
    shortest = shortest_path(csgraph_from_dense(table, null_value=np.inf), directed=False)
    refuse(np.isinf(shortest), "no distance is given, and no path leads there. Add one.")
    if gaps := int(np.isinf(table).sum()) // 2:
        warn(f"{source} leaves out {counted(gaps, 'pair')}. Each gets its shortest path.")
        table = np.where(np.isinf(table), shortest, table)
    # Distances that were rounded for printing miss the triangle inequality by a little.
    shortcuts = np.argwhere(table - shortest > 1e-4 * table.max())
    for start, end in shortcuts[:1]:
        warn(
            f"{source} is no metric: from {names[start]!r} to {names[end]!r} it gives "
            f"{figure(table[start, end])}, but a detour takes {figure(shortest[start, end])}. "
            "The distances are used as they are, and no ratio is claimed."
        )
    return Space(names, table=cast(Any, table), metric=not len(shortcuts))
