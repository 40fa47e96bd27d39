"""The folder that holds a champion and its history.

    champion.json                 the live policy, a copy of one version's policy.json
    versions/000007/              appears whole, by one rename, and is never changed again
        decision.json, policy.json, arrivals.npz, reference.npz

A version that changes the champion also brings next-champion.json, which a second rename moves
into place. Whoever finds that file finishes the move, and neither rename needs space on the disk.
"""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ....policies.common.errors import InputError, warn
from ....policies.common.files import PathLike, replacing, sync_folder
from ....policies.common.stores import CHAMPION
from ....policies.common.urls import url_of, without_credentials
from ....policies.search.policy import Policy, load_policy
from .entries import ADOPTED, KEPT, Entry

POLICY = "policy.json"
ARRIVALS = "arrivals.npz"
REFERENCE = "reference.npz"
DECISION = "decision.json"
_NEXT_CHAMPION = "next-champion.json"
_SECONDS_TO_WRITE = 120


class Store:
    """A champion and its history. Call ``append`` only within ``writing``."""

    def __init__(self, folder: PathLike) -> None:
        if url := url_of(folder):
            raise InputError(
                f"{without_credentials(url)} cannot be a store: jobs take turns by file locks and "
                "change the champion by a rename, and object storage has neither. Give a folder "
                "on a local or shared disk, and copy champion.json from there."
            )
        self.folder = self.name = Path(folder)  # The name is for messages.
        self.champion = self.folder / CHAMPION
        self._versions = self.folder / "versions"
        self._staged = self._versions / ".partial"
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Give --store a folder.")

    @contextmanager
    def copied(self) -> Iterator["Store"]:
        """Yield a copy to rehearse on. That takes no lock and no right to write."""
        with tempfile.TemporaryDirectory() as folder:
            copy = Store(folder)
            copy.name = self.name
            for file in self.champion, *self._versions.glob("[0-9]" * 6 + "/*"):
                target = copy.folder / file.relative_to(self.folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                with suppress(FileNotFoundError):
                    shutil.copyfile(file, target)
            yield copy

    def file(self, version: int, name: str) -> Path:
        """Return the path of one of a version's files."""
        return self._versions / f"{version:06}" / name

    def entries(self) -> list[Entry]:
        """Return the history, oldest first. This needs no lock and no right to write."""
        folders = self._versions.glob("[0-9]" * 6)
        return [self._entry(version) for version in sorted(int(path.name) for path in folders)]

    def _entry(self, version: int) -> Entry:
        entry = Entry.load(self.file(version, DECISION))
        if entry.version != version:
            raise InputError(
                f"{self.file(version, DECISION)} is that of version {entry.version}. "
                "Give its folder that number again, or remove it."
            )
        return entry

    def require_entries(self) -> list[Entry]:
        """Return the history, or refuse a folder that has none."""
        if entries := self.entries():
            return entries
        raise InputError(
            f"{self.folder} holds no versions. Give the folder that "
            "`probewise retrain DATA --store DIR` wrote."
        )

    def has_champion(self, entries: list[Entry]) -> bool:
        """Whether champion.json is what the history says. After ``writing``, it is unless lost.

        One that is intact but from a newer probewise counts, so that it is refused, not replaced.
        """
        live = _content(self.champion)
        return live is not None and live == _content(self.file(entries[-1].champion, POLICY))

    def policy(self, version: int) -> Policy:
        """Load a version's policy."""
        return load_policy(self.file(version, POLICY))

    def is_intact(self, entry: Entry) -> bool:
        """Whether a version's policy loads."""
        return _is_policy(self.file(entry.version, POLICY))

    @contextmanager
    def lock(self, name: str, seconds: float) -> Iterator[None]:
        """Hold one of the store's locks. The system frees it if the process dies."""
        (self.folder / ".locks").mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.folder / ".locks" / name).acquire(timeout=seconds)
        except Timeout as error:
            raise TimeoutError(
                f"{self.folder} is in use by another job, still after {seconds:g} s. "
                "Run the command again when that job has ended."
            ) from error
        with held:
            yield

    @contextmanager
    def writing(self) -> Iterator[list[Entry]]:
        """Become the only writer, finish what an earlier one left, and yield the history."""
        with self.lock("write", _SECONDS_TO_WRITE):
            shutil.rmtree(self._staged, ignore_errors=True)
            yield self._repair(self.entries())

    def append(self, entry: Entry, files: Mapping[str, bytes]) -> None:
        """Add a version with the given files, and make its champion live."""
        files = dict(files)
        if entry.decision != KEPT:
            own, stored = entry.champion == entry.version, self.file(entry.champion, POLICY)
            files[_NEXT_CHAMPION] = files[POLICY] if own else stored.read_bytes()
        with self._staging(files) as staged:
            entry.save(staged / DECISION)
            staged.rename(self.file(entry.version, DECISION).parent)
        sync_folder(self._versions)
        self._make_live(entry)

    @contextmanager
    def _staging(self, files: Mapping[str, bytes]) -> Iterator[Path]:
        """Yield a folder with the files safely on disk. What is not moved out is removed."""
        try:
            for name, content in files.items():
                with replacing(self._staged / name) as scratch:
                    scratch.write_bytes(content)
            if _NEXT_CHAMPION in files and self.champion.exists():
                # Whoever could read the old champion must be able to read the new one.
                shutil.copymode(self.champion, self._staged / _NEXT_CHAMPION)
            yield self._staged
        except OSError as error:  # A failed write names no file.
            raise OSError(error.errno, error.strerror, str(self.folder)) from error
        finally:
            shutil.rmtree(self._staged, ignore_errors=True)

    def _make_live(self, entry: Entry) -> None:
        if (successor := self.file(entry.version, _NEXT_CHAMPION)).exists():
            successor.replace(self.champion)
            sync_folder(self.folder)

    def _repair(self, entries: list[Entry]) -> list[Entry]:
        """Bring champion.json and the history into agreement, losing neither."""
        if entries:
            self._make_live(entries[-1])
        live = _content(self.champion)
        if not entries:
            if live is None:
                return entries
            load_policy(self.champion)  # Anything but a policy is not ours to replace.
            return [self._adopt(entries)]
        stored = self.file(entries[-1].champion, POLICY)
        if live is not None and live == _content(stored):
            return entries
        if _is_policy(self.champion):
            return [*entries, self._adopt(entries)]
        if _is_policy(stored):
            self._restore(stored, live)
        return entries

    def _adopt(self, entries: list[Entry]) -> Entry:
        version = next_version(entries)
        found = "differed from the history" if entries else "was there before any history"
        reason = f"champion.json {found}, and was taken as it stood."
        entry = Entry(version, ADOPTED, reason, champion=version)
        self.append(entry, {POLICY: self.champion.read_bytes()})
        warn(f"{self.name / CHAMPION} {found}. It is now version {version}.")
        return entry

    def _restore(self, stored: Path, damaged: bytes | None) -> None:
        state = "was missing"
        if damaged is not None:
            aside = self.folder / f"damaged-{hashlib.sha256(damaged).hexdigest()[:8]}.txt"
            with self._staging({aside.name: damaged}) as staged:
                (staged / aside.name).replace(aside)
            state = f"was damaged (a copy is in {aside.name})"
        with self._staging({_NEXT_CHAMPION: stored.read_bytes()}) as staged:
            (staged / _NEXT_CHAMPION).replace(self.champion)
        origin = self.name / stored.relative_to(self.folder)
        warn(f"{self.name / CHAMPION} {state}, and has been restored from {origin}.")


def next_version(entries: list[Entry]) -> int:
    """Return the number of the next entry."""
    return entries[-1].version + 1 if entries else 1


def live_entry(entries: list[Entry]) -> Entry:
    """Return the entry that brought the champion's policy."""
    return next(entry for entry in entries if entry.version == entries[-1].champion)


def crowned(entries: list[Entry]) -> int:
    """Return the entry with which the champion went live. A rollback starts the count afresh."""
    return max((entry.version for entry in entries if entry.decision != KEPT), default=0)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _is_policy(path: Path) -> bool:
    """Whether the file loads as a policy."""
    try:
        load_policy(path)
    except InputError:
        return False
    return True
