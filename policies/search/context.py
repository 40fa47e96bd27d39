"""From what a user knows before a search to the numbers that a plan reads."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self
from zlib import crc32

from ..common.checks import Json
from ..common.credentials import masked
from ..common.errors import InputError
from ..common.records import Record, Scope

LENGTH = -1  # In place of a hash: the logarithm of the text's length.

_MOST_LETTERS = 20_000  # Of a longer text, both ends are read.
# Chinese, Japanese and Thai have no spaces, so each of their characters is a word.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_WORD = f"[^\\W{_UNSPACED}]+|\\S"  # Compiled on first use, since that takes a millisecond.


def text_grams(text: str) -> dict[int, float]:
    """Return 1 under the hash of each word and each pair of neighbours, and the ``LENGTH``."""
    length = math.log1p(len(text))
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS // 2]} {text[-_MOST_LETTERS // 2 :]}"
    words = [word.encode("utf-8", "replace") for word in re.findall(_WORD, text.lower())]
    grams = dict.fromkeys(map(crc32, [*words, *map(b" ".join, pairwise(words))]), 1.0)
    grams[LENGTH] = length
    return grams


Context = Mapping[str, object]  # What is known before a search, by column.

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Feature(Record):
    """One number drawn from the context: a column's value, or whether it is of one category.

    Attributes:
        category: The ``category_hash`` of that value, since it may be a name or an address.
        gram: For a column of free text, the key among its ``text_grams``.
    """

    _is_row = True

    column: str
    category: int | None = None
    gram: int | None = None

    def encode(self, value: object) -> float:
        """Return NaN for a missing number. A missing or unseen category equals none."""
        text = category_name(value)
        if self.category is not None:
            return float(text is not None and category_hash(text, self.column) == self.category)
        if text is None:
            return math.nan
        try:
            result = _context_number(value, text)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"Context {self.column!r} held numbers in training, got {value!r}. "
                "Give a number, or None if it is unknown."
            ) from error
        return result if math.isfinite(result) else math.nan

    def to_data(self) -> Json:
        return [self.column, self.category, *([] if self.gram is None else [self.gram])]

    @classmethod
    def from_data(cls, data: Json, scope: Scope | None = None) -> Self:
        """Read it. Before format version 3, a category's value stood in place of its hash."""
        column, category, *gram = data
        hashed = category_hash(category, column) if isinstance(category, str) else category
        return super().from_data([column, hashed, *gram], scope)


def _context_number(value: Any, text: str) -> float:
    """Read a value as a context table is read: true is 1, and a date is seconds since 1970 UTC."""
    if _ISO_DATE.match(text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    word = text.lower()
    return float(word == "true" if word in ("true", "false") else value)


def category_name(value: object) -> str | None:
    """Return a value as text, such that 3, 3.0 and "3" agree; None if it is missing."""
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value)
    return None if text in ("None", "nan", "<NA>", "NaT") else text


@lru_cache(maxsize=16)  # A search asks once for each category of a column.
def category_hash(name: str, column: str = "") -> int:
    """Return 48 bits, which JSON holds exactly. They are the same for a value as logs mask it."""
    import hashlib  # A policy that reads no category starts sooner without.

    logged = masked(name, column).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(logged, digest_size=6).digest())


def encode_context(features: tuple[Feature, ...], context: Context) -> list[float] | None:
    """Return one number a feature, or None if the context says nothing that the policy reads."""
    if not features:
        return None
    if not hasattr(context, "items"):
        raise InputError(
            f"A search's context is a dict of column to value, got a {type(context).__name__}."
        )
    named = {str(column): value for column, value in context.items()}  # Training made them text.
    encoded, grams, known = [], dict[str, dict[int, float]](), False
    for feature in features:
        value = named.get(feature.column)
        if type(value) is float and value - value == 0 and feature.category is None is feature.gram:
            encoded.append(value)  # A finite float needs no further checks.
            known = True
            continue
        known |= (text := category_name(value)) is not None
        if feature.gram is None:
            encoded.append(feature.encode(value))
        elif text is None:
            encoded.append(math.nan)
        else:
            if feature.column not in grams:
                grams[feature.column] = text_grams(text)
            encoded.append(grams[feature.column].get(feature.gram, 0.0))
    return encoded if known else None
