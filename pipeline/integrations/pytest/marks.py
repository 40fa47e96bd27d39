"""The marks with which other plug-ins make one test run after another."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate

import pytest

_ORDERING = {"order", "dependency", "run", "depends", "incremental"}


def honouring_marks(
    order: Sequence[int], items: Sequence[pytest.Item], config: pytest.Config
) -> list[int]:
    """Change a wanted order of the items so that it breaks no mark which their own order meets.

    No test passes one whose mark reaches beyond its file. Other marks may name a test that has
    none, so the files with such marks keep their whole order.
    """
    with suppress(ValueError):  # The setting is unknown without pytest-dependency.
        if config.getini("automark_dependency"):
            return sorted(order)
    prefix = config.getoption("order_marker_prefix", None) or ()
    by_file = config.getoption("order_scope", None) in ("module", "class")

    def reach(marks: Iterable[pytest.Mark]) -> set[bool]:
        binding = (mark for mark in marks if mark.name in _ORDERING or mark.name.startswith(prefix))
        return {_reaches_far(mark, by_file) for mark in binding}

    inherited = cache(lambda parent: reach(parent.iter_markers()))  # Most tests have no own mark.
    reaches = [reach(i.iter_markers()) if i.own_markers else inherited(i.parent) for i in items]
    if not any(reaches):
        return list(order)
    fixed = [True in own for own in reaches]
    files = {item.path for item, own in zip(items, reaches, strict=True) if False in own}
    chain = [n for n, item in enumerate(items) if item.path in files and not fixed[n]]
    # A test of the chain takes along all that precede it there.
    turns = {n: turn for turn, n in enumerate(order)}
    turns |= zip(chain[::-1], accumulate((turns[n] for n in chain[::-1]), min), strict=True)
    fixed_so_far = list(accumulate(fixed))
    return sorted(order, key=lambda n: (fixed_so_far[n], not fixed[n], turns[n], n))


def _reaches_far(mark: pytest.Mark, by_file: bool) -> bool:
    """Whether a mark places its test among those of other files, which may have no marks."""
    if mark.name in ("dependency", "incremental"):
        return False  # These bind only tests that have the same mark.
    is_numbered = bool(mark.args or not mark.kwargs or mark.kwargs.keys() & {"index", "order"})
    return (is_numbered and not by_file) or ".py" in str(mark.kwargs) or mark.name == "depends"
