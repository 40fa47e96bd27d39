"""A file's bytes: unpacking them, and decoding them to UTF-8 text."""

import bz2
import gzip
import io
import lzma
import math
import re
import zlib
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import BadZipFile, ZipFile

from charset_normalizer import from_bytes

from ...policies.common.errors import InputError
from .limits import check_expansion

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
