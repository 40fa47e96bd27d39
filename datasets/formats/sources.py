"""From whatever the user gave as data to a Sheet. A file's content decides its format."""

import glob
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..options import ReadOptions
from ..tools import aslib
from . import parquet
from .decoding import ZIP_MAGIC, as_utf8, unpacked
from .delimited import read_delimited
from .documents import looks_like_json, read_json
from .objects import read_object
from .sheet import Sheet, header_key, stack
from .workbooks import read_workbook

_TABLE_NAME = re.compile(
    r"(?i).*\.(parquet|pq|xlsx|(csv|tsv|tab|jsonl|ndjson|json|arff)(\.(gz|bz2|xz|zip))?)"
)
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class File:
    """One file of a log. ``partition`` has the columns that folders such as day=3 stand for."""

    label: str
    path: Path
    partition: tuple[tuple[str, str], ...] = ()

    def is_parquet(self) -> bool:
        """Whether the file can be read a stretch at a time."""
        if not self.path.is_file():  # A pipe can be read only once.
            return False
        with self.path.open("rb") as stream:
            return stream.read(4) == parquet.MAGIC

    def read(
        self,
        wanted: Collection[str],
        options: ReadOptions,
        stretch: parquet.Stretch | None = None,
        only: Collection[str] | None = None,
    ) -> Sheet:
        """Read the file. ``stretch`` and ``only`` are as for ``read_parquet``."""
        try:
            if self.is_parquet():
                sheet = parquet.read_parquet(self.label, self.path, wanted, stretch, only)
            else:
                sheet = _read_bytes(self.label, self.path.read_bytes(), wanted, options)
        except OSError as error:
            raise InputError(f"{self.label}: {error.strerror}. Check its permissions.") from error
        cells = sheet.cells
        for name, value in self.partition:
            if name not in sheet.headers:
                known = None if value == "__HIVE_DEFAULT_PARTITION__" else value
                cells = cells.append_column(name, pa.repeat(pa.scalar(known, "string"), len(sheet)))
        return replace(sheet, cells=cells)


def keys_of(names: Iterable[str | None]) -> frozenset[str]:
    """Return the ``wanted`` argument for the given column names. They help to find the header."""
    return frozenset(header_key(str(name)) for name in names if name is not None)


def is_path(data: Any) -> bool:
    """Whether ``data`` names a file, a folder or a pattern."""
    return isinstance(data, str | os.PathLike)


def load(data: Any, wanted: Collection[str], options: ReadOptions) -> Sheet:
    """Read a table that has at least one row."""
    if files := files_of(data, options):
        sheet = stack(label_of(data), [file.read(wanted, options) for file in files], wanted)
    elif hasattr(data, "read") and not hasattr(data, "columns"):
        content = data.read()
        if isinstance(content, str):
            content, options = content.encode(), replace(options, encoding=None)
        sheet = _read_bytes(str(getattr(data, "name", "the file")), content, wanted, options)
    else:
        sheet = read_object(data, wanted)
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows. Give a table with at least one row of data.")
    return sheet


def label_of(data: Any) -> str:
    """Return what to call a path, or a list of paths, in a message."""
    return os.fspath(data) if is_path(data) else ", ".join(map(os.fspath, data[:3]))


def files_of(data: Any, options: ReadOptions) -> list[File]:
    """List the files that ``data`` names, or none if it is a table in memory."""
    if isinstance(data, list | tuple) and all(map(is_path, data)):
        return [file for path in data for file in files_of(path, options)]
    if not is_path(data):
        return []
    label = os.fspath(data)
    path = Path(os.path.expanduser(label))  # noqa: PTH111 (Path's raises for an unknown user.)
    if label and os.path.isdir(path):  # noqa: PTH112 (Path's raises for an impossible name.)
        found = _files_in(path)
    elif label and os.path.exists(path):  # noqa: PTH110
        return [File(label, path.absolute())]
    else:
        matched = map(Path, glob.glob(str(path), recursive=True) if label else [])  # noqa: PTH207
        found = [file for m in matched for file in (_files_in(m) if m.is_dir() else [_file(m)])]
        if not found:
            raise _not_found(label, path)
    sides = {Path(s).resolve() for s in (options.context, options.probe_costs) if is_path(s)}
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
    tables = [path for path in paths if _TABLE_NAME.fullmatch(path.name)]
    # Beside tables, a .txt file is more likely a README than a log.
    tables = tables or [path for path in paths if path.suffix.lower() in (".txt", ".gz", ".log")]
    return [_file(path, folder) for path in tables]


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


def _read_bytes(label: str, content: bytes, wanted: Collection[str], options: ReadOptions) -> Sheet:
    content = unpacked(label, content)
    if content.startswith(parquet.MAGIC):
        return parquet.read_parquet(label, pa.py_buffer(content), wanted)
    if content.startswith(ZIP_MAGIC):
        return read_workbook(label, content, wanted, options)
    if content.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{label} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content and label.lower().endswith((".parquet", ".xlsx")):
        raise InputError(
            f"{label} does not hold the format that its name says. Save it again, or rename it."
        )
    content, notes = as_utf8(label, content, options.encoding)
    if looks_like_json(content) or (re.search(r"(?i)\.(nd)?jsonl?$", label) and content.strip()):
        sheet = read_json(label, content, wanted)
    elif aslib.looks_like_arff(content):
        sheet = aslib.read_arff(label, content)
    else:
        sheet = read_delimited(label, content, wanted, options)
    return replace(sheet, notes=(*notes, *sheet.notes))
