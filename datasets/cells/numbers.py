"""Numbers as people write them. What could mean two things is an error, never a guess."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..formats.numerals import (
    BLANK_WORDS,
    COMPOUND,
    INFINITIES,
    LOOK_ALIKES,
    QUANTITY,
    TRUTH,
    Unit,
    seconds,
)
from ..formats.sheet import Sheet, decoded, is_text, mask, shown, try_cast
from ..options import ReadOptions

_CACHED_CELLS, _FEWEST_ROWS, _THREADED_CELLS = 1 << 17, 1 << 10, 1 << 20
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _grammar(mark: str) -> str:
    group = f"[{_OTHER[mark]}' ]"
    western = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return rf"^(?:\d*|{western}{indian})(?:[{mark}]\d*)?$"


def blank_words(options: ReadOptions) -> frozenset[str]:
    """Return the words for a blank, in lower case."""
    return BLANK_WORDS | {word.strip().lower() for word in options.blank_values}


@dataclass(frozen=True, eq=False)
class _NumberText:
    """A text column taken apart, distinct word by distinct word."""

    codes: np.ndarray
    words: pa.Array
    parts: pa.StructArray
    fits: dict[str, Bools]  # By decimal mark, the words that are numbers with it.

    @classmethod
    def of(cls, cells: pa.ChunkedArray) -> "_NumberText":
        encoded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        words = pc.utf8_lower(pc.utf8_trim_whitespace(encoded.dictionary))
        if mask(pc.match_substring_regex(words, f"[{''.join(LOOK_ALIKES)}]")).any():
            for odd, plain in LOOK_ALIKES.items():
                words = pc.replace_substring(words, odd, plain)
        parts = pc.extract_regex(words, QUANTITY)
        digits = pc.struct_field(parts, "digits")
        fits = {mark: mask(pc.match_substring_regex(digits, _grammar(mark))) for mark in _OTHER}
        return cls(np.asarray(encoded.indices), words, parts, fits)

    def shows(self, mark: str) -> Bools:
        """The words that are numbers with this decimal mark alone."""
        return self.fits[mark] & ~self.fits[_OTHER[mark]]

    def either(self, holding: str) -> Bools:
        """The words, such as 1,234, whose value depends on which the decimal mark is."""
        digits = pc.struct_field(self.parts, "digits")
        return self.fits["."] & self.fits[","] & mask(pc.match_substring(digits, holding))


class NumberReader:
    """Reads the number columns of one sheet, which settle each other's decimal mark."""

    def __init__(self, sheet: Sheet, headers: Sequence[str], options: ReadOptions) -> None:
        self._sheet, self._headers, self._options = sheet, headers, options
        self._blanks = blank_words(options)

    def read(
        self,
        header: str,
        failures: Collection[str] = (),
        truths: bool = False,
        advice: str = "",
        loose: bool = False,
    ) -> Floats:
        """Return a column, perhaps read-only, with NaN for a blank and inf for a failure.

        ``failures`` lists the words and numbers for one, and ``truths`` admits true and false.
        ``loose`` admits several units, as a row of counts or shares brings to a column.
        """
        cells = decoded(self._sheet.column(header))
        if is_text(cells.type):
            values = self._plain(cells)
            if values is None:
                meanings = dict.fromkeys(self._blanks, np.nan) | INFINITIES
                meanings |= {word.strip().lower(): np.inf for word in failures}
                values = self._spelt(header, meanings | (TRUTH if truths else {}), advice, loose)
        else:
            values = self._typed(header, cells, truths, advice)
        return self._with_codes(values, failures, "f4" if cells.type == pa.float32() else "f8")

    def read_grid(self, failures: Collection[str] = (), advice: str = "") -> Floats:
        """Return all the columns side by side, in a new array."""
        sheet, headers = self._sheet, self._headers
        if sheet.repeated or not sheet.floats.issuperset(headers):
            columns = [self.read(header, failures, advice=advice) for header in headers]
            sheet = Sheet(sheet.label, pa.Table.from_arrays(columns, names=headers), sheet.line)
        grid = np.empty((len(sheet), len(headers)))
        # Few rows at a time, so that turning columns into rows stays within the cache.
        height = max(_CACHED_CELLS // len(headers), _FEWEST_ROWS)

        def fill(start: int) -> None:
            sheet.copy_rows(headers, start, rows := grid[start : start + height])
            if (coded := self._with_codes(rows, failures)) is not rows:
                rows[:] = coded

        with ThreadPoolExecutor(pa.cpu_count()) as threads:
            run = threads.map if grid.size > _THREADED_CELLS else map
            list(run(fill, range(0, len(grid), height)))
        return grid

    def _with_codes(self, values: Floats, failures: Collection[str], kind: str = "f8") -> Floats:
        """Apply the numbers that the user says stand for a blank or a failure."""
        for words, meaning in ((self._options.blank_values, np.nan), (failures, np.inf)):
            if numbers := _numbers_among(frozenset(words)):
                values = np.where(np.isin(values, np.array(numbers, kind)), meaning, values)
        return values

    def _typed(self, header: str, cells: pa.ChunkedArray, truths: bool, advice: str) -> Floats:
        kind = cells.type
        if pa.types.is_duration(kind):
            return np.asarray(cells.to_numpy() / np.timedelta64(1, "s"))
        if pa.types.is_decimal(kind):  # By way of text, which rounds correctly.
            cells = cells.cast(pa.string())
        elif not (
            pa.types.is_floating(kind) or pa.types.is_integer(kind) or (truths and kind == "bool")
        ):
            self._sheet.refuse(mask(cells.is_valid()), header, _not_a_number(advice))
            return np.full(len(cells), np.nan)
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy())

    def _plain(self, cells: pa.ChunkedArray) -> Floats | None:
        """Read a column of plain numbers and common blanks; None for any other."""
        common = pa.array(["", "NA", "N/A", "?", "null", "NULL", "None"], cells.type)
        blank = pc.is_in(cells, common)
        if pc.any(blank).as_py():
            cells = pc.if_else(blank, None, cells)
        values = try_cast(cells, pa.float64())
        if values is None or self._may_hold_thousands(cells):
            return None
        return np.asarray(values.to_numpy())

    def _may_hold_thousands(self, cells: pa.ChunkedArray) -> bool:
        """Whether 1.234, in a column of plain numbers, might mean 1234."""
        if self._options.decimal:
            return self._options.decimal == ","
        if pc.any(pc.match_substring_regex(cells[:1000], r"^0\.|\.(\d\d?|\d{4,})$")).as_py():
            return False
        return self._sheet.semicolons or self._commas_anywhere

    def _spelt(self, header: str, meanings: dict[str, float], advice: str, loose: bool) -> Floats:
        spelling = _NumberText.of(decoded(self._sheet.column(header)))
        is_compound = pc.match_substring_regex(spelling.words, COMPOUND)
        compounds = {word: seconds(word) for word in spelling.words.filter(is_compound).to_pylist()}
        meanings = compounds | meanings
        known = pa.array(list(meanings), spelling.words.type)
        positions = np.asarray(pc.index_in(spelling.words, known).fill_null(-1))
        values = np.array([*meanings.values(), np.nan])[positions]
        numeric = positions < 0

        def refuse(wrong: Bools, fault: str) -> None:
            self._sheet.refuse((numeric & wrong)[spelling.codes], header, fault)

        refuse(~(spelling.fits["."] | spelling.fits[","]), _not_a_number(advice))
        mark = self._decimal_mark(header, spelling)
        refuse(
            ~spelling.fits[mark],
            f"{{}} does not fit the decimal {_MARK_NAMES[mark]} that this column is read with. "
            "Write all its numbers one way, and check --decimal.",
        )
        parts = spelling.parts.filter(numeric)
        digits = pc.replace_substring_regex(parts.field("digits"), f"[{_OTHER[mark]}' ]", "")
        affixes = _joined(parts.field("before"), parts.field("after")).dictionary_encode()
        units = [Unit.of(affix) for affix in affixes.dictionary.to_pylist()]
        factors = np.ones((len(values), 2))
        factors[numeric] = np.reshape([(u.times, u.over) for u in units], (-1, 2))[affixes.indices]
        refuse(np.isnan(factors[:, 0]), _not_a_number(advice))
        plain = _joined(pc.replace_substring(digits, ",", "."), parts.field("exponent"))
        values[numeric] = np.asarray(plain.cast(pa.float64()))
        values = values * factors[:, 0] / factors[:, 1]
        every = [] if loose else [*units, Unit.of("min")] if compounds else units
        kinds = sorted({u.is_time or u.name: u.name for u in every if u.name}.values())
        if len(kinds) > 1:
            raise InputError(
                f"{self._sheet.label}, column {shown(header)} mixes {kinds[0]} and {kinds[1]}. "
                "Convert its numbers to one unit."
            )
        if any(unit.is_time and unit.times != unit.over for unit in every):
            bare = np.zeros(len(values), np.bool_)
            bare[numeric] = np.array([not u.name for u in units], np.bool_)[affixes.indices]
            coded = np.isin(values, _numbers_among(frozenset(meanings)))
            refuse(bare & (values != 0) & ~coded, "{} has no unit, unlike other cells. Add it.")
        return np.asarray(values[spelling.codes])

    def _decimal_mark(self, header: str, spelling: _NumberText) -> str:
        doubtful = spelling.either(".") | spelling.either(",")
        if self._options.decimal and doubtful.any():
            return self._options.decimal
        votes = {mark: int(spelling.shows(mark)[spelling.codes].sum()) for mark in _OTHER}
        if any(votes.values()) or not doubtful.any():
            return max(votes, key=votes.__getitem__)
        if len(self._marks_shown) == 1:
            return self._marks_shown[0]
        if self._marks_shown or self._sheet.semicolons or spelling.either(",").any():
            self._sheet.refuse(
                doubtful[spelling.codes],
                header,
                "{} is ambiguous: its mark may set off thousands or decimals. "
                "Say which the decimal mark is, with --decimal . or --decimal ,",
            )
        return "."

    @cached_property
    def _text_columns(self) -> list[pa.ChunkedArray]:
        columns = (decoded(self._sheet.column(header)) for header in self._headers)
        return [cells for cells in columns if is_text(cells.type)]

    @cached_property
    def _commas_anywhere(self) -> bool:
        return any(pc.any(pc.match_substring(c, ",")).as_py() for c in self._text_columns)

    @cached_property
    def _marks_shown(self) -> list[str]:
        spellings = map(_NumberText.of, self._text_columns)
        return list({mark for s in spellings for mark in _OTHER if s.shows(mark).any()})


def _joined(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(left, right, pa.scalar("", left.type))


def _not_a_number(advice: str) -> str:
    return f"{{}} is not a number. {advice or 'Correct it, or name it with --blank-value.'}"


@lru_cache
def _numbers_among(words: frozenset[str]) -> list[float]:
    numbers = []
    for word in words:
        with suppress(ValueError):
            numbers.append(float(word))
    return numbers
