"""Appending whole searches to a folder, one line of JSON each."""

import json
import os
import platform
import sys
import threading
import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from time import monotonic
from weakref import WeakSet

from ..common.files import PathLike, local_path, private_mode

LOG_KEY, LOG_VERSION = "probewise_log", 2  # Every line begins with them.
_MOST_BYTES = 32 << 20
_SECONDS_BETWEEN_CHECKS = 0.5
_encode_line = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def opening_of(shared: Mapping[str, object]) -> str:
    """Return the start of the lines that share these keys, so that it is encoded only once."""
    return _encode_line({LOG_KEY: LOG_VERSION, **shared})[:-1]


class SearchLog:
    """Writes to a folder, which threads, forks and other processes may write to as well.

    A file has one writer at a time, and is left for another when it is large or the day ends.
    """

    _descriptor: int | None = None

    def __init__(self, folder: PathLike, most_bytes: int = _MOST_BYTES) -> None:
        self.folder = self._file = local_path(folder, "a log of searches")
        self._most_bytes, self._lock = most_bytes, threading.Lock()
        self._size, self._checked = 0, 0.0
        _search_logs.add(self)

    def __del__(self) -> None:
        self._let_go()

    def write(self, keys: Mapping[str, object], opening: str = opening_of({})) -> None:
        """Hand a line to the system, after which it survives the death of the process.

        Raises:
            OSError: Nothing was logged. A later call tries afresh.
        """
        line, written = f"{opening},{_encode_line(keys)[1:]}\n".encode(), 0
        with self._lock:
            if self._descriptor is None or not self._is_current(self._descriptor):
                self._let_go()
                self._descriptor = self._open()
            try:
                while written < len(line):
                    written += os.write(self._descriptor, line[written:])
            except OSError:
                with suppress(OSError):  # If the torn line stays, nobody writes after it.
                    os.ftruncate(self._descriptor, os.fstat(self._descriptor).st_size - written)
                self._let_go()
                raise
            self._size += written

    def close(self) -> None:
        """Let go of the file. A later ``write`` opens one again."""
        with self._lock:
            self._let_go()

    def _let_go(self) -> None:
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
            in_place = os.path.samestat(self._file.stat(), os.fstat(descriptor))
            return in_place and self._file.name.startswith(_todays_stem())
        return False

    def _open(self) -> int:
        """Go on with a file that its writer has left, lest each short process add one."""
        self.folder.mkdir(parents=True, exist_ok=True)
        stem, self._checked = _todays_stem(), monotonic()
        flags = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
        for file in sorted(self.folder.glob(f"{stem}*.jsonl"), reverse=True):
            with suppress(OSError):
                descriptor = os.open(file, flags)
                if self._claim(descriptor):
                    self._file = file
                    return descriptor
                os.close(descriptor)
        while True:
            name = f"{stem}{datetime.now(UTC):%H%M%S}-{os.urandom(4).hex()}.jsonl"
            self._file, self._size = self.folder / name, 0
            mode = private_mode(self.folder)
            descriptor = os.open(self._file, flags | os.O_CREAT | os.O_EXCL, mode)
            if _locked(descriptor) is not False:
                return descriptor
            os.close(descriptor)  # Another process was quicker to take it.

    def _claim(self, descriptor: int) -> bool:
        """Lock a file, and return whether it had no writer, has room and ends with a whole line."""
        with suppress(OSError):
            if _locked(descriptor):
                self._size = size = os.fstat(descriptor).st_size
                is_whole = not size or os.pread(descriptor, 1, size - 1) == b"\n"
                return is_whole and size < self._most_bytes
        return False


_search_logs: WeakSet[SearchLog] = WeakSet()


def _leave_inherited_files() -> None:
    """Let go of a parent's files and locks, which a fork would hold for as long as it lives."""
    for log in list(_search_logs):
        log._lock = threading.Lock()
        log.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_inherited_files)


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
