"""From what a user knows before a search to the numbers that a plan reads."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from ..common.errors import InputError
from .parsed import Json

Context = Mapping[str, object]  # What is known before a search, by column.

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Feature:
    """One number drawn from the context: a column's value, or whether it equals ``category``."""

    column: str
    category: str | None = None

    def encode(self, value: object) -> float:
        """Return NaN for a missing number. A missing or unseen category equals none."""
        if self.category is not None:
            return float(category_name(value) == self.category)
        if (text := category_name(value)) is None:
            return math.nan
        try:
            result = _context_number(value, text)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"Context {self.column!r} held numbers in training, got {value!r}. "
                "Give a number, or None if it is unknown."
            ) from error
        return result if math.isfinite(result) else math.nan

    @classmethod
    def from_data(cls, data: Json) -> Self:
        """Read the feature from a policy file."""
        column, category = data
        if not isinstance(column, str) or not isinstance(category, str | None):
            raise ValueError(f"the context feature {data!r} is not text")
        return cls(column, category)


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


def encode_context(features: tuple[Feature, ...], context: Context) -> list[float] | None:
    """Return one number a feature, or None if the context says nothing that the policy reads."""
    if not features:
        return None
    if not hasattr(context, "items"):
        raise InputError(
            f"A search's context is a dict of column to value, got a {type(context).__name__}."
        )
    named = {str(column): value for column, value in context.items()}  # Training made them text.
    values = [named.get(feature.column) for feature in features]
    if all(category_name(value) is None for value in values):
        return None
    return [feature.encode(value) for feature, value in zip(features, values, strict=True)]
