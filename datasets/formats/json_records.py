"""JSON Lines, and JSON that holds a list of records."""

import json
import re
from collections.abc import Collection
from typing import Any

from ...policies.common.errors import InputError
from .in_memory import read_records
from .sheet import Sheet

_SHAPE = 'Give a list of objects, or one object a line, such as {"scenario": 1, "box": "a", ...}.'


def looks_like_json(content: bytes) -> bool:
    """Whether text begins as an object or as a list of objects."""
    return re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\]\s*$', content) is not None


def read_json(label: str, content: bytes, wanted: Collection[str]) -> Sheet:
    """Read either kind of file, whatever its name ends in."""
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
