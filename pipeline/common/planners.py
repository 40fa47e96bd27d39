"""What ``select``, ``schedule`` and ``broadcast`` share: checks of their input, and tracking."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import pandas as pd

from ...datasets.logs.scenarios import Bools
from ...datasets.options import ReadOptions
from ...datasets.side_tables.reading import Records
from ...policies.common.description import Aside
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from .tracking import Tracking, log_run

_FOR_A_SEARCH = ("context", "context_cost", "error_cost", "answer_column", "signal_columns")
_FOR_ANY_LOG = tuple(item.name for item in fields(ReadOptions) if item.name not in _FOR_A_SEARCH)
LogReading = Annotated[ReadOptions, _FOR_ANY_LOG]


def refuse_cells(records: Records, name: str, wrong: Bools, fault: str) -> None:
    """Raise at the first wrong cell of a column, and count the others."""
    if wrong.any():
        others = f" The same holds for {wrong.sum() - 1:,} more." if wrong.sum() > 1 else ""
        raise InputError(f"{records.place(int(wrong.argmax()), name)}: {fault}{others}")


def require_cells(records: Records, name: str, fine: Bools, wanted: str) -> None:
    """Raise unless each cell of a column is fine, and show the first that is not."""
    if not fine.all():
        found = records[name][fine.argmin()]
        shown = repr(found) if isinstance(found, str) else "a blank" if pd.isna(found) else found
        refuse_cells(records, name, ~fine, f"give {wanted}, not {shown}.")


def require_distinct(records: Records, name: str, remedy: str = "Keep one row.") -> None:
    """Raise if a column of names has one of them twice."""
    if (again := pd.Index(records[name]).duplicated()).any():
        row = int(again.argmax())
        place = records.place(row, name)
        raise InputError(f"{place}: {records[name][row]!r} is listed twice. {remedy}")


def track_plan(
    tracking: Tracking,
    command: str,
    params: Mapping[str, Any],
    metrics: Mapping[str, Any],
    file: tuple[str, Callable[[Path], None]],
    pictures: Iterable[PathLike | None],
    tags: Mapping[str, str] | None = None,
) -> list[Aside]:
    """Log an MLflow run with the plan's ``file``, a name and its writer. Say where the run is."""
    with TemporaryDirectory() as folder:
        name, write = file
        write(saved := Path(folder, name))
        artifacts = [saved, *(Path(path) for path in pictures if path)]
        run = log_run(tracking, command, params, metrics, artifacts, tags)
    return [Aside(f"MLflow run {run.run_id} is in {run.uri}.")] if run else []
