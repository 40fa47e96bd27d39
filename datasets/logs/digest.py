"""The digest of a log's content, by which a later run knows the same data."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...policies.search.recording import CONTEXT_PREFIX
from ..arrays import constant_rows, row_blocks
from ..formats.columns import as_texts
from .scenarios import ScenarioTable

_DIGESTED = (
    "scenarios", "costs", "prices", "weights", "times", "groups", "latencies", "chances",
    "explored", "cut_at", "answers", "signals", "context_prices", "presolved", "absent",
)  # fmt: skip


def digest(table: ScenarioTable) -> str:
    """Return the SHA-256 of the content, whatever file, format and order it was read from."""
    state = hashlib.sha256(json.dumps([table.boxes, len(table), table.maximize]).encode())
    if declared := replace(table.declared, cutoff=None).to_data():
        if hidden := table.hidden:  # What the other columns were called is no part of the content.
            declared["hidden"] = hidden.error_cost, hidden.graded, hidden.signal_columns
        state.update(json.dumps(declared).encode())
    fields = {name: getattr(table, name) for name in _DIGESTED}
    for name in ("presolved", "absent"):
        if fields[name] is not None and not fields[name].any():
            del fields[name]
    if table.cut_at is not None and np.isnan(table.cut_at).all():
        del fields["cut_at"]
    if table.context is not None:
        fields |= {f"{CONTEXT_PREFIX}{name}": values for name, values in table.context.items()}
    for name, values in fields.items():
        if values is not None:
            state.update(json.dumps(name).encode())
            is_text = name in ("scenarios", "groups") or not pd.api.types.is_numeric_dtype(values)
            for block in _text_bytes(values) if is_text else _float_bytes(np.asarray(values)):
                state.update(block)
    return state.hexdigest()


def _text_bytes(values: Any) -> Iterator[Any]:
    texts = as_texts(values)
    yield np.asarray(pc.binary_length(texts).fill_null(-1), "<i4")
    whole = pa.ListArray.from_arrays([0, len(texts)], texts.fill_null(""))
    yield pc.binary_join(whole, pa.scalar("", texts.type))[0].as_buffer()


def _float_bytes(values: NDArray[Any]) -> Iterator[Any]:
    if constant_rows(values):
        yield b"constant"
        values = values[:1]
    for block in row_blocks(values):
        if block.min(initial=1) > 0:  # Then it has no zero and no NaN.
            yield np.ascontiguousarray(block, "<f8")
            continue
        plain = np.add(block, 0.0, dtype="<f8", order="C")  # Adding zero turns -0 into 0.
        plain[np.isnan(plain)] = np.nan  # NaN has many bit patterns.
        yield plain
