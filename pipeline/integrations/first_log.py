"""The file of a first log, which is also the record of the jobs that are done.

It has the format of ``Live``'s logs, with one line a scenario, so a new job changes a line. The job
goes to a journal at once, and the journal is folded into the file as often as that is cheap.
"""

import json
import math
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike, private_mode, to_json, write_text
from ...policies.search.recording import iso_time, plain_context
from ...policies.search.search_log import LOG_KEY, LOG_VERSION

Job = tuple[str, str]  # A scenario and a box, by name.
_FOLDING_SHARE = 0.05  # Of the time.


class FirstLog:
    """The jobs that have finished. Any thread may add one.

    Attributes:
        lines: By scenario.
        probes: By job, as those lines hold them. One that is to run again stays until it has.
    """

    def __init__(self, folder: Path, about: Mapping[str, Any]) -> None:
        self.folder, self.path, self._about = folder, folder / "collected.jsonl", about
        self._journal = folder / ".collected.jsonl"  # A reader passes over hidden files.
        self._lock = threading.Lock()
        self.lines: dict[str, dict[str, Any]] = {}
        self.probes: dict[Job, dict[str, Any]] = {}
        for path in filter(Path.exists, (self.path, self._journal)):
            self._read(path)
        self.fold()  # So that what was masked in reading is stored.

    def lacks(self, job: Job) -> bool:
        """Whether a job has yet to run, or to run again."""
        return job not in self.probes or "rerun" in self.probes[job]

    def add(self, scenario: str, found: Mapping[str, Any]) -> None:
        """Store a job's part of a line, after which it survives the death of the process."""
        record = {LOG_KEY: LOG_VERSION, "scenario": scenario, "time": iso_time(time.time())}
        text = to_json({**record, **self._about, "context": {}, "probes": [], **found}, None)
        with self._lock:
            self._merge(json.loads(text))
            self._journal.touch(private_mode(self.folder))
            with self._journal.open("a", encoding="ascii") as journal:
                journal.write(text + "\n")
            if time.monotonic() >= self._next_fold:
                self.fold()

    def fold(self) -> None:
        """Bring the file up to date. A crash midway leaves a journal that can be read again."""
        started = time.monotonic()
        if self.lines:
            write_text(self.path, "".join(f"{json.dumps(line)}\n" for line in self.lines.values()))
        self._journal.unlink(missing_ok=True)
        self._next_fold = started + (time.monotonic() - started) / _FOLDING_SHARE

    def expire(self, jobs: Collection[Job], reason: str) -> None:
        """Mark any of these jobs to run again, unless some await that for the same reason.

        So a collection that was interrupted goes on, and does not begin afresh.
        """
        probes = [self.probes[job] for job in jobs if job in self.probes]
        if probes and not any(probe.get("rerun") == reason for probe in probes):
            for probe in probes:
                probe["rerun"] = reason
            self.fold()

    def _merge(self, record: dict[str, Any]) -> None:
        """Add to a scenario. It keeps its first time, and its context unless a command gave one."""
        # The lines of earlier releases may hold a password.
        name, context = masked(record["scenario"]), plain_context(record.get("context"))
        earlier = self.lines.get(name, record | {"context": {}})
        line = earlier | record | {"scenario": name, "time": earlier["time"]}
        line["context"] = context if "context_command" in record else context | earlier["context"]
        line["probes"] = list({p["box"]: p for p in earlier["probes"] + record["probes"]}.values())
        if "cutoff" in line:
            line["cutoff"] = max(line["cutoff"], earlier.get("cutoff", 0))
        for probe in record["probes"]:
            outcome_of(probe)  # It raises if the probe is damaged.
            self.probes[name, probe["box"]] = probe
        self.lines[name] = line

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
            if maximize != self._about["maximize"]:
                kind = "rewards" if maximize else "costs"
                raise InputError(f"{path} holds {kind}. Give each task a folder of its own.")


def outcome_of(probe: Mapping[str, Any]) -> tuple[bool, float]:
    """Return whether a probe answered (in a cascade, rightly), and its price."""
    has_answered = math.isfinite(float(probe["cost"] or 0))
    return probe.get("correct", has_answered), float(probe["probe_cost"])


@contextmanager
def first_log(out: PathLike, **about: Any) -> Iterator[FirstLog]:
    """Open the first log in a folder, for one collection at a time. New lines get ``about``."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out (out=) a folder for the log.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / ".collected.lock").acquire(blocking=False)
    except Timeout as error:
        raise InputError(
            f"Another collect is writing to {folder}. Let it finish, or give another --out (out=)."
        ) from error
    with held:
        log = FirstLog(folder, about)
        try:
            yield log
        finally:
            log.fold()
