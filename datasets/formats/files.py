"""Which files a path, a folder or a pattern names."""

import glob
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..options import Data, ReadOptions
from . import parquet

_TABLE_NAME = re.compile(
    r"(?i).*\.(parquet|pq|xlsx|(csv|tsv|tab|jsonl|ndjson|json|arff)(\.(gz|bz2|xz|zip))?)"
)
_PART_NAME = re.compile(r"part(-[mr])?-\d{5}|\d{6}_\d+")  # As Hadoop and Hive name them.
_LEFTOVER = re.compile(
    r"(?i).*(~|\.(bak|backup|old|orig|te?mp|part|partial|crdownload|_copying_|inprogress\b.*))"
)


@dataclass(frozen=True)
class File:
    """One file of a log. ``partition`` has the columns that folders such as day=3 stand for."""

    label: str
    path: Path
    partition: tuple[tuple[str, str], ...] = ()

    def is_parquet(self) -> bool:
        """Whether the file is Parquet, and so can be read in chunks."""
        if not self.path.is_file():  # A pipe can be read only once.
            return False
        with self.path.open("rb") as stream:
            return stream.read(4) == parquet.MAGIC


def is_path(data: Data) -> bool:
    """Whether ``data`` names a file, a folder or a pattern."""
    return isinstance(data, str | os.PathLike)


def label_of(data: Data) -> str:
    """Return what to call a path, or a list of paths, in a message."""
    return os.fspath(data) if is_path(data) else ", ".join(map(os.fspath, data[:3]))


def paths_of(data: Data) -> list[Path]:
    """List the files and folders that ``data`` names, or none if it is a table in memory."""
    if isinstance(data, list | tuple) and all(map(is_path, data)):
        return [path for each in data for path in paths_of(each)]
    if not is_path(data):
        return []
    label = os.fspath(data)
    path = _expanded(label)
    if label and os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name.)
        return [path]
    if not label or not (matched := glob.glob(str(path), recursive=True)):  # noqa: PTH207
        raise _not_found(label, path)
    return [Path(name) for name in sorted(matched, key=_natural)]


def _expanded(label: str) -> Path:
    return Path(os.path.expanduser(label))  # noqa: PTH111 (Path's raises for an unknown user.)


def files_of(data: Data, options: ReadOptions) -> list[File]:
    """List the tables among those files, and in those folders."""
    if isinstance(data, list | tuple) and all(map(is_path, data)):
        return [file for path in data for file in files_of(path, options)]
    if not (paths := paths_of(data)):
        return []
    label = os.fspath(data)
    if paths == [_expanded(label)] and not paths[0].is_dir():
        return [File(label, paths[0].absolute())]
    found = [f for path in paths for f in (_files_in(path) if path.is_dir() else [_file(path)])]
    sides = {Path(s).resolve() for s in options.with_role("input").values() if is_path(s)}
    files = {file.path: file for file in found if file.path.resolve() not in sides}
    if not files:
        raise InputError(f"{label} holds no table. Give a folder of CSV, Parquet or JSON files.")
    return sorted(files.values(), key=lambda file: _natural(file.label))


def _files_in(folder: Path) -> list[File]:
    paths = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
    ]
    tables = [path for path in paths if _is_table(path)]
    # Beside tables, a .txt file is more likely a README than a log.
    tables = tables or [path for path in paths if path.suffix.lower() in (".txt", ".gz", ".log")]
    return [_file(path, folder) for path in tables]


def _is_table(path: Path) -> bool:
    if _TABLE_NAME.fullmatch(path.name) or _PART_NAME.fullmatch(path.name):
        return True
    with suppress(OSError):  # What cannot be opened, and is not named like a table, is none.
        return not _LEFTOVER.fullmatch(path.name) and _file(path).is_parquet()
    return False


def _file(path: Path, folder: Path | None = None) -> File:
    between = path.relative_to(folder).parts[:-1] if folder else ()
    pairs = [unquote(part).partition("=") for part in between if "=" in part]
    return File(str(path), path.absolute(), tuple((name, value) for name, _, value in pairs))


def _natural(label: str) -> list[tuple[int, str]]:
    """Put part-9 before part-10, as the files were written."""
    return [(len(p) if p.isdigit() else 0, p) for p in re.split(r"([0-9]+)", label)]


def _not_found(label: str, path: Path) -> InputError:
    if "://" in label:
        return InputError(f"{label}: probewise reads local files only. Download it first.")
    try:
        hint = suggestion(path.name, [neighbour.name for neighbour in path.parent.iterdir()])
    except (OSError, ValueError):
        hint = ""
    return InputError(f"{label[:300]}: no such file or folder.{hint} Check the path.")
