"""The file of a first log, which is also the record of the jobs that are done.

It has the format of ``Live``'s logs, with one line a scenario, so a new job changes a line. The job
goes to a journal at once, and the journal is folded into the file as often as that is cheap.
"""

import json
import math
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike, read_document, to_json, write_document, write_text
from ...policies.search.recording import iso_time
from ...policies.search.search_log import LOG_KEY, LOG_VERSION

FILE = "collected.jsonl"
# A reader passes over hidden files.
_JOURNAL, _SETTINGS, _LOCK = ".collected.jsonl", ".collected.json", ".collected.lock"
_FOLDING_SHARE = 0.05  # Of the time.


class FirstLog:
    """The jobs that have finished. Any thread may add one.

    Attributes:
        results: By scenario and box, whether the probe answered (in a cascade, rightly), and
            its price.
    """

    def __init__(self, folder: Path, maximize: bool) -> None:
        self.folder, self.path, self.maximize = folder, folder / FILE, maximize
        self.results: dict[tuple[str, str], tuple[bool, float]] = {}
        self._journal, self._lock, self._next_fold = folder / _JOURNAL, threading.Lock(), 0.0
        self._lines: dict[str, str] = {}
        for path in filter(Path.exists, (self.path, self._journal)):
            self._read(path)
        self.fold()

    def add(self, scenario: str, context: Mapping[str, object], probe: Mapping[str, Any]) -> None:
        """Store a job, after which it survives the death of the process."""
        record = {
            LOG_KEY: LOG_VERSION,
            "scenario": scenario,
            "time": iso_time(time.time()),
            "maximize": self.maximize,
            "context": context,
            "probes": [probe],
        }
        with self._lock:
            self._merge(record)
            with self._journal.open("a", encoding="ascii") as journal:
                journal.write(to_json(record, None) + "\n")
            if time.monotonic() >= self._next_fold:
                self.fold()

    def fold(self) -> None:
        """Bring the file up to date. A crash midway leaves a journal that can be read again."""
        if self._journal.exists():
            started = time.monotonic()
            if self._lines:
                write_text(self.path, "".join(self._lines.values()))
            self._journal.unlink()
            self._next_fold = started + (time.monotonic() - started) / _FOLDING_SHARE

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

    def _merge(self, record: dict[str, Any]) -> None:
        """Add probes to their scenario, which keeps its first time and its first context."""
        name, probes = record["scenario"], record["probes"]
        found = {
            (name, p["box"]): (
                p.get("correct", math.isfinite(float(p["cost"]))),
                float(p["probe_cost"]),
            )
            for p in probes
        }
        if name in self._lines:
            earlier = json.loads(self._lines[name])
            record = earlier | {
                "context": record["context"] | earlier["context"],
                "probes": list({p["box"]: p for p in earlier["probes"] + probes}.values()),
            }
        self._lines[name] = to_json(record, None) + "\n"
        self.results |= found

    def _read(self, path: Path) -> None:
        for number, line in enumerate(path.read_bytes().split(b"\n"), start=1):
            try:
                record = json.loads(line)
                version, maximize = int(record[LOG_KEY]), record["maximize"]
                if version <= LOG_VERSION:
                    self._merge(record)
            except (ValueError, LookupError, TypeError) as error:
                if path == self._journal or not line.strip():  # A crash may tear the journal.
                    continue
                raise InputError(
                    f"{path}, line {number} is not as collect wrote it. Remove the line, and its "
                    "jobs run again."
                ) from error
            if version > LOG_VERSION:
                raise InputError(f"{path} has format version {version}. Upgrade probewise.")
            if maximize != self.maximize:
                kind = "rewards" if maximize else "costs"
                raise InputError(f"{path} holds {kind}. Give each task a folder of its own.")


@contextmanager
def first_log(out: PathLike, maximize: bool = False) -> Iterator[FirstLog]:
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
        log = FirstLog(folder, maximize)
        try:
            yield log
        finally:
            log.fold()
