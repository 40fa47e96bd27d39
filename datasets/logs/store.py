"""A checked log as long Parquet, and the digest of its content."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ...policies.common.errors import unstaged
from ...policies.common.files import PathLike, replacing, uncache
from ...policies.search.recording import CONTEXT_PREFIX
from ..arrays import constant_rows, row_blocks
from ..declared import (
    ANSWER_CODE,
    FORMAT,
    FORMAT_VERSION,
    METADATA_KEY,
    PRESOLVED_PREFIX,
    REPLY,
    SIGNAL_PREFIX,
    SPELLING_PREFIX,
    STEP_PRICE_PREFIX,
    USAGE_PREFIX,
)
from ..formats.parquet import codecs
from .parts import CHUNK_ROWS
from .scenarios import CELL_FIELDS, ScenarioTable

_DIGESTED = (
    "scenarios", "costs", "prices", "weights", "times", "groups", "latencies", "chances",
    "explored", "cut_at", "answers", "signals", "context_prices", "presolved", "absent",
)  # fmt: skip


def write_log(
    log: ScenarioTable | Iterable[ScenarioTable], path: PathLike, weighted: bool | None = None
) -> None:
    """Store a log, or its parts, so that ``read_log`` gives it back with no options.

    Costs are in the user's sign, and a probe that was not tried has a null one. Each row group
    holds whole scenarios. ``weighted=False`` promises that all weights of all parts are 1.
    """
    if isinstance(log, ScenarioTable):
        weighted = bool((log.weights != 1).any())
        log = [log]
    maximize, unobserved, warnings = False, False, dict[str, None]()
    with replacing(path) as scratch, ExitStack() as stack:
        writer = None
        for table in log:
            maximize, declared = table.maximize, table.declared.to_data()
            warnings |= dict.fromkeys(map(unstaged, table.warnings))
            for rows in _row_groups(table, weighted is not False):
                writer = writer or stack.enter_context(_writer(scratch, rows))
                writer.write_table(rows, row_group_size=len(rows))
                uncache(scratch)
                unobserved = unobserved or rows["cost"].null_count > 0
            del table  # Before the next part is read.
        if writer is None:
            raise ValueError("A log needs at least one scenario.")
        about = {"format": FORMAT, "format_version": FORMAT_VERSION, "maximize": maximize}
        about |= {"unobserved": unobserved, "warnings": list(warnings), **declared}
        writer.add_key_value_metadata({METADATA_KEY: json.dumps(about)})


def _writer(path: PathLike, first: pa.Table) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path,
        first.schema,
        compression=codecs(first),
        # Prices that repeat compress well, and much sooner than a dictionary is made of them.
        use_dictionary=[name for name in first.column_names if name not in ("cost", "probe_cost")],
        write_batch_size=1 << 14,
        write_statistics=False,
        store_schema=False,  # So that other programs read the names as text, not as categories.
    )


def _row_groups(table: ScenarioTable, weighted: bool) -> Iterator[pa.Table]:
    width = len(table.boxes)
    step = max(min(CHUNK_ROWS // width, len(table)), 1)
    scenario_codes = pa.array(np.repeat(np.arange(step, dtype=np.int32), width))
    box_codes = pa.array(np.tile(np.arange(width, dtype=np.int32), step))
    boxes, fixed = pa.array(table.boxes, pa.string()), None
    if table.prices is not None and table.prices.strides[0] == 0:  # They are spelt out only once.
        fixed = np.array(table.prices[:step], order="C")
    for start in range(0, len(table), step):
        part = table.take(slice(start, start + step))
        codes = scenario_codes[: part.costs.size]
        columns = {
            "scenario": pa.DictionaryArray.from_arrays(codes, _texts(part.scenarios), safe=False),
            "box": pa.DictionaryArray.from_arrays(box_codes[: len(codes)], boxes, safe=False),
        }
        cells = {role: getattr(part, name) for role, name in CELL_FIELDS.items()}
        cells["cost"] = 0.0 - part.costs if part.maximize else part.costs
        cells["probe_cost"] = part.prices if fixed is None else fixed[: len(part)]
        if part.hidden and part.signals is not None:
            names = (SIGNAL_PREFIX + name for name in part.hidden.signal_columns)
            cells.update(zip(names, np.moveaxis(part.signals, 2, 0), strict=True))
        cells |= {USAGE_PREFIX + name: units for name, units in part.usage.items()}
        columns |= {name: _numbers(v.ravel()) for name, v in cells.items() if v is not None}
        if part.answers is not None:
            columns[ANSWER_CODE] = pa.array(part.answers.ravel(), mask=part.answers.ravel() < 0)
        if part.replies is not None:
            columns[REPLY] = pa.array(part.replies.ravel(), pa.large_string())
        columns |= {
            name: values.take(codes) for name, values in _by_scenario(part, weighted).items()
        }
        if part.context is not None:  # Once for each scenario, on its first row.
            firsts = pa.array(np.asarray(codes), mask=np.asarray(box_codes[: len(codes)]) > 0)
            for name, values in part.context.items():
                is_number = pd.api.types.is_numeric_dtype(values)
                feature = _numbers(values.to_numpy(np.float64)) if is_number else _texts(values)
                columns[f"{CONTEXT_PREFIX}{name}"] = feature.take(firsts)
            for name, texts in () if part.spellings is None else part.spellings.items():
                columns[f"{SPELLING_PREFIX}{name}"] = _texts(texts).take(firsts)
        yield pa.table(columns)


def _by_scenario(part: ScenarioTable, weighted: bool) -> dict[str, pa.Array]:
    columns = {}
    if weighted:
        columns["weight"] = pa.array(part.weights)
    if part.times is not None and part.dated:
        microseconds = np.rint(part.times * 1e6).astype(np.int64)
        columns["time"] = pa.array(microseconds, pa.timestamp("us", "UTC"))
    elif part.times is not None:
        columns["time"] = pa.array(part.times)
    if part.groups is not None:
        columns["group"] = _texts(part.groups)
    if part.seeds is not None:
        columns["search_seed"] = _numbers(part.seeds)
    if part.explored is not None:
        columns |= {
            "explored": pa.array(part.explored > 0),
            "explore_rate": pa.array(part.explored),
        }
    by_step = {STEP_PRICE_PREFIX: part.context_prices, PRESOLVED_PREFIX: part.presolved}
    for prefix, values in by_step.items():
        if values is not None:
            for step, column in zip(part.context_steps, values.T, strict=True):
                columns[prefix + step.name] = pa.array(np.ascontiguousarray(column))
    return columns


def _numbers(values: NDArray[Any]) -> pa.Array:
    return pa.array(values, from_pandas=bool(np.isnan(values.min())))


def _texts(values: Any) -> pa.Array:
    texts = pa.array(pd.array(values, dtype="str")).cast(pa.string())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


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
    texts = _texts(values)
    yield np.asarray(pc.binary_length(texts).fill_null(-1), "<i4")
    whole = pa.ListArray.from_arrays([0, len(texts)], texts.fill_null(""))
    yield pc.binary_join(whole, "")[0].as_buffer()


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
