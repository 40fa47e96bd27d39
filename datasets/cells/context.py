"""The columns of a context, read as numbers, categories or free text.

Some numbers serve as labels: 007 is not 7, nor is 1.10 the version 1.1. Learning reads them as
numbers, since an hour written 07 is one. Their spelling is kept beside them, to be shown.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.context import Feature, category_name
from ..arrays import Floats
from ..formats.columns import as_cell, decoded, is_date, is_text, mask, try_cast
from ..formats.numerals import INFINITIES, TRUTH, is_number
from ..formats.sheet import Sheet, shown
from ..options import ReadOptions
from .names import alike_warning, read_masked, read_names
from .numbers import NumberReader, blank_words
from .times import read_times

MOST_LABELS = 10_000
MOST_NUMBERS = 50  # A column with more distinct numbers is a quantity, unless they are codes.
CODE = r"^\s*(0\d+|\d{16,})\s*$"  # Padded with zeros, or too long for a float.

# While a log is read, the text of a column travels in the context under this prefix, which no
# user's header has.
SPELT = "\0"

_MANY_NUMBERS = 20
_MOST_STRAYS = 0.1


def features_of(
    sheet: Sheet, headers: Sequence[str], options: ReadOptions, texts: Collection[str | None] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """Read columns as numbers where they are, and otherwise as categories; with any warnings.

    Numbers that serve as labels come with a second column, of their text. The columns ``texts``
    are free text, which stays just as it is.
    """
    strays = {h: None if h in texts else _strays(sheet, h, options) for h in headers}
    numbers = NumberReader(sheet, [header for header in headers if strays[header] == []], options)
    columns, notes = dict[str, Any](), list[str]()
    for header in headers:
        if header in texts:
            columns[header] = read_texts(replace(sheet, exact=True), header)
        elif strays[header] == []:
            if is_date(sheet.kind(header)):
                values = read_times(sheet, header, options)[0]
            else:
                values = numbers.read(header, truths=True)
            columns[header] = values = np.where(np.isinf(values), np.nan, values)
            if (spelling := _spelling_of(sheet, header, values)) is not None:
                columns[SPELT + header] = pd.array(spelling, dtype="str")
        else:
            names = read_masked(sheet, header, required=False, column=header)
            columns[header] = pd.array(names.by_row(), dtype="str")
            notes += alike_warning(f"values of {shown(header)}", names.labels)
            if words := strays[header]:
                notes.append(
                    f"{sheet.label}, column {shown(header)} is mostly numbers but holds "
                    f"{shown(words[0])}, so it was read as categories."
                )
    return pd.DataFrame(columns), notes


def read_texts(sheet: Sheet, header: str) -> ExtensionArray:
    """Return a column as text for pandas."""
    return pd.array(read_masked(sheet, header, False, column=header).by_row(), dtype="str")


def _strays(sheet: Sheet, header: str, options: ReadOptions) -> list[str] | None:
    """Return the few words in a column that are no numbers, or None for a column of categories.

    One with many numbers has none: reading it reports the stray word as an error.
    """
    kind = sheet.kind(header)
    if not is_text(kind):
        return None if pa.types.is_time(kind) else []
    if sheet.exact:
        return None
    if try_cast(sheet.column(header), pa.float64()) is not None:
        return []
    blanks = blank_words(options)
    words = [word for word in read_names(sheet, header, False).words if word.lower() not in blanks]
    if all(word.lower() in TRUTH for word in words):
        return []
    strays = [word for word in words if not _is_quantity(word)]
    numbers = len(words) - len(strays)
    if numbers >= max(_MANY_NUMBERS, 9 * len(strays)):
        return []
    return strays if numbers > len(strays) else None


def _is_quantity(word: str) -> bool:
    # Several dots make a date, a version or an address.
    return word.lower() in INFINITIES or (is_number(word) and (word.count(".") < 2 or "," in word))


def _spelling_of(sheet: Sheet, header: str, numbers: Floats) -> NDArray[Any] | None:
    """Return the cells that ``numbers`` would show otherwise, with None for the rest.

    A column of quantities gives None as a whole.
    """
    kind, known = sheet.kind(header), ~np.isnan(numbers)
    if pa.types.is_floating(kind) or pa.types.is_duration(kind) or not known.any():
        return None
    texts = decoded(sheet.column(header)).cast(pa.large_string())
    most = MOST_LABELS if mask(pc.match_substring_regex(texts, CODE)).any() else MOST_NUMBERS
    if any(len(pd.unique(some)) > most for some in (numbers[known][: 2 * most], numbers[known])):
        return None
    names = read_names(sheet, header, required=False)
    values = np.full(len(names.labels) + 1, np.nan)  # The extra place takes the code -1.
    values[names.codes] = numbers
    spelt = [
        None if category_name(value) in (None, label) else label
        for label, value in zip([*names.words, None], values.tolist(), strict=True)
    ]
    return np.array(spelt, dtype=object)[names.codes]


def of_one_kind(name: str, values: Sequence[Any]) -> tuple[pa.Array, list[str]]:
    """Read values of mixed types as a policy would, and warn of any that were left out.

    They are numbers if some came as numbers, and nearly all can be read as such.
    """
    texts = [category_name(value) for value in values]
    if any(isinstance(v, int | float) and text for v, text in zip(values, texts, strict=True)):
        numbers, strays, feature = list[float | None](), [], Feature(name)
        for value in values:
            try:
                numbers.append(feature.encode(value))
            except InputError:
                numbers.append(None)
                strays.append(str(value))
        if len(strays) <= _MOST_STRAYS * (len(texts) - texts.count(None)):
            return pa.array(numbers, pa.float64(), from_pandas=True), [
                f"The context {shown(name)} holds numbers, so {counted(len(strays), 'value')} "
                f"such as {shown(stray)} became blank."
                for stray in strays[:1]
            ]
    return pa.array([text and as_cell(text) for text in texts], pa.large_string()), []
