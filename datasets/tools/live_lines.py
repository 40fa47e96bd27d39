"""The lines of a log of searches, in any format version. Reading them needs no numpy.

docs/reference/files.md describes the keys.
"""

import bz2
import gzip
import json
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.search.recording import iso_time
from ...policies.search.search_log import LOG_KEY, LOG_VERSION

NAME = "probewise.Live"
OUTCOMES = "answered", "failed", "cut_off", "cancelled"
_PACKED: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


class LoggedProbe(msgspec.Struct, gc=False):
    """What one box showed. A table also has a row for each box that was ``absent``."""

    box: str
    cost: float | None
    probe_cost: float | None = None
    chance: float = 1.0
    cut_at: float | None = None
    latency: float | None = None
    cancelled: bool = False
    answer: Any = None
    signals: dict[str, float | None] | None = None
    correct: bool | None = None
    absent: bool = False


class Line(msgspec.Struct, gc=False):
    """A policy's search; with no ``policy``, a collected scenario; with ``label``, a label."""

    probewise_log: Annotated[int, msgspec.Meta(ge=1, le=LOG_VERSION)]
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    scenario: str = ""
    policy: str | None = None
    version: int | None = None
    maximize: bool = False
    explored: bool = False
    explore_rate: float = 0.0
    timed: bool = False
    hidden: dict[str, Any] | None = None
    target: str | None = None
    context: dict[str, Any] | None = None
    context_cost: dict[str, float] | None = None
    text_columns: tuple[str, ...] = ()
    probes: tuple[LoggedProbe, ...] = ()
    absent: tuple[str, ...] = ()
    resting: tuple[str, ...] = ()
    seed: float | None = None
    cutoff: float = 0.0
    choice: str | None = None
    choices: tuple[str, ...] = ()
    cost: Any = None
    paid: float | None = None
    exploring: float | None = None
    total: float | None = None
    chance: float | None = None
    wait: float | None = None
    label: str | None = None
    answer: Any = None
    correct: bool | dict[str, bool] | None = None
    place: str = ""  # No key of the log: a reader may note here where the line was.

    @property
    def is_cascade(self) -> bool:
        """Whether its probes did not show their costs."""
        return self.hidden is not None or any(probe.signals is not None for probe in self.probes)

    @property
    def design_rate(self) -> float:
        """The chance of probing every box if it was meant to, and else 0."""
        return 1.0 if self.policy is None else self.explore_rate * self.explored

    def answer_of(self, box: str | None) -> Any:
        """Return what a box answered, or None."""
        return next((probe.answer for probe in self.probes if probe.box == box), None)


class DamagedLine(ValueError):
    """JSON that is no line of a log. The message goes after the line's place."""


_decode = msgspec.json.Decoder(Line, strict=False).decode  # Not strict, to read "inf".


def parse_line(text: bytes, place: object) -> Line | None:
    """Return a line, or None if it is no JSON, as when its writer died.

    Raises:
        DamagedLine: It lacks a key, or has a wrong value.
        InputError: It is from a newer release.
    """
    try:
        return _decode(text)
    except (ValueError, RecursionError):
        pass  # The slower way below reads more, and tells what is wrong.
    try:
        # JSON may hold NaN, and half a surrogate pair, which is spelt out. msgspec refuses both.
        spelt = json.dumps(json.loads(text), ensure_ascii=False)
        record = json.loads(re.sub("[\ud800-\udfff]", lambda c: rf"\\u{ord(c[0]):x}", spelt))
    except (ValueError, RecursionError):
        return None
    version = record.get(LOG_KEY) if isinstance(record, dict) else None
    if type(version) is int and version > LOG_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this probewise reads up to {LOG_VERSION}. "
            "Upgrade probewise."
        )
    if type(version) is not int:
        raise DamagedLine(f"is not a search as {NAME} logs it. Move it to another file.")
    try:
        return msgspec.convert(record | {"time": iso_time(record.get("time"))}, Line, strict=False)
    except ValueError as error:
        fault = re.sub(r"Object missing required field `(\w+)`", r"'\1' is missing", str(error))
        raise DamagedLine(f"is damaged ({fault}). Correct it, or remove it.") from error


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
            if having not in text or text.isspace():
                continue
            try:
                line = parse_line(text, file)
            except DamagedLine:
                line = None
            if line is None:
                skipped.append(f"{file}, line {number}")
            else:
                yield line
