"""The file of a first log, which is also the record of the jobs that are done.

It has the format of ``Live``'s logs, with one line a scenario, so a new job changes a line. The job
goes to a journal at once, and the journal is folded into the file as often as that is cheap.
"""

import hashlib
import json
import math
import shlex
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError, warn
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

Job = tuple[str, str]  # A scenario and a box, by name.
CONTEXT = ""  # In the place of a box: the job of running the command that gives the context.
FILE = "collected.jsonl"
# A reader passes over hidden files.
_JOURNAL, _SETTINGS, _LOCK = ".collected.jsonl", ".collected.json", ".collected.lock"
_SETTINGS_VERSION, _COMMAND = 2, "The command of"
_FOLDING_SHARE = 0.05  # Of the time.


class FirstLog:
    """The jobs that have finished. Any thread may add one.

    Attributes:
        results: By job, whether the probe answered (in a cascade, rightly), and its price. A job
            that is to run again is not among them, though its old result stays in the file.
        described: By scenario, the checksum of the command that gave its context.
    """

    def __init__(self, folder: Path, maximize: bool, cutoff: float | None) -> None:
        self.folder, self.path, self.maximize = folder, folder / FILE, maximize
        self._about = {"maximize": maximize} | ({} if cutoff is None else {"cutoff": cutoff})
        self.results: dict[Job, tuple[bool, float]] = {}
        self.described: dict[str, str | None] = {}
        self._journal, self._lock, self._next_fold = folder / _JOURNAL, threading.Lock(), 0.0
        self._lines: dict[str, str] = {}
        for path in filter(Path.exists, (self.path, self._journal)):
            self._read(path)
        self._journal.touch(private_mode(folder))  # So that what was masked in reading is stored.
        self.fold()

    def add(self, scenario: str, found: Mapping[str, Any]) -> None:
        """Store a job's part of a line, after which it survives the death of the process."""
        record = {
            LOG_KEY: LOG_VERSION,
            "scenario": scenario,
            "time": iso_time(time.time()),
            **self._about,
            "context": {},
            "probes": [],
            **found,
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

    def probes(self) -> dict[Job, dict[str, Any]]:
        """Return every job in the file, as its line holds it."""
        lines = self._lines.items()
        return {(name, p["box"]): p for name, line in lines for p in json.loads(line)["probes"]}

    def expire(self, probes: Mapping[Job, Mapping[str, Any]], reason: str) -> None:
        """Mark jobs to run again, unless some still await that for the same reason.

        So a collection that was interrupted goes on, and does not begin afresh.
        """
        if not any(probe.get("rerun") == reason for probe in probes.values()):
            for (name, _), probe in probes.items():
                self._merge({"scenario": name, "probes": [{**probe, "rerun": reason}]})
            self._journal.touch(private_mode(self.folder))
            self.fold()

    def compare(
        self, flags: Mapping[str, str], commands: Mapping[str, str], renewed: Collection[str]
    ) -> None:
        """Warn of each flag and each box's command that differs from that of earlier jobs.

        ``renewed`` are the flags and boxes whose earlier jobs are about to run again.
        """
        path, earlier = self.folder / _SETTINGS, dict[str, str]()
        if self._lines:
            with suppress(InputError):  # The log is whole without this file.
                earlier = read_document(path, "collect", _SETTINGS_VERSION, _settings_in)
            earlier.setdefault("--cpu-time", "off")
        boxes = {f"{_COMMAND} {box!r}": box for box in commands}
        now = {**flags, **{name: checksum(repr(commands[box])) for name, box in boxes.items()}}
        earlier = {k: v for k, v in earlier.items() if boxes.get(k, k) not in renewed}
        for name in (name for name in now if earlier.get(name, now[name]) != now[name]):
            was, is_ = ("one thing", "another") if name in boxes else (earlier[name], now[name])
            change = f"{name} was {was} for jobs in {self.path}, and is {is_} now."
            if name == "--cpu-time":
                raise InputError(f"{change} A log has one kind of price. Give another --out.")
            remedy = f"--rerun {shlex.quote(boxes.get(name, 'BOX'))}"
            remedy = "--rerun-timeouts" if name == "--cutoff" else remedy
            warn(f"{change} Those jobs are kept as they are. To run them again, add {remedy}")
        write_document(path, "collect", _SETTINGS_VERSION, {"settings": now | earlier})

    def _merge(self, record: dict[str, Any]) -> None:
        """Add to a scenario. It keeps its first time, and its context unless a command gave one."""
        # The lines of earlier releases may hold a password.
        name, context = masked(record["scenario"]), plain_context(record.get("context"))
        earlier = json.loads(self._lines[name]) if name in self._lines else record | {"context": {}}
        line = earlier | record | {"scenario": name, "time": earlier["time"]}
        line["context"] = context if "context_command" in record else context | earlier["context"]
        line["probes"] = list({p["box"]: p for p in earlier["probes"] + record["probes"]}.values())
        if "cutoff" in line:
            line["cutoff"] = max(line["cutoff"], earlier.get("cutoff", 0))
        for probe in record["probes"]:
            answered = probe.get("correct", math.isfinite(float(probe["cost"] or 0)))
            self.results[name, probe["box"]] = answered, float(probe["probe_cost"])
            if "rerun" in probe:
                del self.results[name, probe["box"]]
        self._lines[name] = to_json(line, None) + "\n"
        self.described[name] = line.get("context_command")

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


def checksum(command: str) -> str:
    """Return enough of a hash to notice a change, and too little to confirm a guessed token."""
    return hashlib.sha256(command.encode()).hexdigest()[:4]


def _settings_in(document: dict[str, Any]) -> dict[str, str]:
    """Return the flags, and the checksums of the commands. Version 1 held the commands whole."""
    is_old = document["format_version"] == 1
    return {
        name: checksum(value) if is_old and name.startswith(_COMMAND) else value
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
