"""An order and names for scenarios that have none, which the order of the rows cannot affect."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrays import Ints
from ..cells.names import as_index
from .scenarios import ScenarioTable

_STRIPE_CELLS, _FEWEST_BOXES = 1 << 19, 64


def by_content(table: ScenarioTable, first_row: int) -> ScenarioTable:
    """Sort scenarios that have no names, and name them #0, #1 and so on: these match no key.

    The costs are sorted in place, a few boxes at a time, which saves a copy of a wide log.
    """
    order, costs = _lexical_order(table), table.costs
    width = max(_STRIPE_CELLS // max(len(costs), 1), _FEWEST_BOXES)
    for start in range(0, costs.shape[1], width):
        stripe = costs[:, start : start + width]
        stripe[:] = stripe[order]
    table = replace(replace(table, costs=costs[:, :0]).take(order), costs=costs)
    numbers = pa.array(np.arange(first_row, first_row + len(table))).cast(pa.large_string())
    names = as_index(pc.utf8_replace_slice(numbers, 0, 0, "#"))
    return replace(table, scenarios=names, unnamed=True)


def _lexical_order(table: ScenarioTable) -> Ints:
    """Sort by each column in turn, looking only at the rows that are still tied."""
    keys: list[NDArray[Any]] = [table.weights]
    if table.prices is not None and table.prices.strides[0]:
        keys += list(table.prices.T)
    others: Mapping[object, object] = {} if table.context is None else dict(table.context.items())
    for values in (table.times, table.groups, *others.values()):
        if values is not None:
            keys.append(pd.factorize(np.asarray(values), sort=True)[0])
    for grid in (table.context_prices, table.absent):
        keys += [] if grid is None else list(grid.T)
    order, tied, runs = np.arange(len(table)), np.arange(len(table)), np.zeros(len(table), np.int64)
    for key in chain(table.costs.T, keys):
        if not len(tied):
            break
        values = key[order[tied]]
        within = np.lexsort((values, runs)) if runs[-1] > runs[0] else np.argsort(values)
        order[tied], values = order[tied][within], values[within]
        differs = (values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))
        runs = np.cumsum(np.append(False, differs | (runs[1:] != runs[:-1])))
        still = np.bincount(runs)[runs] > 1
        tied, runs = tied[still], runs[still]
    return order
