"""Encoding a context table: the array form of ``policies.context``."""

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Floats
from ..policies.search.context import Feature, category_name

_MOST_CATEGORIES = 64
_LEAST_COUNT = 2  # A category seen once, such as an ID, predicts nothing.


def choose_features(context: pd.DataFrame | None) -> tuple[Feature, ...]:
    """Return a feature for each number column that varies, and for each common category."""
    if context is None:
        return ()
    features = []
    for name in sorted(context.columns):
        column = context[name]
        if column.nunique(dropna=False) < 2:
            continue
        if pd.api.types.is_numeric_dtype(column):
            features.append(Feature(name))
            continue
        counts = column.map(category_name).value_counts().sort_index()
        common = counts[counts >= _LEAST_COUNT].nlargest(_MOST_CATEGORIES)
        features.extend(Feature(name, str(category)) for category in sorted(common.index))
    return tuple(features)


def encode_frame(features: tuple[Feature, ...], context: pd.DataFrame | None) -> Floats | None:
    """Return a column for each feature. A scenario whose context says nothing is all NaN."""
    if context is None or not features:
        return None
    encoded = np.empty((len(context), len(features)))
    known = np.zeros(len(context), dtype=bool)
    columns = context.reindex(columns=list({feature.column for feature in features}))
    coded = {}
    for place, feature in enumerate(features):
        column = columns[feature.column]
        if feature.category is None and pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            encoded[:, place] = np.where(np.isfinite(values), values, np.nan)
            known |= ~np.isnan(values)
            continue
        if feature.column not in coded:
            coded[feature.column] = pd.factorize(column, use_na_sentinel=False)
        codes, distinct = coded[feature.column]
        encoded[:, place] = np.array([feature.encode(value) for value in distinct])[codes]
        known |= np.array([category_name(value) is not None for value in distinct])[codes]
    encoded[~known] = np.nan
    return encoded
