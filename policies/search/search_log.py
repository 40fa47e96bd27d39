"""Appending whole searches to a folder, one line of JSON each."""

import json
import math
import os
import platform
import sys
import threading
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from time import monotonic
from typing import Any
from weakref import WeakSet

from ..common.files import PathLike, local_path, private_mode

LOG_KEY, LOG_VERSION = "probewise_log", 2  # Every line begins with them.
_MOST_BYTES = 32 << 20
_SECONDS_BETWEEN_CHECKS = 0.5
FAILED = math.inf, -math.inf
_encode_line = json.JSONEncoder(
    separators=(",", ":"), allow_nan=False, check_circular=False, default=asdict
).encode


class SearchLog:
    """Writes to a folder, which threads, forks and other processes may write to as well.

    A file has one writer at a time, and is left for another when it is large or the day ends.
    """

    def __init__(self, folder: PathLike, most_bytes: int = _MOST_BYTES) -> None:
        self.folder = local_path(folder, "a log of searches")
        self._most_bytes = most_bytes
        # By process, since a fork inherits its parent's file, and perhaps a lock that is held.
        self._files: dict[int, _LogFile] = {}

    def write(self, own: Mapping[str, object], about: Mapping[str, object] | None = None) -> None:
        """Hand a line to the system, after which it survives the death of the process.

        Args:
            own: The keys of this line alone.
            about: Those that it shares with the other searches of its policy.

        Raises:
            OSError: Nothing was logged. A later call tries afresh.
        """
        line = f"{_opening(*(about or {}).items())},{_encode_line(own)[1:]}\n".encode()
        if (file := self._files.get(process := os.getpid())) is None:
            file = self._files.setdefault(process, _LogFile(self.folder, self._most_bytes))
        with file.lock:
            file.write(line)

    def close(self) -> None:
        """Let go of the file. A later ``write`` opens one again."""
        if file := self._files.get(os.getpid()):
            with file.lock:
                file.close()


def search_line(
    scenario: str, time: str, context: Mapping[str, object], probes: Iterable[dict[str, Any]]
) -> dict[str, Any]:
    """Return the keys that every search has in the log, in JSON's types."""
    probes = [p | {"cost": str(p["cost"])} if p["cost"] in FAILED else p for p in probes]
    for probe in probes:
        if "signals" in probe:
            probe["signals"] = {name: spelt(value) for name, value in probe["signals"].items()}
    return {"scenario": scenario, "time": time, "context": context, "probes": probes}


def spelt(number: float | None) -> float | str | None:
    """Return a number as JSON can hold it: an infinite one as text."""
    return str(number) if number in FAILED else number


@lru_cache(maxsize=16)
def _opening(*about: tuple[str, object]) -> str:
    """Return the start of a line, which many searches share."""
    return _encode_line({LOG_KEY: LOG_VERSION, **dict(about)})[:-1]


def whole_line(own: Mapping[str, object], about: Mapping[str, object]) -> dict[str, Any]:
    """Return what reading a line of ``SearchLog.write`` would give."""
    return {**_opening_read(_opening(*about.items())), **own}


@lru_cache(maxsize=16)
def _opening_read(opening: str) -> Any:
    return json.loads(opening + "}")


_log_files: "WeakSet[_LogFile]" = WeakSet()


def _leave_inherited_files() -> None:
    """Let go of a parent's files, whose locks a fork would hold for as long as it lives."""
    for file in list(_log_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_inherited_files)


class _LogFile:
    """The file that one process is writing to."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.lock = threading.Lock()
        self._folder, self._most_bytes = folder, most_bytes
        self._descriptor: int | None = None
        self._path, self._size, self._checked = folder, 0, 0.0
        _log_files.add(self)

    def __del__(self) -> None:
        self.close()

    def write(self, line: bytes) -> None:
        descriptor = self._descriptor
        if descriptor is None or not self._is_current(descriptor):
            self.close()
            descriptor = self._descriptor = self._open()
        written = 0
        try:
            while written < len(line):
                written += os.write(descriptor, line[written:])
        except OSError:
            if written:
                with suppress(OSError):  # If the torn line stays, nobody writes after it.
                    os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
                self.close()
            raise
        self._size += written

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def _is_current(self, descriptor: int) -> bool:
        """Whether the file has room, is today's, and has been neither moved nor deleted."""
        if self._size >= self._most_bytes:
            return False
        if monotonic() - self._checked < _SECONDS_BETWEEN_CHECKS:
            return True
        self._checked = monotonic()
        with suppress(OSError):
            in_place = os.path.samestat(self._path.stat(), os.fstat(descriptor))
            return in_place and self._path.name.startswith(_todays_stem())
        return False

    def _open(self) -> int:
        """Go on with a file that its writer has left, lest each short process add one."""
        self._folder.mkdir(parents=True, exist_ok=True)
        stem, self._checked = _todays_stem(), monotonic()
        flags = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
        for path in sorted(self._folder.glob(f"{stem}*.jsonl"), reverse=True):
            self._path = path
            with suppress(OSError):
                if (descriptor := self._claimed(os.open(self._path, flags))) is not None:
                    return descriptor
        mode = private_mode(self._folder)
        while True:
            name = f"{stem}{datetime.now(UTC):%H%M%S}-{os.urandom(4).hex()}.jsonl"
            self._path, self._size = self._folder / name, 0
            descriptor = os.open(self._path, flags | os.O_CREAT | os.O_EXCL, mode)
            if _locked(descriptor) is not False:
                return descriptor
            os.close(descriptor)  # Another process was quicker to take it.

    def _claimed(self, descriptor: int) -> int | None:
        """Keep a file that has no writer, has room and ends with a whole line; close any other."""
        with suppress(OSError):
            if _locked(descriptor):
                self._size = size = os.fstat(descriptor).st_size
                is_whole = not size or os.pread(descriptor, 1, size - 1) == b"\n"
                if is_whole and size < self._most_bytes:
                    return descriptor
        os.close(descriptor)
        return None


def _todays_stem() -> str:
    """Name the machine too, since a network drive's locks may hold on one machine alone."""
    machine = zlib.crc32(platform.node().encode(errors="replace"))
    return f"live-{datetime.now(UTC):%Y%m%d}-{machine:08x}-"


def _locked(descriptor: int) -> bool | None:
    """Try to become a file's one writer. None means that there are no locks here."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True
