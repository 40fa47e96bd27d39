"""What is known about a scenario before the first probe."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray

from ...policies.common.errors import InputError
from ..arrays import Floats
from ..cells.names import alike_warning, read_names
from ..cells.numbers import NumberReader, blank_words
from ..cells.roles import resembled
from ..cells.spellings import SPELT, spelling_of
from ..cells.times import read_times
from ..formats.numerals import TRUTH, is_number
from ..formats.sheet import UNNAMED, Sheet, decoded, is_text, shown, try_cast
from ..keyed import Keyed
from ..options import ReadOptions

_MANY_NUMBERS = 20


def as_index(names: pa.Array) -> pd.Index:
    """Return names as a pandas index, without a copy."""
    return pd.Index(pd.array(names, dtype="str"), name=None, copy=False)


def read_context(sheet: Sheet, options: ReadOptions) -> Keyed:
    """Read a context table. Its columns become floats or text, in the order of their names."""
    key = sheet.find(options.scenario_column, "scenario", sheet.index, f"{UNNAMED}0")
    if key is None and any(resembled(header, ["scenario"]) for header in sheet.headers):
        raise sheet.absent("scenario", "Rename the column that names the scenarios.")
    ignored = {key, sheet.index, *sheet.sources, *map(sheet.find, options.ignore_columns)}
    headers = sorted(h for h in sheet.headers if h not in ignored and not h.startswith(UNNAMED))
    if not headers:
        raise InputError(f"{sheet.label} has no column but the scenario. Add what is known of it.")
    texts = [header for header in map(sheet.find, options.text_columns) if header in headers]
    rows, notes = features_of(sheet, headers, options, texts)
    side = keyed(sheet, key, rows, headers)
    if copies := len(rows) - len(side.rows):
        notes += (f"{sheet.label}: identical rows count once ({copies:,} left out).",)
    return replace(side, notes=(*side.notes, *notes))


def keyed(sheet: Sheet, key: str | None, rows: pd.DataFrame, compared: Sequence[Any]) -> Keyed:
    """Index a sheet's values by its column ``key``. Repeats must agree in ``compared``."""
    named = key is not None and not (sheet.numbered and key == sheet.index)
    if key is None:
        rows = rows.set_axis(rows.index.astype(str))
    else:
        names = read_names(sheet, key)
        rows = rows.set_axis(as_index(names.labels.take(names.codes)))
        if rows.index.has_duplicates:
            copies = rows[list(compared)].assign(**{"": names.codes}).duplicated().to_numpy()
            fault = "the scenario {} has an earlier row with other values. Keep one row for it."
            sheet.refuse(rows.index.duplicated() & ~copies, key, fault)
            rows = rows[~copies]
    return Keyed(sheet.label, rows, named, sheet.numbered, sheet.notes)


def features_of(
    sheet: Sheet, headers: Sequence[str], options: ReadOptions, texts: Collection[str | None] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Read columns as numbers where they are, and otherwise as categories; with any doubts.

    Numbers that serve as labels come with a second column, of their text. The columns ``texts``
    are free text, which stays just as it is.
    """
    strays = {h: None if h in texts else _strays(sheet, h, options) for h in headers}
    numbers = NumberReader(sheet, [header for header in headers if strays[header] == []], options)
    columns: dict[str, Floats | ExtensionArray] = {}
    notes = []
    for header in headers:
        kind = sheet.column(header).type
        if header in texts:
            whole = read_names(replace(sheet.only(header), exact=True), header, required=False)
            columns[header] = pd.array(whole.by_row(), dtype="str")
            continue
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            values = read_times(sheet, header, options)[0]
        elif strays[header] == []:
            values = numbers.read(header, truths=True)
            values = np.where(np.isinf(values), np.nan, values)
        else:
            names = read_names(sheet, header, required=False)
            columns[header] = pd.array(names.by_row(), dtype="str")
            if alike := alike_warning(f"values of {shown(header)}", names.labels):
                notes.append(alike)
            if words := strays[header]:
                notes.append(
                    f"{sheet.label}, column {shown(header)} is mostly numbers but holds "
                    f"{shown(words[0])}, so it was read as categories."
                )
            continue
        columns[header] = values
        if (spelling := spelling_of(sheet, header, values)) is not None:
            columns[SPELT + header] = pd.array(spelling, dtype="str")
    return pd.DataFrame(columns), tuple(notes)


def _strays(sheet: Sheet, header: str, options: ReadOptions) -> list[str] | None:
    """Return the few words in a column that are no numbers, or None for a column of categories.

    One with many numbers has none: reading it reports the stray word as an error.
    """
    kind = decoded(sheet.column(header)[:0]).type
    if not is_text(kind):
        return None if pa.types.is_time(kind) else []
    if sheet.exact:
        return None
    if try_cast(sheet.column(header), pa.float64()) is not None:
        return []
    blanks = blank_words(options)
    labels = read_names(sheet, header, required=False).labels.to_pylist()
    words = [word for word in labels if word.lower() not in blanks]
    if all(word.lower() in TRUTH for word in words):
        return []
    strays = [word for word in words if not _is_quantity(word)]
    numbers = len(words) - len(strays)
    if numbers >= max(_MANY_NUMBERS, 9 * len(strays)):
        return []
    return strays if numbers > len(strays) else None


def _is_quantity(word: str) -> bool:
    if word.lower().lstrip("+-") in ("inf", "infinity"):
        return True
    # Several dots make a date, a version or an address.
    return is_number(word) and (word.count(".") < 2 or "," in word)


def check_joinable(side: Keyed, log: Sheet, anonymous: bool, scenarios: pd.Index) -> None:
    """Refuse to take row numbers for names, unless they plainly are the log's."""
    if not side.named and not anonymous:
        if not side.numbered or (side.rows.index.get_indexer(scenarios) < 0).any():
            raise InputError(
                f"{side.label} has no column 'scenario', so its rows cannot be matched to the "
                "log's. Add one, with the same names."
            )
    elif anonymous and side.named and not log.numbered:
        raise InputError(
            f"{log.label} has no column 'scenario', so the rows of {side.label} cannot be matched "
            "to it. Add one, or name it with --scenario-column."
        )
    elif anonymous and not side.named and len(side.rows) != len(log):
        raise InputError(
            f"{side.label} has {len(side.rows):,} rows and the log has {len(log):,}. Without a "
            "column 'scenario' they are matched row by row, so add one to both."
        )
