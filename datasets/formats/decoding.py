"""From the bytes of a file to UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from ...policies.common.errors import InputError
from .limits import check_expansion
from .sheet import shown

ZIP_MAGIC = b"PK\x03\x04"
_PACKED: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_MARKS = {  # UTF-32 comes first, because its mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)
_CHUNK = 1 << 22


def unpacked(label: str, content: bytes) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file. A workbook is only checked for size."""
    try:
        if content.startswith(ZIP_MAGIC):
            return _unzipped(label, content)
        for magic, opener in _PACKED.items():
            if content.startswith(magic):
                packed, whole = io.BytesIO(content), io.BytesIO()
                with opener(packed) as stream:
                    while chunk := stream.read(_CHUNK):
                        check_expansion(label, packed.tell(), whole.tell() + len(chunk))
                        whole.write(chunk)
                return whole.getvalue()
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(
            f"{label} cannot be unpacked ({error}). It may be cut short; copy or save it again."
        ) from error
    return content


def head_of(path: Path, size: int = 4096) -> bytes:
    """Return a file's first bytes, once gzip, bzip2 or xz is undone; none if that fails."""
    with suppress(*_DAMAGE), path.open("rb") as stream:
        head = stream.read(size)
        for magic, opener in _PACKED.items():
            if head.startswith(magic):
                stream.seek(0)
                return bytes(opener(stream).read(size))
        return head
    return b""


def _unzipped(label: str, content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX")
        ]
        # zipfile never gives more than the size that a member declares.
        check_expansion(label, len(content), sum(member.file_size for member in members))
        return archive.read(members[0]) if len(members) == 1 else content


def first_text(path: Path, size: int) -> str:
    """Return how a file begins, unpacked and decoded well enough to tell its format."""
    with path.open("rb") as stream:
        head = stream.read(size)
        if opener := next((o for magic, o in _PACKED.items() if head.startswith(magic)), None):
            stream.seek(0)
            try:
                head = opener(stream).read(size)
            except _DAMAGE:  # Reading it whole will say what is wrong.
                return ""
    encoding = _marked(head) or _unmarked_utf16(head)
    if encoding is None and b"\0" in head[:512]:  # It is no text, which would be slow to decode.
        head = head[:512]
    return head.decode(encoding or "utf-8", "replace")


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def as_utf8(label: str, content: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the text as UTF-8 without a byte-order mark, and a note on any assumption."""
    encoding = _marked(content) or encoding or _unmarked_utf16(content)
    if encoding is None and _is_utf8(content):
        return _without_binary(label, content), ()
    try:
        text = content.decode(encoding or "utf-8").encode().removeprefix(codecs.BOM_UTF8)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        place = f"{label}, line {content.count(10, 0, start) + 1}"
        if encoding is None and _is_western(_without_binary(label, content)):
            around = content[max(start - 12, 0) : start + 12].decode("cp1252")
            note = (
                f"{place} is not UTF-8, so the file was read as Windows-1252, giving "
                f"{shown(around)}. If that is wrong, give --encoding."
            )
            return content.decode("cp1252").encode(), (note,)
        raise InputError(
            f"{place} is not {encoding or 'UTF-8'} text. Name the file's encoding with --encoding "
            "(such as cp1251, cp932 or gbk), or save it as UTF-8."
        ) from error
    return _without_binary(label, text), ()


def _is_utf8(content: bytes) -> bool:
    try:
        offsets = pa.array([0, len(content)], pa.int64()).buffers()[1]
        buffers = [None, offsets, pa.py_buffer(content)]
        pa.Array.from_buffers(pa.large_string(), 1, buffers).validate(full=True)  # With no copy.
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and 0 not in head[low::2]:
            return name
    return None


def _is_western(content: bytes) -> bool:
    """Whether accents stand alone among plain letters, and none of them is spelt in UTF-8."""
    foreign = rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}|[\x80-\xff]{5}|[\xc2-\xc5][\x80-\xbf]"
    return re.search(foreign, content) is None


def _without_binary(label: str, content: bytes) -> bytes:
    head = content[:4096]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(len(head) / 20, 8):
        raise InputError(
            f"{label} is not text, nor a format that probewise reads. "
            "Save it as CSV, Parquet, JSON or xlsx."
        )
    return content
