"""A log in parts that each hold whole scenarios, for work in bounded memory.

A part is a range of scenario names. Where the files are in the order of those names, a part is
read straight from them. Otherwise their rows are first dealt out by range into scratch files.
"""

import shutil
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ..arrays import Bools, Ints
from ..cells.names import name_key, precedes, read_names
from ..cells.roles import IN_SOME_FILES, wanted_by
from ..cells.spellings import SPELT
from ..formats.limits import check_boxes, check_width
from ..formats.sheet import Facts, Sheet, common_facts, decoded, shown, stack
from ..formats.sources import keys_of
from ..keyed import Keyed
from ..progress import Mapper, mapped
from .assembly import Reader, Terms
from .file_chunks import Piece
from .layout import Layout
from .scenarios import ScenarioTable
from .tally import Tally

_SAMPLES_A_PIECE = 64


@dataclass(frozen=True, eq=False)
class WholeLog:
    """A log that is in memory already."""

    table: ScenarioTable

    @property
    def weighted(self) -> bool:
        """Whether some weight is not 1."""
        return bool((self.table.weights != 1).any())

    def read(self) -> ScenarioTable:
        """Return the scenarios."""
        return self.table


@dataclass(frozen=True)
class _Span:
    """The names from ``low`` up to, and without, ``high``. None is no bound."""

    low: str | None = None
    high: str | None = None

    def holds(self, names: pa.Array) -> Bools:
        inside = np.ones(len(names), np.bool_)
        if self.low is not None:
            inside &= ~precedes(names, pa.scalar(self.low, names.type))
        if self.high is not None:
            inside &= precedes(names, pa.scalar(self.high, names.type))
        return inside


@dataclass(frozen=True)
class _Survey:
    """A piece's size, and its scenario names at even steps from the first to the last."""

    piece: Piece
    rows: int
    column: str | None
    names: list[str]
    facts: Facts


@dataclass(frozen=True)
class _Filtered:
    """The rows of a piece that lie in a span."""

    survey: _Survey
    span: _Span

    def read(self) -> Sheet:
        sheet = self.survey.piece.read()
        if self.survey.column is None:
            return sheet
        names = read_names(sheet, self.survey.column)
        inside = self.span.holds(names.labels)
        return sheet if inside.all() else sheet.take(np.flatnonzero(inside[names.codes]))


class _Scratch:
    """A folder that is removed when the process that made it has no more use for it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="probewise-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True)
class _Dealt:
    """The rows of a piece that were dealt to one span: a batch in the piece's scratch file."""

    piece: Piece
    scratch: _Scratch
    name: str
    batch: int
    form: Sheet  # All that the piece's sheet has but its cells and lines.

    def read(self) -> Sheet:
        with pa.OSFile(str(self.scratch.path / self.name)) as file:
            cells = pa.Table.from_batches([pa.ipc.open_file(file).get_batch(self.batch)])
        origins, piece = cells.column(0), self.piece

        def line(row: int) -> str:
            return piece.read().line(origins[row].as_py())

        return replace(self.form, cells=cells.remove_column(0), line=line)


_Share = _Filtered | _Dealt


@dataclass(frozen=True, eq=False)
class _Part:
    shares: Sequence[_Share]
    reader: Reader
    terms: Terms | None = None
    first_row: int = 0
    weighted: bool = False
    first_place: int = 0

    def sheet(self) -> Sheet:
        pa.default_memory_pool().release_unused()  # What the part before this one left.
        sheets = [share.read() for share in self.shares]
        return stack(self.reader.label, sheets, wanted_by(self.reader.options))

    def read(self) -> ScenarioTable:
        """Return the scenarios, with the boxes and the warnings of the whole log."""
        assert self.terms is not None
        draft = self.reader.draft(self.sheet(), self.terms.boxes)
        pa.default_memory_pool().release_unused()
        table = self.reader.finish(draft, self.terms, self.first_row)
        if table.places is None:
            return table
        return replace(table, places=table.places + self.first_place)


LogPart = WholeLog | _Part  # Some whole scenarios of a log. It can be sent to another process.


def split_log(
    pieces: Sequence[Piece], reader: Reader, layout: Layout, mapper: Mapper
) -> tuple[list[LogPart], Terms]:
    """Check every row of a log that is laid out like its first piece, and return its parts."""
    surveys = mapped("Surveying the log", partial(_survey, layout), pieces, mapper)
    surveys = [survey for survey in surveys if survey.rows]
    common_facts(reader.label, [survey.facts for survey in surveys])
    if layout.anonymous:
        parts = [
            _Part([_Filtered(survey, _Span())], reader, first_place=end - survey.rows)
            for survey, end in zip(surveys, accumulate(s.rows for s in surveys), strict=True)
        ]
    else:
        shares = _in_place(surveys) or _dealt_out(surveys, mapper)
        parts = [_Part(own, _narrowed(reader, span)) for span, own in shares.items() if own]
    tallies, forms = zip(*mapped("Checking the log", _check, parts, mapper), strict=True)
    if uneven := frozenset.union(*forms) - frozenset.intersection(*forms):
        raise InputError(
            f"{reader.label}: only some of its files have {min(uneven)}. Give all of them the same "
            "columns, or move the others away."
        )
    whole = Tally()
    for tally in tallies:
        whole.add(tally)
    if layout.is_wide:
        check_width(reader.label, len(whole.boxes), spare=0)
    else:
        check_boxes(reader.label, len(whole.boxes), layout.roles["box"])
    terms = reader.terms(whole, layout.is_wide)
    whole.refuse_ambiguities(reader.label)
    sizes = [tally.kept(terms.missing, len(terms.boxes)) for tally in tallies]
    return [
        replace(part, terms=terms, first_row=end - size, weighted=whole.counts["weighted"] > 0)
        for part, size, end in zip(parts, sizes, accumulate(sizes), strict=True)
        if size
    ], terms


def _survey(layout: Layout, piece: Piece) -> _Survey:
    """Read only the names. The piece must have the columns that the first one has."""
    header = layout.roles.get("scenario")
    sheet = piece.read(only=keys_of([header]))
    if not len(sheet):
        return _Survey(piece, 0, None, [], sheet.facts)
    for role, name in layout.roles.items():
        if role not in IN_SOME_FILES:
            sheet.require(name, "Other files of the log have it. Add it, or move the file away.")
    if layout.anonymous or header is None:
        return _Survey(piece, len(sheet), None, [], sheet.facts)
    column = sheet.find(header) or header
    names = read_names(sheet, column)
    steps = np.linspace(0, len(sheet) - 1, _SAMPLES_A_PIECE).astype(np.int64)
    sample = names.labels.take(np.sort(names.codes)[steps]).to_pylist()
    return _Survey(piece, len(sheet), column, sample, sheet.facts)


def _spans(cuts: Iterable[str]) -> list[_Span]:
    ends = [None, *sorted(set(cuts), key=name_key), None]
    return [_Span(low, high) for low, high in pairwise(ends)]


def _in_place(surveys: Sequence[_Survey]) -> dict[_Span, list[_Share]] | None:
    """Return the shares of each span if the pieces overlap in no more than their end scenarios."""
    ends = [(name_key(survey.names[0]), name_key(survey.names[-1])) for survey in surveys]
    ordered = sorted(ends)
    if any(before[1] > after[0] for before, after in pairwise(ordered)):
        return None
    return {
        span: [
            _Filtered(survey, span)
            for survey, (first, last) in zip(surveys, ends, strict=True)
            if (span.low is None or name_key(span.low) <= last)
            and (span.high is None or first < name_key(span.high))
        ]
        for span in _spans(name for (_, name), _ in ordered[1:])
    }


def _dealt_out(surveys: Sequence[_Survey], mapper: Mapper) -> dict[_Span, list[_Share]]:
    """Cut the names into spans of about half a piece, and deal every piece's rows out to them."""
    sample = sorted((name_key(name), survey.rows) for survey in surveys for name in survey.names)
    ranks = np.cumsum([rows for _, rows in sample])
    steps = np.searchsorted(ranks, np.linspace(0, ranks[-1], 2 * len(surveys) + 1)[1:-1])
    spans = _spans(sample[step][0][1] for step in steps)
    scratch = _Scratch()
    jobs = [(survey, f"{number}.arrow") for number, survey in enumerate(surveys)]
    dealt = mapped("Sorting the log", partial(_deal, scratch.path, spans), jobs, mapper)
    shares: dict[_Span, list[_Share]] = {span: [] for span in spans}
    for (survey, name), (reached, form) in zip(jobs, dealt, strict=True):
        for batch, position in enumerate(reached):
            shares[spans[position]].append(_Dealt(survey.piece, scratch, name, batch, form))
    return shares


def _deal(
    folder: Path, spans: Sequence[_Span], job: tuple[_Survey, str]
) -> tuple[list[int], Sheet]:
    """Write a batch for each span that the piece reaches; return those, and the sheet's form."""
    survey, name = job
    if not folder.is_dir():
        raise InputError(
            f"The log is not sorted by scenario, and a worker cannot reach {shown(str(folder))} to "
            "sort it. Set TMPDIR to a folder that all workers share, or ingest the log first."
        )
    sheet = survey.piece.read()
    names = read_names(sheet, str(survey.column))
    lows = (name_key(span.low or "") for span in spans[1:])
    starts = [bisect_left(names.labels, low, key=lambda n: name_key(n.as_py())) for low in lows]
    targets = np.searchsorted(starts, names.codes, side="right")
    order: Ints = np.argsort(targets, kind="stable")  # Stable, for --repeats first and last.
    reached, firsts = np.unique(targets[order], return_index=True)
    # In one chunk and without dictionaries, which batches cannot each have.
    plain = pa.Table.from_arrays(list(map(decoded, sheet.cells.columns)), sheet.headers)
    plain = plain.combine_chunks()
    schema = plain.schema.insert(0, pa.field("row", pa.int64()))
    with pa.ipc.new_file(str(folder / name), schema) as writer:
        for rows in np.split(order, firsts[1:]):
            columns = [cells.take(rows).combine_chunks() for cells in plain.columns]
            writer.write_batch(pa.record_batch([pa.array(rows), *columns], schema=schema))
    return reached.tolist(), replace(sheet, cells=pa.table({}), line=str)


def _narrowed(reader: Reader, span: _Span) -> Reader:
    """Give a part only its own rows of the side tables."""

    def within(side: Keyed | None) -> Keyed | None:
        return side and replace(side, rows=side.rows[span.holds(pa.array(side.rows.index))])

    prices = reader.prices and replace(reader.prices, by_scenario=within(reader.prices.by_scenario))
    steps = reader.step_prices
    steps = steps and replace(steps, by_scenario=within(steps.by_scenario))
    return replace(reader, prices=prices, context=within(reader.context), step_prices=steps)


def _check(part: _Part) -> tuple[Tally, frozenset[str]]:
    """Return the part's figures, and what it has that all parts must have alike."""
    draft = part.reader.draft(part.sheet())
    form = {f"the column {role!r}" for role in draft.layout.roles if role not in IN_SOME_FILES}
    if draft.table.dated:
        form.add("times that are dates")
    if draft.table.context is not None:
        kinds = draft.table.context.dtypes.items()
        form |= {f"{kind} for {name!r}" for name, kind in kinds if not str(name).startswith(SPELT)}
    return draft.tally, frozenset(form)
