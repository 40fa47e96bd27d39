"""Side tables: items, sources, requests and the like."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..policies.errors import InputError
from ..policies.files import PathLike, replacing
from .options import DEFAULTS, ReadOptions

Kind = Literal["text", "number", "time"]


@dataclass(frozen=True)
class Column:
    """A column that a caller wants."""

    name: str
    kind: Kind
    required: bool = True
    aliases: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Records:
    """Checked columns. ``dated`` names the time columns that held dates, not plain numbers."""

    source: str
    columns: dict[str, NDArray[Any]]
    others: tuple[str, ...]
    dated: frozenset[str]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def place(self, row: int, name: str) -> str:
        """Return where a cell stands in its file."""
        return f"{self.source}, line {row + 2}, column {name!r}"


def load_frame(source: Any) -> pd.DataFrame:
    """Return the cells of a table."""
    if isinstance(source, pd.DataFrame):
        return source.rename(columns=str)
    if hasattr(source, "to_pandas"):
        return pd.DataFrame(source.to_pandas())
    if isinstance(source, list | dict):
        return pd.DataFrame(source)
    if not Path(source).exists():
        raise InputError(f"{source}: no such file. Check the path.")
    if Path(source).suffix == ".parquet" or Path(source).is_dir():
        return pd.read_parquet(source)
    return pd.read_csv(source, dtype=str, keep_default_na=False, na_values=[""])


def read_table(
    source: Any,
    columns: Sequence[Column],
    options: ReadOptions = DEFAULTS,
    others: Kind | None = None,
) -> Records:
    """Read and check the given columns; with ``others``, the remaining ones too."""
    frame = load_frame(source)
    label = str(source) if isinstance(source, str | Path) else "the table"
    found, dated, kinds = {}, set(), {}
    for column in columns:
        names = [n for n in (column.name, *column.aliases) if n in frame]
        if names:
            kinds[column.name] = names[0], column.kind
        elif column.required:
            raise InputError(f"{label} has no column {column.name!r}. Add it.")
    rest = [n for n in frame if others and n not in {h for h, _ in kinds.values()}]
    for name, (header, kind) in (kinds | {n: (n, others) for n in rest}).items():
        cells = frame[header]
        if kind == "text":
            found[name] = cells.astype(str).to_numpy(object)
            continue
        try:
            if cells.dtype.kind == "M":
                raise ValueError
            found[name] = cells.astype(float).to_numpy()
        except (ValueError, TypeError) as error:
            if kind == "number":
                raise InputError(f"{label}, column {name!r}: {error}.") from error
            stamps = pd.to_datetime(cells, utc=True) - pd.Timestamp(0, tz="UTC")
            found[name] = stamps.dt.total_seconds().to_numpy(np.float64)
            dated.add(name)
    return Records(label, found, tuple(rest), frozenset(dated))


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write CSV or Parquet."""
    with replacing(path) as scratch:
        if scratch.suffix == ".parquet":
            frame.to_parquet(scratch, index=False)
        else:
            safe = frame.map(lambda c: "'" + c if isinstance(c, str) and c[:1] in "=+-@" else c)
            safe.to_csv(scratch, index=False)
