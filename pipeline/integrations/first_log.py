"""The file of a first log, which is also the record of the jobs that are done.

It has the format of ``Live``'s logs, with one line a scenario, so a new job changes a line. The job
goes to a journal at once, and the journal is folded into the file as often as that is cheap.
"""

import hashlib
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

from ...policies.common.credentials import masked
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import (
    PathLike,
    private_mode,
    read_document,
    to_json,
    write_document,
    write_text,
)
from ...policies.search.recording import iso_time, plain_context
from ...policies.search.search_log import LOG_KEY, LOG_VERSION

FILE = "collected.jsonl"
# A reader passes over hidden files.
_JOURNAL, _SETTINGS, _LOCK = ".collected.jsonl", ".collected.json", ".collected.lock"
_SETTINGS_VERSION, _COMMAND = 2, "The command of"
_FOLDING_SHARE = 0.05  # Of the time.


class FirstLog:
    """The jobs that have finished. Any thread may add one.

    Attributes:
        results: By scenario and box, whether the probe answered (in a cascade, rightly), and
            its price.
    """

    def __init__(self, folder: Path, maximize: bool, cutoff: float | None) -> None:
        self.folder, self.path, self.maximize = folder, folder / FILE, maximize
        self._about = {"maximize": maximize} | ({} if cutoff is None else {"cutoff": cutoff})
        self.results: dict[tuple[str, str], tuple[bool, float]] = {}
        self._journal, self._lock, self._next_fold = folder / _JOURNAL, threading.Lock(), 0.0
        self._lines: dict[str, str] = {}
        for path in filter(Path.exists, (self.path, self._journal)):
            self._read(path)
        self._journal.touch(private_mode(folder))  # So that what was masked in reading is stored.
        self.fold()

    def add(self, scenario: str, context: Mapping[str, object], probe: Mapping[str, Any]) -> None:
        """Store a job, after which it survives the death of the process."""
        record = {
            LOG_KEY: LOG_VERSION,
            "scenario": scenario,
            "time": iso_time(time.time()),
            **self._about,
            "context": context,
            "probes": [probe],
        }
        with self._lock:
            self._merge(record)
            self._journal.touch(private_mode(self.folder))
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

    def compare(self, flags: Mapping[str, str], commands: Mapping[str, str]) -> None:
        """Warn of each flag and each box's command that differs from that of earlier jobs."""
        path, earlier = self.folder / _SETTINGS, {}
        if self.results:
            with suppress(InputError):  # The log is whole without this file.
                earlier = read_document(path, "collect", _SETTINGS_VERSION, _settings_in)
        checks = {f"{_COMMAND} {box!r}": _checksum(repr(text)) for box, text in commands.items()}
        for name, value in {**flags, **checks}.items():
            if earlier.get(name, value) != value:
                was, now = ("one thing", "another") if name in checks else (earlier[name], value)
                warnings.warn(
                    f"{name} was {was} for jobs in {self.path}, and is {now} now. "
                    "Those jobs are kept as they are. To run them again, remove that file.",
                    DataWarning,
                    stacklevel=2,
                )
        settings = {**flags, **checks, **earlier}
        write_document(path, "collect", _SETTINGS_VERSION, {"settings": settings})

    def _merge(self, record: dict[str, Any]) -> None:
        """Add probes to their scenario, which keeps its first time and its first context."""
        name, probes = masked(record["scenario"]), record["probes"]
        # The lines of earlier releases may hold a password.
        record = record | {"scenario": name, "context": plain_context(record["context"])}
        found = {
            (name, p["box"]): (
                p.get("correct", math.isfinite(float(p["cost"]))),
                float(p["probe_cost"]),
            )
            for p in probes
        }
        if name in self._lines:
            earlier = json.loads(self._lines[name])
            cutoffs = [each["cutoff"] for each in (earlier, record) if "cutoff" in each]
            record = earlier | {
                **({"cutoff": max(cutoffs)} if cutoffs else {}),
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
            except (ValueError, LookupError, TypeError, AttributeError) as error:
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


def _checksum(command: str) -> str:
    """Return enough of a hash to notice a change, and too little to confirm a guessed token."""
    return hashlib.sha256(command.encode()).hexdigest()[:4]


def _settings_in(document: dict[str, Any]) -> dict[str, str]:
    """Return the flags, and the checksums of the commands. Version 1 held the commands whole."""
    is_old = document["format_version"] == 1
    return {
        name: _checksum(value) if is_old and name.startswith(_COMMAND) else value
        for name, value in document["settings"].items()
    }


@contextmanager
def first_log(
    out: PathLike, maximize: bool = False, cutoff: float | None = None
) -> Iterator[FirstLog]:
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
        log = FirstLog(folder, maximize, cutoff)
        try:
            yield log
        finally:
            log.fold()
