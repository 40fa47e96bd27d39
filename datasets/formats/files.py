"""Files: which ones a path or a pattern names, and their bytes as UTF-8 text."""

import bz2
import glob
import gzip
import io
import lzma
import math
import os
import re
import zlib
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote
from zipfile import BadZipFile, ZipFile

from charset_normalizer import from_bytes

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..options import Data, ReadOptions
from . import parquet
from .limits import check_expansion

_TABLE_NAME = re.compile(
    r"(?i).*\.(parquet|pq|xlsx|(csv|tsv|tab|jsonl|ndjson|json|arff)(\.(gz|bz2|xz|zip))?)"
)
_PART_NAME = re.compile(r"part(-[mr])?-\d{5}|\d{6}_\d+")  # As Hadoop and Hive name them.
_LEFTOVER = re.compile(
    r"(?i).*(~|\.(bak|backup|old|orig|te?mp|part|partial|crdownload|_copying_|inprogress\b.*))"
)
ZIP_MAGIC = b"PK\x03\x04"
_PACKED: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
# What the standard library raises for a damaged archive.
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, BadZipFile)
# Any bytes pass for Windows-1252, but there accents stand alone, and none is spelt in UTF-8.
_FOREIGN = re.compile(rb"[\xc0-\xff]{4}|[\x80-\xff]{5}|[\xc2-\xc5][\x80-\xbf]")
_CHUNK = 1 << 22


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


def _opened(stream: BinaryIO) -> Any:
    """Return a stream that undoes gzip, bzip2 or xz, or else the same one."""
    head = stream.read(8)
    stream.seek(0)
    return next((o(stream) for magic, o in _PACKED.items() if head.startswith(magic)), stream)


def unpacked(label: str, content: bytes) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file. A workbook is only checked for size."""
    packed, whole = io.BytesIO(content), io.BytesIO()
    try:
        if content.startswith(ZIP_MAGIC):
            archive = ZipFile(packed)
            files = [m for m in archive.infolist() if not re.match("__MACOSX|.*/$", m.filename)]
            # zipfile never gives more than the size that a member declares.
            check_expansion(label, len(content), sum(member.file_size for member in files))
            return archive.read(files[0]) if len(files) == 1 else content
        if (stream := _opened(packed)) is packed:
            return content
        while chunk := stream.read(_CHUNK):
            check_expansion(label, packed.tell(), whole.tell() + len(chunk))
            whole.write(chunk)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{label} cannot be unpacked ({error}). It may be cut short; copy or save it again."
        ) from error
    return whole.getvalue()


def head_of(path: Path, size: int = 4096) -> bytes:
    """Return a file's first bytes, once gzip, bzip2 or xz is undone; none if that fails."""
    with suppress(*DAMAGE), path.open("rb") as stream:
        return bytes(_opened(stream).read(size))
    return b""


def first_text(path: Path, size: int) -> str:
    """Return how a file begins, unpacked and decoded well enough to tell its format."""
    head = head_of(path, size)
    encoding = _encoding_of(head[:512]) if b"\0" in head[:512] else None
    return head.decode(encoding or "utf-8", "replace").removeprefix("\ufeff")


def _encoding_of(content: bytes) -> str | None:
    """Return which of the manual's encodings a text has. Any that is valid UTF-8 is that."""
    is_wide = content[:400].count(0) > len(content[:400]) / 4
    known = ["utf_16", "utf_32", *(["utf_16_le", "utf_16_be"] if is_wide else ["utf_8", "cp1252"])]
    found = from_bytes(content, cp_isolation=known, threshold=math.inf, preemptive_behaviour=False)
    fitting = [name for match in found for name in match.could_be_from_charset]
    return "utf_8" if "utf_8" in fitting else next(iter(fitting), None)


def as_utf8(label: str, content: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the text as UTF-8 without a byte-order mark, and a note on any assumption."""
    is_marked = content.startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE, BOM_UTF32_BE))
    found = _encoding_of(content) if is_marked or not encoding else encoding
    notes: tuple[str, ...] = ()
    if found == "cp1252" and not encoding:
        found = None if _FOREIGN.search(content) else found
        notes = (f"{label} is not UTF-8, so it was read as Windows-1252. See --encoding.",)
    try:
        if found != "utf_8" or encoding:
            content = content.decode(found or "utf-8").encode()
    except UnicodeError as error:
        line = _without_binary(label, content).count(10, 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{label}, line {line} is not {encoding or 'UTF-8'} text. Name the file's encoding "
            "with --encoding (such as cp1251, cp932 or gbk), or save it as UTF-8."
        ) from error
    return _without_binary(label, content.removeprefix(BOM_UTF8)), notes


def _without_binary(label: str, content: bytes) -> bytes:
    head = content[:4096]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(len(head) / 20, 8):
        raise InputError(
            f"{label} is not text, nor a format that probewise reads. "
            "Save it as CSV, Parquet, JSON or xlsx."
        )
    return content


def bytes_of(path: Path) -> bytes:
    """Return a file's content."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check that it is there, and can be read."
        ) from error
