"""Regrouping the rows of a log by ranges of scenario names, in bounded memory.

Where the chunks of a log are in the order of those names, a range is read straight from them.
Otherwise their rows are first sorted into scratch files.
"""

import pickle
import shutil
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ..arrays import Bools, Ints
from ..cells.names import name_key, precedes, read_masked
from ..formats.columns import decoded
from ..formats.sheet import Sheet, shown
from ..progress import Mapper, mapped

SAMPLES_A_CHUNK = 64

Source = Callable[[], Sheet]


class Span(NamedTuple):
    """The names from ``low`` up to, and without, any ``high``."""

    low: str
    high: str | None

    def holds(self, names: pa.Array) -> Bools:
        """Return which of some names lie within it."""
        low, high = (pa.scalar(end, names.type) for end in self)
        return ~precedes(names, low) & (precedes(names, high) if high.is_valid else True)


class Survey(NamedTuple):
    """A chunk, its column of scenario names, and those at even steps from the first to the last."""

    read: Source
    column: str
    names: Sequence[str]


def partition(surveys: Sequence[Survey], mapper: Mapper) -> dict[Span, list[Source]]:
    """Return ranges of names, in their order, each with the sources that give all its rows."""
    ends = [(name_key(survey.names[0]), name_key(survey.names[-1])) for survey in surveys]
    if any(before[1] > after[0] for before, after in pairwise(sorted(ends))):
        return _through_scratch(surveys, mapper)
    return {
        span: [
            partial(_read_span, survey, span)
            for survey, (first, last) in zip(surveys, ends, strict=True)
            if name_key(span.low) <= last and (span.high is None or first < name_key(span.high))
        ]
        for span in _spans(name for (_, name), _ in sorted(ends)[1:])
    }


def _spans(cuts: Iterable[str]) -> list[Span]:
    ordered = sorted(set(cuts), key=name_key)
    return list(map(Span, ["", *ordered], [*ordered, None]))


def _read_span(survey: Survey, span: Span) -> Sheet:
    sheet = survey.read()
    names = read_masked(sheet, survey.column)
    inside = span.holds(names.labels)
    return sheet if inside.all() else sheet.take(np.flatnonzero(inside[names.codes]))


class _Scratch:
    """A folder that is removed when the process that made it has no more use for it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="probewise-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def _through_scratch(surveys: Sequence[Survey], mapper: Mapper) -> dict[Span, list[Source]]:
    """Cut the names into spans of about half a chunk, and sort every chunk's rows into them."""
    sample = sorted((name for survey in surveys for name in survey.names), key=name_key)
    spans, scratch = _spans(sample[:: SAMPLES_A_CHUNK // 2][1:]), _Scratch()
    jobs = [(survey, scratch.path / str(number)) for number, survey in enumerate(surveys)]
    written = mapped("Sorting the log", partial(_write_pieces, spans), jobs, mapper)
    sources: dict[Span, list[Source]] = {span: [] for span in spans}
    for (_, path), offsets in zip(jobs, written, strict=True):
        for span, offset in offsets.items():
            sources[span].append(partial(_read_piece, scratch, path, offset))
    return sources


def _write_pieces(spans: Sequence[Span], job: tuple[Survey, Path]) -> dict[Span, int]:
    """Write a sheet for each span that a chunk reaches, and return where each begins."""
    survey, path = job
    if not path.parent.is_dir():
        raise InputError(
            "The log is not sorted by scenario, and a worker cannot reach "
            f"{shown(str(path.parent))} to sort it. Set TMPDIR to a folder that all workers share, "
            "or ingest the log first."
        )
    sheet = survey.read()
    names = read_masked(sheet, survey.column)
    lows = (name_key(span.low) for span in spans[1:])
    starts = [bisect_left(names.labels, low, key=lambda n: name_key(n.as_py())) for low in lows]
    targets = np.searchsorted(starts, names.codes, side="right")
    order = np.argsort(targets, kind="stable")  # Stable, for --repeats first and last.
    reached, firsts = np.unique(targets[order], return_index=True)
    # Contiguous, and without dictionaries, of which every piece would have a copy.
    plain = {header: decoded(sheet.column(header)).combine_chunks() for header in sheet.cells}
    sheet, offsets = replace(sheet, cells=plain), {}
    with path.open("wb") as file:
        for target, rows in zip(reached, np.split(order, firsts[1:]), strict=True):
            offsets[spans[target]] = file.tell()
            pickle.dump(replace(sheet.take(rows), line=partial(_line, survey.read, rows)), file)
    return offsets


def _line(read: Source, rows: Ints, row: int) -> str:
    return read().line(int(rows[row]))


def _read_piece(scratch: _Scratch, path: Path, offset: int) -> Sheet:
    """Return what ``_write_pieces`` wrote. ``scratch``, which is private, keeps the file alive."""
    with path.open("rb") as file:
        file.seek(offset)
        piece: Sheet = pickle.load(file)
    return piece
