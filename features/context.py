"""Encoding a context table: the array form of ``policies.context``."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Bools, Floats, Ints
from ..policies.search.context import LENGTH, Feature, category_hash, category_name, text_grams

_MOST_GRAMS, _MOST_CATEGORIES = 512, 64
_LEAST_COUNT = 2  # A word or category seen once, such as an ID, predicts nothing.


def _choose_grams(column: pd.Series, columns: int) -> list[int]:
    """Return the length, and the grams that split the texts most evenly. No cost has a say."""
    hashes = [_hashed(text)[0] for text in column.map(category_name).dropna()]
    grams, counts = np.unique(np.concatenate([[LENGTH], *hashes]), return_counts=True)
    rarer = np.minimum(counts, len(hashes) - counts)
    best = np.argsort(-rarer, kind="stable")[: min(_MOST_GRAMS // columns, len(hashes) // 2)]
    return [LENGTH, *sorted(grams[best[rarer[best] >= _LEAST_COUNT]].tolist())]


def _encode_text(column: pd.Series, grams: Sequence[int]) -> Floats:
    """Return a column for each gram. A row without text is all NaN."""
    texts = [category_name(value) for value in column.tolist()]
    found, encoded = [_hashed(text or "") for text in texts], np.zeros((len(texts), len(grams)))
    hashes = np.concatenate([np.arange(0), *(own for own, _ in found)])
    rows = np.repeat(np.arange(len(texts)), [len(own) for own, _ in found])
    places = pd.Index(grams).get_indexer(pd.Index(hashes))
    encoded[rows[places >= 0], places[places >= 0]] = 1
    encoded[:, np.equal(grams, LENGTH)] = np.reshape([length for _, length in found], (-1, 1))
    encoded[[text is None for text in texts]] = np.nan
    return encoded


@lru_cache(maxsize=2**15)  # Each fold of a sample reads the same texts.
def _hashed(text: str) -> tuple[Ints, float]:
    grams = text_grams(text)
    return np.fromiter(grams, np.int64, len(grams)), grams[LENGTH]


def choose_features(context: pd.DataFrame | None, texts: Sequence[str] = ()) -> tuple[Feature, ...]:
    """Return a feature for each number column that varies, and each common category or word."""
    if context is None:
        return ()
    features: list[Feature] = []
    for name in sorted(context.columns):
        column = context[name]
        if column.nunique(dropna=False) < 2:
            continue
        if name in texts:
            features.extend(Feature(name, None, gram) for gram in _choose_grams(column, len(texts)))
            continue
        if pd.api.types.is_numeric_dtype(column):
            features.append(Feature(name))
            continue
        counts = column.map(category_name).value_counts().sort_index()
        common = counts[counts >= _LEAST_COUNT].nlargest(_MOST_CATEGORIES)
        features.extend(Feature(name, category_hash(each, name)) for each in sorted(common.index))
    return tuple(features)


def encode_frame(features: tuple[Feature, ...], context: pd.DataFrame | None) -> Floats | None:
    """Return a column for each feature. A scenario whose context says nothing is all NaN."""
    if context is None or not features:
        return None
    places = defaultdict[str, list[int]](list)
    for place, feature in enumerate(features):
        places[feature.column].append(place)
    encoded, known = np.empty((len(context), len(features))), np.zeros(len(context), dtype=bool)
    for name, column in context.reindex(columns=list(places)).items():
        own = places[str(name)]
        block, is_given = _encode_column([features[place] for place in own], column)
        known |= is_given
        if len(places) == 1:  # A text's block is large, so a copy would take long.
            encoded = block
        else:
            encoded[:, own] = block
    encoded[~known] = np.nan
    return encoded


def _encode_column(features: list[Feature], column: pd.Series) -> tuple[Floats, Bools]:
    """Return the features of one column, and where it has a value."""
    if grams := [each.gram for each in features if each.gram is not None]:
        block = _encode_text(column, grams)
        return block, ~np.isnan(block[:, 0])
    if features[0].category is None and pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)[:, None], ~np.isnan(values)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    rows = np.array([[each.encode(value) for each in features] for value in distinct], float)
    is_given = np.array([category_name(value) is not None for value in distinct], bool)
    return rows.reshape(-1, len(features))[codes], is_given[codes]
