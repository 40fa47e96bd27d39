"""The file of a first log. It grows by one line a job, so it is also the record of what is done."""

import json
import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike, read_document, to_json, write_document

FILE = "collected.jsonl"
_SETTINGS, _LOCK = ".collected.json", ".collected.lock"  # A reader passes over hidden files.


class FirstLog:
    """The jobs that have finished. Any thread may add one.

    Attributes:
        results: By scenario and box, whether the probe answered, and its price.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / FILE
        self.results: dict[tuple[str, str], tuple[bool, float]] = {}
        self._lock = threading.Lock()
        if self.path.exists():
            self._resume()

    def add(self, row: Mapping[str, Any]) -> None:
        """Append a whole line or nothing."""
        line = (to_json(row, None) + "\n").encode()
        with self._lock, self.path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while line:
                    line = line[file.write(line) :]
            except OSError as error:
                file.truncate(size)
                raise OSError(error.errno, error.strerror, str(self.path)) from error
            self._note(row)

    def compare(self, settings: Mapping[str, str]) -> None:
        """Warn of each setting that differs from the one under which earlier jobs ran."""
        path, earlier = self.folder / _SETTINGS, {}
        if self.results:
            with suppress(InputError):  # The log is whole without this file.
                earlier = read_document(path, "collect", 1, lambda data: dict(data["settings"]))
        for name, value in settings.items():
            if earlier.get(name, value) != value:
                warnings.warn(
                    f"{name} was {earlier[name]} for jobs in {self.path}, and is {value} now. "
                    "Those jobs are kept as they are. To run them again, remove that file.",
                    DataWarning,
                    stacklevel=2,
                )
        write_document(path, "collect", 1, {"settings": {**settings, **earlier}})

    def _note(self, row: Mapping[str, Any]) -> None:
        answered = row["cost"] is not None and math.isfinite(float(row["cost"]))
        self.results[row["scenario"], row["box"]] = answered, float(row["probe_cost"])

    def _resume(self) -> None:
        with self.path.open("rb+") as file:
            for number, line in enumerate(file, start=1):
                try:
                    if line.strip():
                        self._note(json.loads(line))
                except (ValueError, LookupError, TypeError) as error:
                    if line.endswith(b"\n"):
                        raise InputError(
                            f"{self.path}, line {number} is not a job that collect wrote. "
                            "Remove the line, and that job runs again."
                        ) from error
                    file.truncate(file.tell() - len(line))  # A crash tore the last line.
                    return
                if not line.endswith(b"\n"):
                    file.write(b"\n")


@contextmanager
def first_log(out: PathLike) -> Iterator[FirstLog]:
    """Open the first log in a folder, for one collection at a time."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out (out=) a folder for the log.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout as error:
        raise InputError(
            f"Another collect is writing to {folder}. Let it finish, or give another --out (out=)."
        ) from error
    with held:
        log = FirstLog(folder)
        try:
            yield log
        finally:
            if log.path.exists():
                with log.path.open("rb+") as written:
                    os.fsync(written.fileno())
