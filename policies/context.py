"""From what a user knows before a search to the numbers that a plan reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .errors import InputError


@dataclass(frozen=True)
class Feature:
    """One number drawn from the context: a column's value, or whether it equals ``category``."""

    column: str
    category: str | None = None

    def encode(self, value: Any) -> float:
        """Return NaN for a missing number. A missing or unseen category equals none."""
        if self.category is not None:
            return float(category_name(value) == self.category)
        if category_name(value) is None:
            return math.nan
        try:
            result = float(value)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Context {self.column!r} held numbers in training, got {value!r}. "
                "Give a number, or None if it is unknown."
            ) from error
        return result if math.isfinite(result) else math.nan

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        """Read the feature from a policy file."""
        column, category = data
        if not isinstance(column, str) or not isinstance(category, str | None):
            raise ValueError(f"the context feature {data!r} is not text")
        return cls(column, category)


def category_name(value: Any) -> str | None:
    """Return a value as text, such that 3, 3.0 and "3" agree; None if it is missing."""
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value)
    return None if text in ("None", "nan", "<NA>", "NaT") else text


def encode_context(features: tuple[Feature, ...], context: Mapping[str, Any]) -> list[float] | None:
    """Return one number a feature, or None if the context says nothing that the policy reads."""
    values = [context.get(feature.column) for feature in features]
    if all(category_name(value) is None for value in values):
        return None
    return [feature.encode(value) for feature, value in zip(features, values, strict=True)]
