"""A log in parts that each hold whole scenarios, for work in bounded memory.

The files are cut into chunks that fit in memory, and a part is a range of scenario names. Where the
chunks are in the order of those names, a part is read straight from them. Otherwise their rows are
first partitioned by range into scratch files.
"""

import shutil
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ..arrays import Bools
from ..cells.context import SPELT
from ..cells.names import name_key, precedes, read_masked
from ..cells.roles import IN_SOME_FILES, wanted_by
from ..declared import LogMetadata, common_metadata
from ..formats.files import File
from ..formats.limits import check_boxes, check_width
from ..formats.parquet import shape
from ..formats.sheet import Sheet, decoded, keys_of, shown, stack
from ..loading import issue, load_file
from ..options import ReadOptions
from ..progress import Mapper, mapped
from .assembly import Reader, Reading
from .layout import Layout
from .scenarios import ScenarioTable
from .summary import LogSummary

CHUNK_ROWS = 1 << 20  # Also the size of the row groups that Arrow writes.
_CHUNK_CELLS = 1 << 23
_GROUP_CELLS = 1 << 26  # A row group is decoded from its start, so only a huge one is cut.
_MOST_CUTS = 16
_BYTES_A_ROW = 32  # A rough size for text, which cannot be counted without reading it.
_SAMPLES_A_CHUNK = 64

_Span = tuple[str, str | None]  # The names from the first up to, and without, any second.
_Sources = list[Callable[[], Sheet]]  # Together they give the rows of one part.


@dataclass(frozen=True)
class LogPart:
    """Some whole scenarios of a log. It can be sent to another process.

    Attributes:
        read: Returns the scenarios, with the boxes and the warnings of the whole log.
        weighted: Whether some weight in the whole log is not 1.
    """

    read: Callable[[], ScenarioTable]
    weighted: bool


@dataclass(frozen=True)
class Chunk:
    """Some files, or ranges of their rows. It may hold only part of a scenario."""

    segments: list[tuple[File, range | None]]
    options: ReadOptions

    def read(self, only: frozenset[str] | None = None) -> Sheet:
        """Read the cells. With ``only``, other columns than these may be left blank."""
        wanted = wanted_by(self.options)
        sheets = [load_file(file, wanted, self.options, rows, only) for file, rows in self.segments]
        return stack(self.segments[0][0].label, sheets, wanted)


def chunks_of(files: Sequence[File], options: ReadOptions) -> list[Chunk]:
    """Cover the files, in their order."""
    chunks, room, syntax = list[Chunk](), 0.0, options.without_side_tables()
    for file in files:
        for rows, size in _segments(file):
            if size > room or not chunks:
                chunks.append(Chunk([], syntax))
                room = 1.0
            room -= size
            own = chunks[-1].segments
            if rows and own and own[-1][0] == file and (last := own[-1][1]) and rows.start:
                own[-1] = file, range(last.start, rows.stop)
            else:
                own.append((file, rows))
    return chunks


def _segments(file: File) -> Iterator[tuple[range | None, float]]:
    """Yield what can be read at once, and the share of a chunk that it fills."""
    if not file.is_parquet():
        yield None, file.path.stat().st_size / (_BYTES_A_ROW * CHUNK_ROWS)
        return
    groups, width = shape(file.label, file.path)
    for group in groups:
        step = max(min(max(CHUNK_ROWS, len(group) // _MOST_CUTS), _GROUP_CELLS // max(width, 1)), 1)
        for rows in (group[start : start + step] for start in range(0, len(group), step)):
            yield rows, max(len(rows) / CHUNK_ROWS, len(rows) * width / _CHUNK_CELLS)


class _Survey(NamedTuple):
    """A chunk's size, and its scenario names at even steps from the first to the last."""

    chunk: Chunk
    rows: int
    metadata: LogMetadata
    column: str = ""
    names: Sequence[str] = ()


def split_log(chunks: Sequence[Chunk], reader: Reader, mapper: Mapper) -> list[LogPart]:
    """Check every row of a log, issue its warnings, and return its parts."""
    layout = reader.layout
    surveys = mapped("Surveying the log", partial(_survey, layout), chunks, mapper)
    surveys = [survey for survey in surveys if survey.rows]
    common_metadata(reader.label, [survey.metadata for survey in surveys])
    if layout.anonymous:
        starts = accumulate((survey.rows for survey in surveys), initial=0)
        parts = [_Part([s.chunk.read], reader, at) for s, at in zip(surveys, starts, strict=False)]
    else:
        sources = _in_place(surveys) or _partitioned(surveys, mapper)
        parts = [_Part(own, _narrowed(reader, span)) for span, own in sources.items() if own]
    summaries, forms = zip(*mapped("Checking the log", _Part.check, parts, mapper), strict=True)
    if uneven := set.union(*forms) - set.intersection(*forms):
        raise InputError(
            f"{reader.label}: only some of its files have {min(uneven)}. Give all of them the same "
            "columns, or move the others away."
        )
    whole = LogSummary.of(summaries)
    if layout.is_wide:
        check_width(reader.label, len(whole.boxes), spare=0)
    else:
        check_boxes(reader.label, len(whole.boxes), layout.roles["box"])
    reader.conclude(whole)
    whole.refuse_ambiguities(reader.label)
    issue(whole.notes)
    sizes = [summary.kept(reader.missing(whole), len(whole.boxes)) for summary in summaries]
    return [
        LogPart(partial(part.read, whole, end - size), whole.counts["weighted"] > 0)
        for part, size, end in zip(parts, sizes, accumulate(sizes), strict=True)
        if size
    ]


@dataclass(frozen=True, eq=False)
class _Part:
    sources: _Sources
    reader: Reader
    first_place: int = 0

    def _draft(self, boxes: tuple[str, ...] | None = None) -> Reading:
        pa.default_memory_pool().release_unused()  # What the part before this one left.
        label, wanted = self.reader.label, wanted_by(self.reader.options)
        return self.reader.draft(stack(label, [read() for read in self.sources], wanted), boxes)

    def check(self) -> tuple[LogSummary, set[str]]:
        """Return the part's summary, and what it has that all parts must have alike."""
        draft = self._draft()
        form = {f"the column {role!r}" for role in draft.layout.roles if role not in IN_SOME_FILES}
        if draft.table.dated:
            form.add("times that are dates")
        if draft.table.context is not None:
            kinds = draft.table.context.dtypes.items()
            form |= {f"{kind} for {n!r}" for n, kind in kinds if not str(n).startswith(SPELT)}
        return draft.summary, form

    def read(self, whole: LogSummary, first_row: int) -> ScenarioTable:
        draft = self._draft(tuple(sorted(whole.boxes)))
        pa.default_memory_pool().release_unused()
        table = self.reader.finish(draft, whole, first_row)
        places = None if table.places is None else table.places + self.first_place
        return replace(table, places=places)


def _survey(layout: Layout, chunk: Chunk) -> _Survey:
    """Read only the names. The chunk must have the columns that the first one has."""
    header = layout.roles.get("scenario")
    sheet = chunk.read(only=keys_of([header]))
    for role, name in layout.roles.items() if len(sheet) else ():
        if role not in IN_SOME_FILES:
            sheet.require(name, "Other files of the log have it. Add it, or move the file away.")
    if layout.anonymous or not len(sheet):
        return _Survey(chunk, len(sheet), sheet.metadata)
    names = read_masked(sheet, column := str(sheet.find(header)))
    steps = np.linspace(0, len(sheet) - 1, _SAMPLES_A_CHUNK).astype(np.int64)
    sample = names.labels.take(np.sort(names.codes)[steps]).to_pylist()
    return _Survey(chunk, len(sheet), sheet.metadata, column, sample)


def _spans(cuts: Iterable[str]) -> list[_Span]:
    ordered = sorted(set(cuts), key=name_key)
    return list(zip(["", *ordered], [*ordered, None], strict=True))


def _within(names: pa.Array, span: _Span) -> Bools:
    low, high = (pa.scalar(end, names.type) for end in span)
    return ~precedes(names, low) & (precedes(names, high) if high.is_valid else True)


def _narrowed(reader: Reader, span: _Span) -> Reader:
    """Give a part only its own rows of the side tables."""
    sides = dict(reader.sides)
    for what, side in reader.keyed.items():
        sides[what] = replace(side, rows=side.rows[_within(pa.array(side.rows.index), span)])
    return replace(reader, sides=sides)


def _in_place(surveys: Sequence[_Survey]) -> dict[_Span, _Sources] | None:
    """Return the sources of each span, if chunks overlap in no more than their end scenarios."""
    ends = [(name_key(survey.names[0]), name_key(survey.names[-1])) for survey in surveys]
    ordered = sorted(ends)
    if any(before[1] > after[0] for before, after in pairwise(ordered)):
        return None
    return {
        (low, high): [
            partial(_read_span, survey, (low, high))
            for survey, (first, last) in zip(surveys, ends, strict=True)
            if name_key(low) <= last and (high is None or first < name_key(high))
        ]
        for low, high in _spans(name for (_, name), _ in ordered[1:])
    }


def _read_span(survey: _Survey, span: _Span) -> Sheet:
    sheet = survey.chunk.read()
    names = read_masked(sheet, survey.column)
    inside = _within(names.labels, span)
    return sheet if inside.all() else sheet.take(np.flatnonzero(inside[names.codes]))


class _Scratch:
    """A folder that is removed when the process that made it has no more use for it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="probewise-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def _partitioned(surveys: Sequence[_Survey], mapper: Mapper) -> dict[_Span, _Sources]:
    """Cut the names into spans of about half a chunk, and sort every chunk's rows into them."""
    sample = sorted((name_key(name), survey.rows) for survey in surveys for name in survey.names)
    ranks = np.cumsum([rows for _, rows in sample])
    steps = np.searchsorted(ranks, np.linspace(0, ranks[-1], 2 * len(surveys) + 1)[1:-1])
    spans, scratch = _spans(sample[step][0][1] for step in steps), _Scratch()
    jobs = [(survey, scratch.path / f"{number}.arrow") for number, survey in enumerate(surveys)]
    written = mapped("Sorting the log", partial(_write_batches, spans), jobs, mapper)
    sources: dict[_Span, _Sources] = {span: [] for span in spans}
    for (survey, path), (reached, form) in zip(jobs, written, strict=True):
        for batch, span in enumerate(reached):
            sources[span].append(partial(_read_batch, survey.chunk, form, scratch, path, batch))
    return sources


def _write_batches(spans: Sequence[_Span], job: tuple[_Survey, Path]) -> tuple[list[_Span], Sheet]:
    """Write a batch for each span that a chunk reaches; return those, and the sheet's form."""
    survey, path = job
    if not path.parent.is_dir():
        raise InputError(
            "The log is not sorted by scenario, and a worker cannot reach "
            f"{shown(str(path.parent))} to sort it. Set TMPDIR to a folder that all workers share, "
            "or ingest the log first."
        )
    sheet = survey.chunk.read()
    names = read_masked(sheet, survey.column)
    lows = (name_key(low) for low, _ in spans[1:])
    starts = [bisect_left(names.labels, low, key=lambda n: name_key(n.as_py())) for low in lows]
    targets = np.searchsorted(starts, names.codes, side="right")
    order = np.argsort(targets, kind="stable")  # Stable, for --repeats first and last.
    reached, firsts = np.unique(targets[order], return_index=True)
    # Contiguous and without dictionaries, which batches cannot each have.
    columns = [np.arange(len(sheet)), *map(decoded, sheet.cells.columns)]
    plain = pa.Table.from_arrays(columns, ["row", *sheet.headers]).combine_chunks()
    with pa.ipc.new_file(str(path), plain.schema) as writer:
        for rows in np.split(order, firsts[1:]):
            own = [cells.take(rows).combine_chunks() for cells in plain.columns]
            writer.write_batch(pa.record_batch(own, schema=plain.schema))
    return [spans[target] for target in reached], replace(sheet, cells=pa.table({}), line=str)


def _read_batch(chunk: Chunk, form: Sheet, scratch: _Scratch, path: Path, batch: int) -> Sheet:
    """Return a batch as the sheet that ``form`` describes. ``scratch`` keeps the file alive."""
    with pa.OSFile(str(path)) as file:
        cells = pa.Table.from_batches([pa.ipc.open_file(file).get_batch(batch)])
    rows, cells = cells.column(0), cells.remove_column(0)
    return replace(form, cells=cells, line=lambda row: chunk.read().line(rows[row].as_py()))
