"""Calls that name URLs, carried out on copies in a temporary folder.

That folder mirrors the URLs: s3://bucket/a is ROOT/s3/bucket/a. So the checks that keep an output
off an input hold as they do on a disk, and a path in a message can be turned back into its URL.
"""

import copy
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from operator import is_not
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .urls import STAGED, reaching, unstaged, upload, url_of, without_credentials

R = TypeVar("R")
_SAME_STORE = {"s3a": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs"}


@dataclass(frozen=True)
class Updated:
    """Marks an argument as a folder that is written to, and in which these entries are read."""

    reads: tuple[str, ...]


class Url(str):
    """Where a result is, in the place of its ``Path``. It has no credentials."""

    def __truediv__(self, name: str) -> "Url":
        return Url(f"{self.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        """The last part."""
        return self.rpartition("/")[2]


def staged(
    call: Callable[[dict[str, Any]], R], values: dict[str, Any], roles: Mapping[str, str | Updated]
) -> R:
    """Return ``call(values)``, fetching the inputs that are URLs and sending such outputs.

    A role is "input", "output", an ``Updated`` folder, or "local" for a path that may be no URL.
    """
    remote = [name for name in values if name in roles and _has_url(values[name])]
    if not remote:
        return call(values)
    mirror, values = _Mirror(), dict(values)
    try:
        for name in sorted(remote, key=lambda name: roles[name] != "input"):
            values[name] = mirror.local(values[name], roles[name])
        with _speaking_of_urls():
            result = call(values)
        mirror.send()
    finally:
        if not mirror.unsent:
            shutil.rmtree(mirror.root, ignore_errors=True)
    restored: R = _restored(result)
    return restored


def _has_url(value: object) -> bool:
    if isinstance(value, list | tuple):  # Of paths, unless it is a table of records.
        return all(isinstance(v, str | os.PathLike) for v in value) and any(map(url_of, value))
    return url_of(value) is not None


class _Mirror:
    """Whatever stands for a remote file has the time 0, so any other file is a new output."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix=STAGED)).resolve()
        self.outputs: dict[str, Path] = {}
        self.unsent = False

    def local(self, value: Any, role: str | Updated) -> Any:
        if isinstance(value, list | tuple):
            return [self.local(each, role) for each in value]
        if (url := url_of(value)) is None:
            return value
        if role == "local":
            raise InputError(
                f"{without_credentials(url)}: only a local path is taken here. Write to a disk, "
                "and copy the result from there."
            )
        with reaching(url, to_write=role != "input") as (system, key):
            if url.startswith(("file://", "local://")):
                return key
            path = self._path(url, key)
            if role == "input":
                _fetch_input(system, key, path)
                return str(path)
            for name in role.reads if isinstance(role, Updated) else ():
                _fetch(system, f"{key}/{name}", path / name)
            _outline(system, key, path)
        self.outputs[url] = path
        return str(path)

    def _path(self, url: str, key: str) -> Path:
        scheme, _, rest = url.partition("://")
        # A key may have an @ in it too, but then no colon comes before the first slash.
        rest = re.sub(r"^[^/:]*:(?!\d+/).*@|^[^/]*@", "", rest)
        if scheme.startswith("http") or "?" not in key:
            rest = rest.partition("?")[0]
        return _below(self.root / _SAME_STORE.get(scheme, scheme), rest)

    def send(self) -> None:
        self.unsent = True
        for url, path in self.outputs.items():
            folder = path if path.is_dir() else path.parent  # Pictures may go beside a table.
            try:
                with reaching(url) as (system, key):
                    base = key if folder == path else key.rpartition("/")[0]
                    for file in sorted(folder.rglob("*")):
                        if file.is_file() and file.stat().st_mtime:
                            upload(system, file, f"{base}/{file.relative_to(folder).as_posix()}")
                            os.utime(file, (0, 0))
            except (OSError, InputError) as error:
                raise type(error)(f"{error} The results are kept in {path}.") from None
        self.unsent = False


def _below(folder: Path, relative: str) -> Path:
    parts = re.split(r"[/\\]" if os.name == "nt" else "/", relative)
    if ".." in parts:
        raise InputError(
            f"{without_credentials(unstaged(f'{folder}/{relative}'))} has .. in it, which a URL "
            "does not resolve. Give a name without it."
        )
    return folder.joinpath(*parts)


def _fetch_input(system: Any, key: str, path: Path) -> None:
    """Fetch a file, a folder, or all that a pattern matches."""
    if _fetch(system, key, path):
        return
    fixed = re.match(r"([^*?\[]*/)(.*[*?\[].*)", key)
    matches = system.glob(key) if fixed else []
    if not (fixed and matches):
        system.info(key)  # It tells a refusal from an absence.
        raise FileNotFoundError
    folder = path.parents[fixed[2].count("/")]
    for match in matches:
        _fetch(system, match, _below(folder, match.removeprefix(fixed[1])))


def _fetch(system: Any, key: str, path: Path) -> bool:
    system.invalidate_cache()  # A process that lives long must see the files that are there now.
    try:
        is_file = system.info(key)["type"] == "file"
    except FileNotFoundError:
        return False
    names = [key] if is_file else [name for name in system.find(key) if not name.endswith("/")]
    for name in names:
        file = _below(path, name.removeprefix(key))
        file.parent.mkdir(parents=True, exist_ok=True)
        system.get_file(name, str(file))
        os.utime(file, (0, 0))
    return bool(names)


def _outline(system: Any, key: str, path: Path) -> None:
    """Stand in, with empty files, for what is at an output: writers check what they replace."""
    system.invalidate_cache()
    # The right to write does not always come with the right to list.
    with suppress(PermissionError):
        if bucket := key.partition("/")[0]:
            system.info(bucket)
    with suppress(FileNotFoundError, PermissionError):
        found = system.info(key)
        for entry in [found] if found["type"] == "file" else system.ls(key, detail=True):
            place = _below(path, entry["name"].removeprefix(key))
            if entry["type"] != "file" or entry["name"].endswith("/"):
                place.mkdir(parents=True, exist_ok=True)
            elif not place.exists():
                place.parent.mkdir(parents=True, exist_ok=True)
                place.touch()
                os.utime(place, (0, 0))


@contextmanager
def _speaking_of_urls() -> Iterator[None]:
    show = warnings.showwarning

    def show_restored(message: Any, *more: Any, **keywords: Any) -> None:
        message.args = _restored(message.args)
        show(message, *more, **keywords)

    warnings.showwarning = show_restored
    try:
        yield
    except Exception as error:
        error.args = _restored(error.args)
        if isinstance(error, OSError) and error.filename:
            error.filename = _restored(error.filename)
        raise
    finally:
        warnings.showwarning = show


def _restored(value: Any) -> Any:
    """Return the value with URLs for temporary paths. One that has none is returned itself."""
    if isinstance(value, str | Path):
        text = unstaged(str(value))
        kind = Url if isinstance(value, Path) else type(value)
        return value if text == str(value) else kind(text)
    if type(value) in (list, tuple):
        items = [_restored(each) for each in value]
        return type(value)(items) if any(map(is_not, items, value)) else value
    if type(value) is dict:
        entries = {key: _restored(each) for key, each in value.items()}
        return entries if any(map(is_not, entries.values(), value.values())) else value
    if is_dataclass(value) and not isinstance(value, type):
        before = {each.name: getattr(value, each.name) for each in fields(value)}
        if (after := _restored(before)) is not before:
            value = copy.copy(value)
            for name, each in after.items():
                object.__setattr__(value, name, each)
    return value
