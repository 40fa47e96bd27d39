"""What ``select``, ``schedule`` and ``broadcast`` share: checks of their input, and tracking."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import timedelta
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import pandas as pd

from ...datasets.logs.scenarios import Bools, Floats
from ...datasets.options import ReadOptions
from ...datasets.side_tables.reading import Records
from ...policies.common.description import Aside
from ...policies.common.errors import InputError
from .outputs import PICTURE, Outputs
from .tracking import Tracking, log_run

_FOR_A_CASCADE = ("error_cost", "answer_column", "signal_columns", "reference_box", "comparison")
_NAMES = {item.name for item in fields(ReadOptions)} - {"context", "context_cost", *_FOR_A_CASCADE}
LogReading = Annotated[ReadOptions, tuple(sorted(_NAMES))]
_Setting = str | Real | Path | timedelta | None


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
        refuse_cells(records, name, again, f"{records[name][again][0]!r} is listed twice. {remedy}")


def amounts(records: Records, name: str) -> Floats:
    """Return a column of prices, sizes or weights, which are finite and not negative."""
    values: Floats = records[name]
    fine = (values >= 0) & (values < math.inf)
    require_cells(records, name, fine, "a finite number of at least 0")
    return values


def record_run(
    tracking: Tracking,
    command: str,
    settings: Mapping[str, Any],
    metrics: Callable[[], Mapping[str, Any]],
    file: tuple[str, Callable[[Path], None]],
    outputs: Outputs,
    tags: Mapping[str, str] | None = None,
) -> list[Aside]:
    """Log a run to MLflow if that is on, and return the lines that say where everything went.

    ``file`` is the name of the plan's artifact, and its writer.
    """
    asides = [Aside(f"Wrote {path}.") for path in outputs.values() if path]
    if not tracking.enabled:
        return asides
    params = {k: v for k, v in settings.items() if isinstance(v, _Setting) and k not in outputs}
    pictures = [Path(path) for path in outputs.values() if path and PICTURE.holds(path)]
    with TemporaryDirectory() as folder:
        name, write = file
        write(saved := Path(folder, name))
        run = log_run(tracking, command, params, metrics(), [saved, *pictures], tags)
    return [*asides, Aside(f"MLflow run {run.run_id} is in {run.uri}.")] if run else asides
