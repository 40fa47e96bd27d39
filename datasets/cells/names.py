"""Names of scenarios, boxes and groups: always text, whatever type the file gave them."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...policies.common.credentials import HINTS, masked
from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..formats.columns import decoded, is_text, mask
from ..formats.sheet import Sheet, shown, tidy

Codes = NDArray[np.int32]

_MOST_COMPARED = 10_000


@dataclass(frozen=True, eq=False)
class Names:
    """A column as its distinct ``labels``, sorted by ``name_key``, and each row's place there.

    The code of a blank cell is -1.
    """

    labels: pa.Array
    codes: Codes

    @cached_property
    def words(self) -> list[str]:
        """The labels, for Python."""
        return list(self.labels.to_pylist())

    def by_row(self) -> NDArray[Any]:
        """Return each row's name, or None."""
        return np.array([*self.words, None], dtype=object)[self.codes]


def read_names(sheet: Sheet, header: str, required: bool = True) -> Names:
    """Read a column of names. Words such as NA stay as typed, and only an empty cell is blank."""
    try:
        names = _encode(sheet.column(header), sheet.exact)
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(
            f"{sheet.label}, column {shown(header)} holds {sheet.column(header).type}, which "
            "cannot be read as names. Save it as text."
        ) from error
    if required:
        sheet.refuse(names.codes < 0, header, "the name is blank. Fill it in, or remove the row.")
    return names


def read_masked(sheet: Sheet, header: str, required: bool = True, column: str = "") -> Names:
    """Read names that may be written out, with passwords and tokens masked as in a live log.

    Give the ``column`` of a context, since all of one that is named as a secret is masked.
    """
    names = read_names(sheet, header, required)
    if pa.types.is_primitive(sheet.column(header).type):
        return names
    hints = HINTS if masked("text", column) == "text" else ""
    if (labels := _rewritten(names.labels, hints, partial(masked, column=column))) is names.labels:
        return names
    cells = pa.DictionaryArray.from_arrays(names.codes, labels, mask=names.codes < 0)
    return _encode(pa.chunked_array([cells]), exact=True)


def as_index(names: pa.Array) -> pd.Index:
    """Return names as a pandas index, without a copy."""
    return pd.Index(pd.array(names, dtype="str"), name=None, copy=False)


def name_key(name: str) -> tuple[int, str]:
    """Sort short names first, which puts 9 before 10 whether they came as numbers or as text."""
    return len(name), name


def made_distinct(names: Sequence[str], times: Floats | None) -> list[str]:
    """Tell each later use of a name apart by its time, which holds when older ones are deleted."""
    taken, seen, copies, distinct = set(names), set(), Counter[str](), []
    for place, name in enumerate(names):
        if name in seen:
            name = stem = name if times is None else f"{name}@{times[place]:.0f}"
            while name in taken:
                copies[stem] += 1
                name = f"{stem}#{copies[stem] + 1}"
            taken.add(name)
        seen.add(name)
        distinct.append(name)
    return distinct


def precedes(labels: pa.Array, others: pa.Array | pa.Scalar) -> Bools:
    """Whether each label sorts before its counterpart, or before one name, by ``name_key``."""
    length, other_length = pc.utf8_length(labels), pc.utf8_length(others)
    tied = pc.and_(pc.equal(length, other_length), pc.less(labels, others))
    return mask(pc.or_(pc.less(length, other_length), tied))


def alike(names: Collection[object]) -> tuple[str, str] | None:
    """Return two names that differ only in case, spacing or a full stop, unless there are many."""
    seen: dict[str, str] = {}
    for name in sorted(map(str, names)) if len(names) <= _MOST_COMPARED else ():
        key = " ".join(unicodedata.normalize("NFKC", name).split()).strip(".").casefold()
        if seen.setdefault(key, name) != name:
            return seen[key], name
    return None


def alike_warning(things: str, names: Collection[object]) -> Iterator[str]:
    """Yield a warning if there are two such names."""
    if pair := " and ".join(map(shown, alike(names) or ())):
        yield f"{pair} are taken as different {things}. If they are one, spell them alike."


def _encode(cells: pa.ChunkedArray, exact: bool) -> Names:
    if isinstance(cells.type, pa.BaseExtensionType):
        texts = [None if value is None else str(value) for value in cells.to_pandas()]
        cells = pa.chunked_array([texts], pa.string())
    if not pa.types.is_dictionary(cells.type):
        cells = decoded(cells)
        if _all_distinct_in_order(cells):  # As in most wide files, which then need no hashing.
            labels = _as_text(cells.combine_chunks())
            if exact or _tidied(labels) is labels:
                return Names(labels, np.arange(len(cells), dtype=np.int32))
        cells = (cells.cast(pa.string()) if cells.type == pa.null() else cells).dictionary_encode()
    else:
        cells = cells.unify_dictionaries()
    if not len(cells):
        return Names(pa.array([], pa.large_string()), np.empty(0, np.int32))
    values = cells.chunk(0).dictionary
    codes = np.concatenate([c.indices.cast(pa.int32()).fill_null(-1) for c in cells.chunks])
    labels = _as_text(values) if exact else _tidied(_as_text(values))
    used = np.zeros(len(labels) + 1, np.bool_)  # The extra place takes the code -1.
    used[codes] = True
    distinct = labels.filter(used[:-1] & mask(pc.not_equal(labels, ""))).unique()
    keys = pa.table({"length": pc.utf8_length(distinct), "text": distinct})
    distinct = keys.sort_by([("length", "ascending"), ("text", "ascending")])[
        "text"
    ].combine_chunks()
    places = np.append(pc.index_in(labels, distinct).fill_null(-1), np.int32(-1))
    return Names(distinct, places[codes])


def _all_distinct_in_order(cells: pa.ChunkedArray) -> bool:
    if cells.null_count or not len(cells):
        return False
    if pa.types.is_integer(cells.type):
        numbers = cells.to_numpy()
        return bool(numbers[0] >= 0 and (numbers[:-1] < numbers[1:]).all())
    if not is_text(cells.type) or not cells[0].as_py():
        return False
    return all(precedes(some[:-1], some[1:]).all() for some in (cells[:100], cells))


def _as_text(values: pa.Array) -> pa.Array:
    """Spell each value on its own, so that a name does not depend on the rest of its column."""
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        spelt = [None if n != n else str(int(n)) if n.is_integer() else str(n) for n in numbers]
        return pa.array(spelt, pa.large_string())
    text = values.cast(pa.large_string())
    if pa.types.is_timestamp(values.type):
        text = pc.replace_substring_regex(text, r"( 00:00:00)?(\.0+)?$", "", max_replacements=1)
    return text


def _tidied(labels: pa.Array) -> pa.Array:
    return _rewritten(labels, r"^ | $|[^ -~]", tidy)


def _rewritten(labels: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """Apply a Python function only to the few labels that match a pattern."""
    doubtful = mask(pc.match_substring_regex(labels, pattern))
    if not doubtful.any():
        return labels
    fixed = pa.array(map(change, labels.filter(doubtful).to_pylist()), labels.type)
    return pc.replace_with_mask(labels, pa.array(doubtful), fixed)
