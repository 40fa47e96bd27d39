"""Writing a table of results, in the format that its name asks for."""

import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike, replacing, to_json

# What a spreadsheet would compute. It leaves a plain signed number as it is.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")  # noqa: RUF001


def write_table(rows: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> None:
    """Write Parquet, JSON Lines, TSV or else CSV, by the suffix. Several frames are streamed.

    In CSV and TSV, text that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    frames = [rows] if isinstance(rows, pd.DataFrame) else rows
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".json", ".zip"):
        raise InputError(f"{path}: a table is written as .csv, .tsv, .jsonl or .parquet. Use one.")
    separator = "\t" if ".tsv" in Path(path).name.lower() else ","
    with replacing(path) as scratch, ExitStack() as stack:
        scratch.touch()
        writer = None
        for position, frame in enumerate(frames):
            if suffix in (".parquet", ".pq"):
                cells = pa.Table.from_pandas(frame, preserve_index=False)
                writer = writer or stack.enter_context(pq.ParquetWriter(scratch, _typed(cells)))
                writer.write_table(cells.cast(writer.schema))
            elif suffix in (".jsonl", ".ndjson"):
                with scratch.open("a", encoding="utf-8") as file:
                    file.writelines(_json_line(row) for row in frame.to_dict("records"))
            else:  # With both line ends in the terminator, a cell that holds either is quoted.
                _inert(frame).to_csv(
                    scratch, sep=separator, index=False, header=not position, mode="a",
                    lineterminator="\r\n",
                )  # fmt: skip


def _json_line(row: Mapping[Any, Any]) -> str:
    plain = {k: str(v) if isinstance(v, pd.Timestamp) else v for k, v in row.items()}
    return to_json({k: None if pd.isna(v) is True else v for k, v in plain.items()}, None) + "\n"


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = frame.copy(deep=False)
    for name, cells in frame.items():
        distinct = () if cells.dtype.kind in "biufMm" else cells.dropna().unique()
        if any(as_text(cell) != cell for cell in distinct):
            safe[name] = cells.astype(object).map(as_text)
    return safe.rename(columns=as_text)


def _typed(cells: pa.Table) -> pa.Schema:
    """Take a column that is all blank in the first frame for text, as it is in the later ones."""
    fields = [f.with_type(pa.large_string()) if f.type == pa.null() else f for f in cells.schema]
    return pa.schema(fields)
