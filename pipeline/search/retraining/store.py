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
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from ....policies.common.errors import InputError, warn
from ....policies.common.files import PathLike, keep_access, replacing, sync_folder
from ....policies.common.stores import CHAMPION
from ....policies.common.urls import url_of, without_credentials
from ....policies.search.policy import Policy, load_policy
from .entries import ADOPTED, KEPT, Entry, History

POLICY = "policy.json"
ARRIVALS = "arrivals.npz"
REFERENCE = "reference.npz"
DECISION = "decision.json"
_NEXT_CHAMPION = "next-champion.json"
_SECONDS_TO_WRITE = 120

Files = Mapping[str, Callable[[Path], None]]  # For each name, the function that saves it.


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

    def entries(self) -> History:
        """Return the history. This needs no lock and no right to write."""
        history = History()
        for folder in sorted(self._versions.glob("[0-9]" * 6)):
            history.append(entry := Entry.load(folder / DECISION))
            if entry.version != int(folder.name):
                raise InputError(
                    f"{folder / DECISION} is that of version {entry.version}. "
                    "Give its folder that number again, or remove it."
                )
        return history

    def has_champion(self, history: History) -> bool:
        """Whether champion.json is what the history says. After ``writing``, it is unless lost.

        One that is intact but from a newer probewise counts, so that it is refused, not replaced.
        """
        with suppress(FileNotFoundError, IndexError):
            stored = self.file(history[-1].champion, POLICY)
            return self.champion.read_bytes() == stored.read_bytes()
        return False

    def policy(self, version: int) -> Policy:
        """Load a version's policy."""
        return load_policy(self.file(version, POLICY))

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
    def writing(self) -> Iterator[History]:
        """Become the only writer, finish what an earlier one left, and yield the history."""
        with self.lock("write", _SECONDS_TO_WRITE):
            shutil.rmtree(self._staged, ignore_errors=True)
            if history := self.entries():
                self._make_live(history[-1])
            if not self.has_champion(history):
                self._repair(history)
            yield history

    def append(self, entry: Entry, files: Files) -> None:
        """Add a version with the given files, and make its champion live."""
        try:
            for name, save in {**files, DECISION: entry.save}.items():
                save(self._staged / name)
            if entry.decision != KEPT:
                stored = self._staged / POLICY if files else self.file(entry.champion, POLICY)
                _copy(stored, self._staged / _NEXT_CHAMPION)
                keep_access(self.champion, self._staged / _NEXT_CHAMPION)
            self._staged.rename(self.file(entry.version, DECISION).parent)
        except OSError as error:  # A failed write names no file.
            shutil.rmtree(self._staged, ignore_errors=True)
            raise OSError(error.errno, error.strerror, str(self.folder)) from error
        sync_folder(self._versions)
        self._make_live(entry)

    def _make_live(self, entry: Entry) -> None:
        if (successor := self.file(entry.version, _NEXT_CHAMPION)).exists():
            successor.replace(self.champion)
            sync_folder(self.folder)

    def _repair(self, history: History) -> None:
        """Bring champion.json and the history into agreement, losing neither."""
        if not history and self.champion.exists():
            load_policy(self.champion)  # Anything but a policy is not ours to replace.
        if is_policy(self.champion):
            version = history.next_version
            found = "differed from the history" if history else "was there before any history"
            reason = f"champion.json {found}, and was taken as it stood."
            history.append(Entry(version, ADOPTED, reason, champion=version))
            self.append(history[-1], {POLICY: partial(_copy, self.champion)})
            warn(f"{self.name / CHAMPION} {found}. It is now version {version}.")
        elif history and is_policy(stored := self.file(history[-1].champion, POLICY)):
            state = "was missing"
            if self.champion.exists():
                aside = f"damaged-{hashlib.sha256(self.champion.read_bytes()).hexdigest()[:8]}.txt"
                _copy(self.champion, self.folder / aside)
                state = f"was damaged (a copy is in {aside})"
            _copy(stored, self.champion)
            origin = self.name / stored.relative_to(self.folder)
            warn(f"{self.name / CHAMPION} {state}, and has been restored from {origin}.")


def is_policy(path: Path) -> bool:
    """Whether the file loads as a policy."""
    with suppress(InputError):
        return load_policy(path) is not None
    return False


def _copy(source: Path, target: Path) -> None:
    with replacing(target) as scratch:
        scratch.write_bytes(source.read_bytes())
