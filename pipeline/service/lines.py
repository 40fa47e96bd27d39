"""Streaming the lines of a log of searches, in any format version, without numpy."""

import bz2
import gzip
import json
import lzma
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.search.search_log import LOG_KEY, LOG_VERSION

OUTCOMES = "answered", "failed", "cut_off", "cancelled"
_PACKED: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


class LoggedProbe(msgspec.Struct, gc=False):
    """A probe in a line. docs/reference/files.md describes the keys."""

    box: str
    cost: float | None
    probe_cost: float = 0.0
    chance: float = 1.0
    cut_at: float | None = None
    latency: float | None = None
    cancelled: bool = False
    answer: Any = None
    signals: dict[str, float | None] | None = None


class Line(msgspec.Struct, gc=False):
    """A policy's search; with no ``policy``, a collected scenario; with ``label``, a label."""

    probewise_log: Annotated[int, msgspec.Meta(le=LOG_VERSION)]
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    scenario: str = ""
    policy: str | None = None
    version: int | None = None
    maximize: bool = False
    explored: bool = False
    hidden: dict[str, Any] | None = None
    target: str | None = None
    probes: tuple[LoggedProbe, ...] = ()
    choice: str | None = None
    choices: tuple[str, ...] = ()
    cost: Any = None
    paid: float | None = None
    exploring: float | None = None
    total: float | None = None
    chance: float | None = None
    wait: float | None = None
    resting: tuple[str, ...] = ()
    context_cost: dict[str, float] | None = None
    label: str | None = None
    answer: Any = None
    correct: bool | dict[str, bool] | None = None


_decode = msgspec.json.Decoder(Line, strict=False).decode  # Not strict, to read "inf".


def outcome_of(cost: float | str | None, cut_at: float | None, cancelled: bool) -> str:
    """Return which of the ``OUTCOMES`` a logged probe had."""
    if cost is None:  # A cascade's answer has no cost either.
        return "cancelled" if cancelled else "answered" if cut_at is None else "cut_off"
    return "failed" if math.isinf(float(cost)) else "answered"


def log_files(log: PathLike) -> list[Path]:
    """Return the file, or those below the folder that hold searches, the oldest day first."""
    if not (path := Path(log).expanduser()).exists():
        raise InputError(f"{log} does not exist. Give the folder that searches are logged to.")
    found = [file for end in ("", *_PACKED) for file in path.rglob(f"[!.]*.jsonl{end}")]
    files = sorted(filter(_holds_searches, found if path.is_dir() else [path]))
    if not files and not path.is_dir():
        raise InputError(f"{log} is no log of searches. Give what Live, serve or exec logged.")
    return files


def _holds_searches(file: Path) -> bool:
    """A first log may lie in the same folder."""
    return file.name.startswith("live-") or LOG_KEY.encode() in next(_texts(file), b"")


def _texts(file: Path) -> Iterator[bytes]:
    try:
        with _PACKED.get(file.suffix, open)(file, "rb") as stream:
            yield from stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file} cannot be read ({error}). Mend it, or move it.") from error


def read_lines(files: Iterable[Path], skipped: list[str], having: bytes = b"") -> Iterator[Line]:
    """Yield the lines that contain ``having``, and note in ``skipped`` each that is unreadable."""
    for file in files:
        for number, text in enumerate(_texts(file), start=1):
            try:
                if having in text and not text.isspace():
                    yield _parsed(text, file)
            except (msgspec.DecodeError, json.JSONDecodeError, UnicodeError) as error:
                skipped.append(f"{file}, line {number} ({error})")


def _parsed(text: bytes, file: Path) -> Line:
    try:
        return _decode(text)
    except msgspec.DecodeError:
        record = json.loads(text)
    version = record.get(LOG_KEY) if isinstance(record, dict) else None
    if isinstance(version, int) and version > LOG_VERSION:
        raise InputError(
            f"{file} has format version {version}, and this probewise reads up to {LOG_VERSION}. "
            "Upgrade probewise."
        )
    # JSON may hold half a surrogate pair, which msgspec refuses.
    return _decode(json.dumps(record, ensure_ascii=False).encode(errors="replace"))
