"""A log in parts that each hold whole scenarios, for work in bounded memory.

The files are cut into chunks that fit in memory, and a part is a range of scenario names.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ..cells.context import SPELT
from ..cells.names import read_masked
from ..cells.roles import IN_SOME_FILES, wanted_by
from ..declared import LogMetadata, common_metadata
from ..formats.files import File
from ..formats.limits import check_boxes, check_width
from ..formats.parquet import shape
from ..formats.sheet import Sheet, keys_of
from ..formats.stacking import stack
from ..loading import issue, load_file
from ..options import ReadOptions
from ..progress import Mapper, mapped
from .assembly import Reader, Reading
from .conclusion import conclude
from .finishing import finish
from .layout import Layout
from .partitioning import SAMPLES_A_CHUNK, Source, Span, Survey, partition
from .scenarios import ScenarioTable
from .summary import LogSummary

CHUNK_ROWS = 1 << 20  # Also the size of the row groups that Arrow writes.
_CHUNK_CELLS = 1 << 23
_GROUP_CELLS = 1 << 26  # A row group is decoded from its start, so only a huge one is cut.
_MOST_CUTS = 16
_BYTES_A_ROW = 32  # A rough size for text, which cannot be counted without reading it.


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


def split_log(chunks: Sequence[Chunk], reader: Reader, mapper: Mapper) -> list[LogPart]:
    """Check every row of a log, issue its warnings, and return its parts."""
    layout = reader.layout
    found = mapped("Surveying the log", partial(_survey, layout), chunks, mapper)
    surveys, heights, metadata = zip(*filter(None, found), strict=True)
    common_metadata(reader.label, metadata)
    if layout.anonymous:
        starts = accumulate(heights, initial=0)
        parts = [_Part([s.read], reader, start) for s, start in zip(surveys, starts, strict=False)]
    else:
        sources = partition(surveys, mapper)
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
    conclude(reader, whole)
    whole.refuse_ambiguities(reader.label)
    issue(whole.notes)
    sizes = [summary.kept(whole) for summary in summaries]
    return [
        LogPart(partial(part.read, whole, end - size), whole.counts["weighted"] > 0)
        for part, size, end in zip(parts, sizes, accumulate(sizes), strict=True)
        if size
    ]


@dataclass(frozen=True, eq=False)
class _Part:
    sources: list[Source]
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
        table = finish(self.reader, draft, whole, first_row)
        places = None if table.places is None else table.places + self.first_place
        return replace(table, places=places)


def _survey(layout: Layout, chunk: Chunk) -> tuple[Survey, int, LogMetadata] | None:
    """Read only the names, and count the rows. The chunk must have the first one's columns."""
    sheet = chunk.read(only=keys_of([layout.roles.get("scenario")]))
    if not len(sheet):
        return None
    for role, name in layout.roles.items():
        if role not in IN_SOME_FILES:
            sheet.require(name, "Other files of the log have it. Add it, or move the file away.")
    column, sample = str(sheet.find(layout.roles.get("scenario"))), []
    if not layout.anonymous:
        names = read_masked(sheet, column)
        steps = np.linspace(0, len(sheet) - 1, SAMPLES_A_CHUNK).astype(np.int64)
        sample = names.labels.take(np.sort(names.codes)[steps]).to_pylist()
    return Survey(chunk.read, column, sample), len(sheet), sheet.metadata


def _narrowed(reader: Reader, span: Span) -> Reader:
    """Give a part only its own rows of the side tables."""
    sides = dict(reader.sides)
    for what, side in reader.keyed.items():
        sides[what] = replace(side, rows=side.rows[span.holds(pa.array(side.rows.index))])
    return replace(reader, sides=sides)
