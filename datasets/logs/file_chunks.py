"""Files cut and grouped into pieces that fit in memory. A piece may hold part of a scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ..cells.roles import wanted_by
from ..formats import parquet
from ..formats.parquet import Stretch
from ..formats.sheet import Sheet, stack
from ..formats.sources import File
from ..loading import load_file
from ..options import ReadOptions

PIECE_ROWS = 1 << 20  # Also the size of the row groups that Arrow writes.
PIECE_CELLS = 1 << 23
_GROUP_CELLS = 1 << 26  # A row group is decoded from its start, so only a huge one is cut.
_MOST_CUTS = 16
_BYTES_A_ROW = 32  # A rough size for text, which cannot be counted without reading it.


@dataclass(frozen=True)
class Piece:
    """Some files, or stretches of them."""

    segments: tuple[tuple[File, Stretch | None], ...]
    options: ReadOptions

    def read(self, only: frozenset[str] | None = None) -> Sheet:
        """Read the cells. With ``only``, other columns than these may be left blank."""
        wanted = wanted_by(self.options)
        sheets = [load_file(file, wanted, self.options, part, only) for file, part in self.segments]
        return stack(self.segments[0][0].label, sheets, wanted)


def pieces_of(files: Sequence[File], options: ReadOptions) -> list[Piece]:
    """Cover the files, in their order."""
    groups: list[list[tuple[File, Stretch | None]]] = []
    room = 0.0
    for file in files:
        for stretch, size in _stretches(file):
            if size > room or not groups:
                groups.append([])
                room = 1.0
            room -= size
            last = groups[-1][-1][1] if groups[-1] and groups[-1][-1][0] == file else None
            if last and stretch:
                held = tuple(dict.fromkeys((*last.groups, *stretch.groups)))
                groups[-1][-1] = file, Stretch(held, last.offset, last.start, stretch.stop)
            else:
                groups[-1].append((file, stretch))
    syntax = options.without_side_tables()
    return [Piece(tuple(segments), syntax) for segments in groups]


def _stretches(file: File) -> Iterator[tuple[Stretch | None, float]]:
    """Yield what can be read at once, and the share of a piece that it fills."""
    if not file.is_parquet():
        yield None, file.path.stat().st_size / (_BYTES_A_ROW * PIECE_ROWS)
        return
    heights, width = parquet.shape(file.label, file.path)
    for group, (height, end) in enumerate(zip(heights, accumulate(heights), strict=True)):
        step = max(min(max(PIECE_ROWS, height // _MOST_CUTS), _GROUP_CELLS // max(width, 1)), 1)
        for start in range(end - height, end, step):
            rows = min(step, end - start)
            stretch = Stretch((group,), end - height, start, start + rows)
            yield stretch, max(rows / PIECE_ROWS, rows * width / PIECE_CELLS)
