"""Rows that are mappings, from JSON or from Python, and the values nested inside them.

A dotted name, such as provider.id or choices.0.text, reaches a nested value.
"""

import ast
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from .columns import as_cell
from .limits import check_cells, check_memory, check_width
from .sheet import Sheet, first_spellings, shown, tidy

_BYTES_OF_A_MEMBER = 120  # At the peak of reading, beside three copies of its text.
_SHAPE = 'Give a list of objects, or one object a line, such as {"scenario": 1, "box": "a", ...}.'


def looks_like_json(content: bytes) -> bool:
    """Whether text begins as an object or as a list of objects."""
    return re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\]\s*$', content) is not None


def read_json(label: str, content: bytes, wanted: Collection[str]) -> Sheet:
    """Read either kind of file, whatever its name ends in."""
    check_memory(label, 3 * len(content) + _BYTES_OF_A_MEMBER * content.count(b'":'))
    lines, documents = json_values(label, content.decode())
    whole = _records_within(documents[0]) if len(documents) == 1 else None
    records = documents if whole is None else whole

    def line(row: int) -> str:
        return f"{label}, line {lines[row]}" if whole is None else f"{label}, record {row + 1}"

    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(f"{line(row)} is not an object. {_SHAPE}")
    return read_records(label, records, line, wanted)


def json_values(label: str, text: str) -> tuple[list[int], list[Any]]:
    """Return the values that follow one another in the text, and the line on which each begins."""
    if "\n" not in text:
        text = text.replace("\r", "\n")
    decode, next_value = json.JSONDecoder().raw_decode, re.compile(r"\S").search
    lines: list[int] = []
    documents: list[Any] = []
    line, counted_to, position = 1, 0, 0
    while found := next_value(text, position):
        line += text.count("\n", counted_to, found.start())
        counted_to = found.start()
        try:
            document, position = decode(text, found.start())
        except json.JSONDecodeError as error:
            # A line that is cut short shows only where the next one begins.
            place = f"line {line}" if documents else f"line {error.lineno}, column {error.colno}"
            raise InputError(
                f"{label}, {place} is not valid JSON ({error.msg}). Correct it, or remove it."
            ) from error
        except RecursionError as error:
            raise InputError(
                f"{label}, line {line} cannot be read as JSON: it is nested past the limit of "
                "Python's parser, so it is likely damaged or not a log."
            ) from error
        except ValueError as error:
            raise InputError(f"{label}, line {line} cannot be read as JSON. {_SHAPE}") from error
        lines.append(line)
        documents.append(document)
    return lines, documents


def _records_within(document: Any) -> list[Any] | None:
    """Return the records of a list, of an object that wraps one, or of an object of columns."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        return None
    lists = [value for value in document.values() if isinstance(value, list) and value]
    tables = [value for value in lists if isinstance(value[0], dict)]
    if len(tables) == 1:
        return tables[0]
    if len(lists) == len(document) and len(set(map(len, lists))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]
    return None


def read_records(
    label: str,
    records: Sequence[Mapping[Any, Any]],
    line: Callable[[int], str],
    wanted: Collection[str],
    exact: bool = False,
) -> Sheet:
    """Read one mapping a row. A key that a row lacks is a blank."""
    seen = dict.fromkeys(chain.from_iterable(records))
    keys = {key: as_cell(str(key) if exact else tidy(str(key))) for key in seen}
    check_width(label, len(keys))
    check_cells(label, len(keys) * len(records))
    spelling = first_spellings(keys.values(), wanted)
    columns: dict[str, list[Any]] = {}
    for key, name in keys.items():
        values = [record.get(key) for record in records]
        for row, earlier in enumerate(columns.get(spelling[name], ())):
            if earlier is not None and values[row] is not None:
                raise InputError(f"{line(row)} has the key {shown(name)} twice. Keep one.")
            values[row] = values[row] if earlier is None else earlier
        columns[spelling[name]] = values
    return Sheet(label, columns, line, exact)


def splits(name: str, mark: str = ".") -> list[tuple[str, str]]:
    """Return each head of a name with its rest, longest first: a key may hold the mark itself."""
    steps = name.split(mark)
    return [(mark.join(steps[:n]), mark.join(steps[n:])) for n in range(len(steps), 0, -1)]


def inside(cells: Any, path: str) -> Any:
    """Return the values at a path within each cell of a column, or None if no cell has it."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        if not path or (cells.type == pa.null() and "/" not in path):  # It may not have been read.
            return cells
        if pa.types.is_struct(cells.type):
            for head, rest in splits(path):
                if (field := cells.type.get_field_index(head)) >= 0:
                    return inside(pc.struct_field(cells, field), rest)
            return None
        cells = cells.to_pylist(maps_as_pydicts="lossy")
    found = [within(value, path) for value in cells]
    return found if any(value is not None for value in found) else None


def within(value: Any, path: str) -> Any:
    """Follow a path through objects, lists and JSON that is kept as text; None where it ends."""
    while path:
        value = parsed(value) if isinstance(value, str) else value
        step, _, rest = path.partition(".")
        if isinstance(value, Mapping):
            if step not in value:
                step, rest = next((s for s in splits(path) if s[0] in value), (step, ""))
            value = value.get(step)
        elif isinstance(value, list | tuple | np.ndarray) and step.isdecimal() and len(step) < 10:
            value = value[int(step)] if int(step) < len(value) else None
        else:
            return None
        path = rest
    return value


def leaves(value: Any, path: str, depth: int = 4) -> Iterator[tuple[str, Any]]:
    """Yield the plain values inside a cell, with dotted names. A list gives its first alone."""
    value = parsed(value) if isinstance(value, str) else value
    if not isinstance(value, dict | list):
        yield path, value
    elif depth:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from leaves(inner, f"{path}.{key}", depth - 1)


def parsed(text: str) -> Any:
    """Return the object or list that a text spells, as JSON or as pandas saves it, or the text."""
    if start := re.match(r"\s*[\[{]+(')?", text):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(text) if start[1] else json.loads(text)
    return text
