"""Values inside other values, reached by a dotted name such as provider.id or choices.0.text."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .sheet import header_key


def composite(wanted: Collection[str], mark: str) -> list[str]:
    """Return the wanted names that hold a mark, once each and as the user spelt them."""
    marked = sorted((name for name in wanted if mark in name), key=lambda n: n != header_key(n))
    return sorted({header_key(name): name for name in marked}.values())


def paths(headers: Iterable[str], wanted: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Yield each dotted name that is no header, the header that begins it, and the rest of it."""
    names = composite(wanted, ".")
    by_key = {header_key(header): header for header in headers} if names else {}
    for name in (name for name in names if header_key(name) not in by_key):
        for head, rest in splits(name):
            if rest and header_key(head) in by_key:
                yield name, by_key[header_key(head)], rest
                break


def splits(name: str, mark: str = ".") -> list[tuple[str, str]]:
    """Return each head of a name with its rest, longest first: a key may hold the mark itself."""
    steps = name.split(mark)
    return [(mark.join(steps[:n]), mark.join(steps[n:])) for n in range(len(steps), 0, -1)]


def reached(
    headers: Iterable[str], values_of: Callable[[str], Iterable[Any]], wanted: Collection[str]
) -> Iterator[tuple[str, str, list[Any]]]:
    """Yield each dotted name that some row has, the header that it lies in, and its values."""
    for name, header, path in paths(headers, wanted):
        values = [within(value, path) for value in values_of(header)]
        if any(value is not None for value in values):
            yield name, header, values


def within(value: Any, path: str) -> Any:
    """Follow a path through objects, lists and JSON that is kept as text; None where it ends."""
    while path:
        if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
            try:
                value = json.loads(value)
            except (ValueError, RecursionError):
                return None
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
