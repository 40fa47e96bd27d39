"""The text of context numbers that serve as labels: 007 is not 7, nor is 1.10 the version 1.1.

Learning reads such a column as numbers, since an hour written 07 is one. Its text is kept beside
them, for wherever a value is shown.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...policies.search.context import category_name
from ..arrays import Floats
from ..formats.sheet import Sheet, decoded, mask
from .names import read_names

MOST_LABELS = 10_000
MOST_NUMBERS = 50  # A column with more distinct numbers is a quantity, unless they are codes.
CODE = r"^\s*(0\d+|\d{16,})\s*$"  # Padded with zeros, or too long for a float.

# While a log is read, the text of a column travels in the context under this prefix, which no
# user's header has.
SPELT = "\0"


def spelling_of(sheet: Sheet, header: str, numbers: Floats) -> NDArray[Any] | None:
    """Return the cells that ``numbers`` would show otherwise, with None for the rest.

    A column of quantities gives None as a whole.
    """
    cells = decoded(sheet.column(header))
    if pa.types.is_floating(cells.type) or pa.types.is_duration(cells.type) or not len(cells):
        return None
    if np.isnan(numbers).all():
        return None
    has_codes = mask(pc.match_substring_regex(cells.cast(pa.large_string()), CODE)).any()
    most = MOST_LABELS if has_codes else MOST_NUMBERS
    known = ~np.isnan(numbers)
    if any(len(pd.unique(some)) > most for some in (numbers[known][: 2 * most], numbers[known])):
        return None
    names = read_names(sheet, header, required=False)
    values = np.full(len(names.labels) + 1, np.nan)  # The extra place takes the code -1.
    values[names.codes] = numbers
    spelt = [
        None if category_name(value) in (None, label) else label
        for label, value in zip([*names.labels.to_pylist(), None], values.tolist(), strict=True)
    ]
    return np.array(spelt, dtype=object)[names.codes]


def spelt_columns(context: pd.DataFrame) -> set[str]:
    """Name the columns of which some text was kept."""
    marked = (name for name in context if str(name).startswith(SPELT))
    return {str(name).removeprefix(SPELT) for name in marked if context[name].notna().any()}


def set_apart(context: pd.DataFrame, spelt: list[str]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the context proper, and the text of the columns ``spelt``."""
    texts = context.reindex(columns=[SPELT + name for name in spelt]).set_axis(spelt, axis=1)
    proper = context[[name for name in context if not str(name).startswith(SPELT)]]
    return proper, texts.astype("str") if spelt else None
