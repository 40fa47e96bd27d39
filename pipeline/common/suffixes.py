"""The formats that results are written in, checked before the work that leads to them."""

from collections.abc import Sequence
from pathlib import Path

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import flag

PICTURES = (".png", ".svg", ".pdf")
TABLES = (".csv", ".tsv", ".parquet", ".jsonl")


def check_suffix(option: str, path: PathLike | None, suffixes: Sequence[str] = PICTURES) -> None:
    """Refuse a path, if there is one, whose suffix names none of the formats."""
    if path is not None and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{flag(option)} {path}: end the name in {', '.join(suffixes)}.")
