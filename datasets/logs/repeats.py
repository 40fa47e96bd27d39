"""Several rows for one scenario and box."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ..arrays import Floats, Ints


def settle(
    grids: Mapping[str, Floats],
    cells: Ints,
    values: Mapping[str, Floats],
    rule: str | None,
    conflict: Callable[[int, int], InputError],
) -> dict[str, int]:
    """Reduce rows, given in the file's order, to one a cell of the grids; count what differed.

    A row with a value beats one without. Only "first" and "last" depend on the order. Rows with
    equal values are copies, except in a mean, where two runs may well have had one result.
    ``conflict`` gives the error for the positions of two rows that disagree.
    """
    rows = pd.DataFrame({"cell": cells, **values})
    distinct = rows.drop_duplicates()
    differing = distinct["cell"][distinct["cell"].duplicated()]
    if len(differing) and rule is None:
        second = int(differing.index[0])
        raise conflict(int((cells == cells[second]).argmax()), second)
    lead, *others = values
    if rule == "mean":
        distinct = rows
        chosen = _means(distinct.sort_values(["cell", *values]), list(values))
    else:
        if rule in ("min", "max"):
            rows = distinct.sort_values(
                [lead, *others], ascending=[rule == "min", *[True] * len(others)]
            )
        elif rule == "last":
            rows = rows[::-1]
        chosen = rows.iloc[np.argsort(rows[lead].isna().to_numpy(), kind="stable")]
        chosen = chosen.drop_duplicates("cell")
    for role, grid in grids.items():
        grid.reshape(-1)[chosen["cell"].to_numpy()] = chosen[role].to_numpy()
    return {"copies": len(cells) - len(distinct), "conflicts": differing.nunique()}


def _means(rows: pd.DataFrame, roles: list[str]) -> pd.DataFrame:
    cells, codes = np.unique(rows["cell"], return_inverse=True)
    means = {}
    for role in roles:
        values = rows[role].to_numpy()
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            totals = np.bincount(codes, np.where(known, values, 0))
            means[role] = totals / np.bincount(codes, known)
    return pd.DataFrame({"cell": cells, **means})
