"""Keeping a memory in a file, across restarts and among processes."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from ...common.errors import InputError
from ...common.files import keep_access, private_mode
from .memory import Memory, process_lock

_QUICK = 0.005  # Seconds. A slower write is made only so often as to take a twentieth of the time.


class Keeper:
    """Writes the memory after each search, and takes up what other processes have written."""

    def __init__(self, memory: Memory, path: Path | None, warn: Callable[[str], None]) -> None:
        self.memory, self.path, self._warn = memory, path, warn
        self._stamp: object = None
        self._due = -math.inf
        self.refresh()

    def refresh(self) -> bool:
        """Read the file if another has changed it, and return whether it may be written over.

        One that does not parse is set aside. Any other that cannot be used is tried again later.
        """
        if self.path is None or (stamp := file_stamp(self.path)) in (None, self._stamp):
            return True
        try:
            stored = Memory.load(self.path)
            if stored._maximize != self.memory._maximize:
                raise InputError(f"{self.path} is of a task with the other sign of costs.")
        except InputError as error:
            if error.__cause__ is None or isinstance(error.__cause__, OSError):
                self._warn(f"{error} Until it can be read, it is neither used nor written over.")
                return False
            aside = self.path.with_name(f"{self.path.name}.damaged")
            with suppress(OSError):
                self.path.replace(aside)
            self._warn(f"{error} It was set aside as {aside.name}, and the memory goes on without.")
        else:
            self.memory._take_up(stored._notes, stored._searches)
            self.memory._credit = stored._credit
        self._stamp = stamp
        return True

    def store(self, surely: bool = False) -> None:
        """Replace the file. It is not synced to the disk, since little is lost with it."""
        if self.path is None or (monotonic() < self._due and not surely):
            return
        with process_lock(str(self.path)):
            if not self.refresh():
                return
            began = monotonic()
            scratch = self.path.with_name(f".partial-{os.getpid()}-{id(self):x}.json")
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                scratch.touch(private_mode(self.path.parent))
                scratch.write_text(self.memory._text(), encoding="ascii")
                keep_access(self.path, scratch)
                self._stamp = file_stamp(scratch)
                scratch.replace(self.path)
            except OSError as error:
                with suppress(OSError):
                    scratch.unlink()
                self._warn(
                    f"{self.path} cannot be written ({error.strerror}), so the memory will not "
                    "survive a restart. Check its space and permissions, or give another path."
                )
            took = monotonic() - began
            self._due = began + 20 * took if took > _QUICK else began


def file_stamp(file: Path) -> object:
    """Return what changes when a file is replaced, but not when it is renamed."""
    with suppress(OSError):
        found = file.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns
    return None
