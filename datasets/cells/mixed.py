"""A column of the context whose values came from several writers, in several types."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.context import Feature, category_name
from ..formats.in_memory import as_cell
from ..formats.sheet import shown

_MOST_STRAYS = 0.1


def of_one_kind(name: str, values: Sequence[Any]) -> tuple[pa.Array, list[str]]:
    """Return numbers or text, as a policy would read them, and a warning if any were left out.

    They are numbers if some came as numbers, and nearly all can be read as such.
    """
    texts = [category_name(value) for value in values]
    if any(isinstance(v, int | float) and text for v, text in zip(values, texts, strict=True)):
        numbers, strays, feature = list[float | None](), [], Feature(name)
        for value in values:
            try:
                numbers.append(feature.encode(value))
            except InputError:
                numbers.append(None)
                strays.append(str(value))
        if len(strays) <= _MOST_STRAYS * (len(texts) - texts.count(None)):
            return pa.array(numbers, pa.float64(), from_pandas=True), [
                f"The context {shown(name)} holds numbers, so {counted(len(strays), 'value')} "
                f"such as {shown(stray)} became blank."
                for stray in strays[:1]
            ]
    return pa.array([text and as_cell(text) for text in texts], pa.large_string()), []
