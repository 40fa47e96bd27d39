"""Atomic writes, and JSON documents that carry a format name and version."""

import json
import math
import os
import stat
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError, unstaged
from .urls import reaching, upload, url_of, without_credentials

PathLike = str | os.PathLike[str]
T = TypeVar("T")
_DAMAGED = "{}: this {} file is damaged ({}). Restore it, or make it again."
_LOGS = ".jsonl", ".parquet"  # What probewise writes in these formats has a row for each scenario.


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only if the block succeeds.

    A file that is replaced keeps its permissions, and a new log is private.
    """
    if url := url_of(path):
        with reaching(url, to_write=True) as (system, key), tempfile.TemporaryDirectory() as folder:
            yield (scratch := Path(folder, f"draft{Path(key).suffix}"))
            upload(system, scratch, key)
        return
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the path of a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    # The suffix is kept, because some writers choose their format by it. The path is absolute,
    # because Arrow takes at-10:30/x for a URL.
    scratch = target.absolute().with_name(f".partial-{os.urandom(6).hex()}{target.suffix}")
    try:
        is_private = target.suffix.lower() in _LOGS or target.exists()
        scratch.touch(private_mode(target.parent) if is_private else 0o666, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        keep_access(target, scratch)
        scratch.replace(target)
        sync_folder(target.parent)
    finally:
        scratch.unlink(missing_ok=True)


def local_path(given: PathLike, what: str) -> Path:
    """Return the absolute path of something that needs locks or appends, and so is no URL."""
    if url := url_of(given):
        raise InputError(
            f"{without_credentials(url)} is a URL, and {what} must be on a local or shared disk. "
            "Give a path, and copy the files between it and the URL."
        )
    return Path(given).expanduser().absolute()


def private_mode(folder: Path) -> int:
    """Return the mode of a new log: its owner's alone, and the group's too in a setgid folder."""
    return 0o660 if folder.stat().st_mode & stat.S_ISGID else 0o600


def keep_access(old: Path, new: Path) -> None:
    """Give a file the mode, the group and the owner of the one that it is about to replace.

    A log that replaces none is made private.
    """
    with suppress(OSError):  # There is no old file, or the file system has no permissions.
        if old.suffix.lower() in _LOGS and not old.exists():
            new.chmod(new.stat().st_mode & private_mode(old.parent))
        found = old.stat()
        new.chmod(stat.S_IMODE(found.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, -1, found.st_gid)
            os.chown(new, found.st_uid, -1)  # Last, since only root may do it.


def uncache(path: Path) -> None:
    """Send what was written of a large file on to the disk, so that it does not fill the memory."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    """Make the renames within a folder survive a power cut."""
    with suppress(OSError):  # Windows and some network drives cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text so that a reader sees the old file or the new one, never a part."""
    with replacing(path) as scratch:
        # A plan or a report keeps the notes on its log, and those may name a file.
        scratch.write_text(unstaged(text), encoding="utf-8", newline="")


def to_json(value: Any, indent: int | None = 2) -> str:
    """Return strict JSON. Infinities become "inf" and "-inf", which ``float`` reads; NaN, null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if value is None or type(value) is int:  # Most of a large plan.
        return value
    if hasattr(value, "tolist"):  # NumPy arrays and scalars.
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value


def write_document(path: PathLike, kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Store ``body`` as a probewise file of the given kind, one top-level key a line."""
    document = {"format": f"probewise-{kind}", "format_version": version, **body}
    lines = (f"  {json.dumps(key)}: {to_json(value, None)}" for key, value in document.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_document(
    path: PathLike, kind: str, version: int, build: Callable[[dict[str, Any]], T]
) -> T:
    """Read a file of ``write_document``, of any version up to ``version``, through ``build``."""
    return built(path, parse_document(path, kind), kind, version, build)


def parse_document(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the JSON object in a file, unchecked. Any other JSON gives an empty one."""
    content = None
    if url := url_of(path):
        with reaching(url) as (system, key):
            content, path = system.cat_file(key), without_credentials(url)
    try:
        document = json.loads(Path(path).read_bytes() if content is None else content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a {kind} file.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(_DAMAGED.format(path, kind, f"not JSON: {error}")) from error
    return document if isinstance(document, dict) else {}


def built(
    path: PathLike,
    document: dict[str, Any],
    kind: str,
    version: int,
    build: Callable[[dict[str, Any]], T],
) -> T:
    """Check a document's kind and version. Whatever ``build`` trips over is damage to the file."""
    path = without_credentials(os.fspath(path))
    if document.get("format") != f"probewise-{kind}":
        raise InputError(f"{path} is not a probewise {kind} file. Give one that probewise saved.")
    found = document.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(_DAMAGED.format(path, kind, f"format_version is {found!r}"))
    if found > version:
        raise InputError(
            f"{path} has format version {found}, and this probewise reads up to {version}. "
            "Upgrade probewise."
        )
    try:
        return build(document)
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        fault = f"{e} is missing or unknown" if isinstance(e, KeyError) else e
        raise InputError(_DAMAGED.format(path, kind, fault)) from e
