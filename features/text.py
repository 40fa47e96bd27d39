"""Which words of a text column become features, and the array form of ``text_grams``."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Floats, Ints
from ..policies.search.context import category_name
from ..policies.search.text import LENGTH, text_grams

_MOST_GRAMS = 512
_LEAST_COUNT = 3


def choose_grams(column: pd.Series, columns: int = 1) -> list[int]:
    """Return the length, and the grams that split the texts most evenly. No cost has a say."""
    hashes = [_hashed(text)[0] for text in column.map(category_name).dropna()]
    grams, counts = np.unique(np.concatenate([[LENGTH], *hashes]), return_counts=True)
    rarer = np.minimum(counts, len(hashes) - counts)
    best = np.argsort(-rarer, kind="stable")[: min(_MOST_GRAMS // columns, len(hashes) // 2)]
    return [LENGTH, *sorted(grams[best[rarer[best] >= _LEAST_COUNT]].tolist())]


def encode_text(column: pd.Series, grams: Sequence[int]) -> Floats:
    """Return a column for each gram. A row without text is all NaN."""
    wanted, encoded = np.array(grams), np.full((len(column), len(grams)), np.nan)
    for row, value in zip(encoded, column.tolist(), strict=True):
        if (text := category_name(value)) is not None:
            hashes, length = _hashed(text)
            row[:] = hashes[np.searchsorted(hashes, wanted) % len(hashes)] == wanted
            row[wanted == LENGTH] = length
    return encoded


@lru_cache(maxsize=2**15)  # Each fold of a sample reads the same texts.
def _hashed(text: str) -> tuple[Ints, float]:
    grams = text_grams(text)
    return np.sort(np.fromiter(grams, np.int64, len(grams))), grams[LENGTH]
