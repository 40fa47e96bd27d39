"""Columns of numbers as people write them. What could mean two things is an error."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..formats.columns import decoded, is_text, mask, try_cast
from ..formats.numerals import BLANK_WORDS, INFINITIES, TRUTH, is_number, plain_word, quantity
from ..formats.sheet import Sheet, shown
from ..options import ReadOptions

_MARKS = {".": "point", ",": "comma"}
_TILE_COLUMNS, _TILE_ROWS = 32, 2048  # Turning columns into rows stays within the cache.


def blank_words(options: ReadOptions) -> frozenset[str]:
    """Return the words for a blank, in lower case."""
    return BLANK_WORDS | {word.strip().lower() for word in options.blank_values}


def may_hold_numbers(sheet: Sheet, header: str) -> bool:
    """Whether a column that is mostly blank has numbers, if anything, and no dates or words."""
    kind = sheet.kind(header)
    if not is_text(kind):
        return pa.types.is_duration(kind) or not (pa.types.is_temporal(kind) or kind == "bool")
    cells = decoded(sheet.column(header)).unique().drop_null()[:1000].to_pylist()
    return any(map(is_number, cells)) or BLANK_WORDS.issuperset(map(plain_word, cells))


class _Words:
    """A text column as its distinct ``words``, and the place among them of each row, ``codes``.

    Attributes:
        values: By decimal mark, the number that each word is with that mark, or NaN.
        shows: By decimal mark, the words that are numbers with that mark alone.
        doubtful: The words, such as 1,234, whose value depends on which the mark is.
    """

    def __init__(self, cells: pa.ChunkedArray) -> None:
        encoded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        self.codes = np.asarray(encoded.indices)
        self.words = list(map(plain_word, encoded.dictionary.to_pylist()))
        *values, self.units = zip(*map(quantity, self.words), strict=True)
        point, comma = np.array(values)
        self.values = {".": point, ",": comma}
        fits_point, fits_comma = ~np.isnan(values)
        self.shows = {".": fits_point & ~fits_comma, ",": fits_comma & ~fits_point}
        self.doubtful = fits_point & fits_comma & (point != comma)


class NumberReader:
    """Reads the number columns of one sheet, which settle each other's decimal mark."""

    def __init__(self, sheet: Sheet, headers: Sequence[str], options: ReadOptions) -> None:
        self._sheet, self._headers, self._options = sheet, headers, options

    def read(
        self,
        header: str,
        failures: Collection[str] = (),
        truths: bool = False,
        advice: str = "Correct it, or name it with --blank-value.",
        loose: bool = False,
    ) -> Floats:
        """Return a column, perhaps read-only, with NaN for a blank and inf for a failure.

        ``failures`` lists the words and numbers for one, and ``truths`` admits true and false.
        ``loose`` admits several units, as a row of counts or shares brings to a column.
        """
        sheet, fault = self._sheet, f"{{}} is not a number. {advice}"
        if header in sheet.floats:
            values = np.asarray(sheet.cells[header])
        elif is_text(sheet.kind(header)):
            meanings = dict.fromkeys(blank_words(self._options), np.nan) | INFINITIES
            meanings |= {word.strip().lower(): np.inf for word in failures}
            meanings |= TRUTH if truths else {}
            plain = self._plain(decoded(sheet.column(header)), meanings)
            values = self._spelt(header, meanings, fault, loose) if plain is None else plain
        else:
            values = self._typed(header, truths, fault)
        # The user may have named numbers that stand for a blank or a failure.
        for words, meaning in ((self._options.blank_values, np.nan), (failures, np.inf)):
            if codes := words and _numbers_among(frozenset(words)):
                rounded = np.array(codes, "f4" if sheet.kind(header) == pa.float32() else "f8")
                values = np.where(np.isin(values, rounded), meaning, values)
        return values

    def read_grid(
        self, headers: Sequence[str], failures: Collection[str] = (), **how: Any
    ) -> Floats:
        """Return columns side by side, in a new array. Each is read as by ``read``."""
        grid = np.empty((len(self._sheet), len(headers)))
        for first in range(0, len(headers), _TILE_COLUMNS):
            stripe = slice(first, first + _TILE_COLUMNS)
            columns = [self.read(header, failures, **how) for header in headers[stripe]]
            for start in range(0, len(grid), _TILE_ROWS):
                rows = slice(start, start + _TILE_ROWS)
                grid[rows, stripe] = np.array([column[rows] for column in columns]).T
        return grid

    def _typed(self, header: str, truths: bool, fault: str) -> Floats:
        cells = decoded(self._sheet.column(header))
        kind = cells.type
        if pa.types.is_duration(kind):
            return np.asarray(cells.to_numpy() / np.timedelta64(1, "s"))
        if pa.types.is_decimal(kind):  # By way of text, which rounds correctly.
            cells = cells.cast(pa.string())
        elif not (
            pa.types.is_floating(kind) or pa.types.is_integer(kind) or (truths and kind == "bool")
        ):
            self._sheet.refuse(mask(cells.is_valid()), header, fault)
            return np.full(len(cells), np.nan)
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy())

    def _plain(self, cells: pa.ChunkedArray, meanings: dict[str, float]) -> Floats | None:
        """Read bare numbers and known words at Arrow's speed; None if the column has others."""
        known = {
            case(w): v for case in (str.lower, str.upper, str.title) for w, v in meanings.items()
        }
        places = pc.index_in(cells, pa.array(known, cells.type))
        if has_words := places.null_count < len(cells):
            cells = pc.if_else(places.is_valid(), None, cells)
        mark = self._options.decimal or self._evident_mark(cells)
        if mark == "," and not _holds(cells, r"\."):
            cells = pc.replace_substring(cells, ",", ".")
        elif mark != ".":
            return None
        if (numbers := try_cast(cells, pa.float64())) is None:
            return None
        if has_words:
            numbers = pc.coalesce(numbers, pa.array(known.values(), pa.float64()).take(places))
        return np.asarray(numbers.to_numpy())

    def _evident_mark(self, cells: pa.ChunkedArray) -> str | None:
        """Return the decimal mark of bare numbers, unless 1.234 among them might mean 1234."""
        for mark in _MARKS:
            if _holds(cells[:1000], rf"^0[{mark}]|[{mark}](\d\d?|\d{{4,}})$"):
                return mark
        is_doubtful = _holds(cells, "[.,]") and (self._sheet.semicolons or self._commas_anywhere)
        return None if is_doubtful else "."

    def _spelt(self, header: str, meanings: dict[str, float], fault: str, loose: bool) -> Floats:
        """Read a column word by word."""
        column = _Words(decoded(self._sheet.column(header)))
        is_known = np.array([word in meanings for word in column.words])

        def refuse(wrong: Bools, fault: str) -> None:
            self._sheet.refuse((wrong & ~is_known)[column.codes], header, fault)

        refuse(np.isnan(column.values["."]) & np.isnan(column.values[","]), fault)
        mark = self._decimal_mark(header, column)
        values = column.values[mark]
        refuse(
            np.isnan(values),
            f"{{}} does not fit the decimal {_MARKS[mark]} that this column is read with. "
            "Write all its numbers one way, and check --decimal.",
        )
        values[is_known] = [meanings[word] for word in compress(column.words, is_known)]
        units = [] if loose else sorted(set(compress(column.units, ~is_known)))
        kinds = sorted({u.is_time or u.name: u.name for u in units if u.name}.values())
        if len(kinds) > 1:
            raise InputError(
                f"{self._sheet.label}, column {shown(header)} mixes {kinds[0]} and {kinds[1]}. "
                "Convert its numbers to one unit."
            )
        if any(unit.is_time and unit.times != unit.over for unit in units):
            is_bare = np.array([not unit.name for unit in column.units])
            needs_none = np.isin(values, [0, *_numbers_among(frozenset(meanings))])
            refuse(is_bare & ~needs_none, "{} has no unit, unlike other cells. Add it.")
        return np.asarray(values[column.codes])

    def _decimal_mark(self, header: str, column: _Words) -> str:
        """Go by the user's word, or else by the column's own numbers, or else by other columns."""
        if self._options.decimal and column.doubtful.any():
            return self._options.decimal
        votes = {mark: int(column.shows[mark][column.codes].sum()) for mark in _MARKS}
        if any(votes.values()) or not column.doubtful.any():
            return max(votes, key=votes.__getitem__)
        if len(self._marks_shown) == 1:
            return self._marks_shown[0]
        has_commas = any("," in word for word in compress(column.words, column.doubtful))
        if self._marks_shown or self._sheet.semicolons or has_commas:
            self._sheet.refuse(
                column.doubtful[column.codes],
                header,
                "{} is ambiguous: its mark may set off thousands or decimals. "
                "Say which the decimal mark is, with --decimal . or --decimal ,",
            )
        return "."

    @cached_property
    def _text_columns(self) -> list[pa.ChunkedArray]:
        sheet = self._sheet
        return [decoded(sheet.column(h)) for h in self._headers if is_text(sheet.kind(h))]

    @cached_property
    def _commas_anywhere(self) -> bool:
        return any(_holds(cells, ",") for cells in self._text_columns)

    @cached_property
    def _marks_shown(self) -> list[str]:
        columns = map(_Words, self._text_columns)
        return list({mark for column in columns for mark in _MARKS if column.shows[mark].any()})


def _holds(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


@lru_cache
def _numbers_among(words: frozenset[str]) -> list[float]:
    numbers = []
    for word in words:
        with suppress(ValueError):
            numbers.append(float(word))
    return numbers
