"""Calls that name URLs, carried out on copies in a temporary folder.

That folder mirrors the URLs: s3://bucket/a is ROOT/s3/bucket/a. So the checks that keep an output
off an input hold as they do on a disk, and a path in a message can be turned back into its URL.
"""

import copy
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .description import Described
from .errors import STAGED, InputError, unstaged
from .urls import reaching, upload, url_of, without_credentials

R = TypeVar("R")
_SAME_STORE = {"s3a": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs"}
_OUTPUTS: ContextVar[Mapping[str, Path]] = ContextVar("outputs")  # Of the call under way, by URL.


class Updated(NamedTuple):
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
    token = _OUTPUTS.set(mirror.outputs)
    try:
        for name in sorted(remote, key=lambda name: roles[name] != "input"):
            values[name] = mirror.local(values[name], roles[name])
        try:
            result: R = _restored(call(values))
        except Exception as error:
            error.args = _restored(error.args)
            if isinstance(error, OSError) and error.filename:
                error.filename = _restored(error.filename)
            raise
        mirror.send()
    finally:
        _OUTPUTS.reset(token)
        if not mirror.unsent:
            shutil.rmtree(mirror.root, ignore_errors=True)
    return result


def exists(path: Path) -> bool:
    """Whether a file is there. If it lies beside an output that is a URL, ask the bucket."""
    for url, output in _OUTPUTS.get({}).items():
        if output.parent == path.parent:
            with reaching(url) as (system, key):
                return bool(_objects(system, f"{key.rpartition('/')[0]}/{path.name}"))
    return path.exists()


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
        self._sources: dict[Path, str] = {}  # The key that each copy was made from.
        self._inodes: dict[Path, int] = {}  # Of the folders that were there before the call.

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
                self._fetch_input(system, key, path)
                return str(path)
            for name in role.reads if isinstance(role, Updated) else ():
                self._fetch(system, f"{key}/{name}", path / name)
            _outline(system, key, path)
        if path.is_dir():
            self._inodes[path] = path.stat().st_ino
        self.outputs[url] = path
        return str(path)

    def _path(self, url: str, key: str) -> Path:
        scheme, _, rest = url.partition("://")
        # A key may have an @ in it too, but then no colon comes before the first slash.
        rest = re.sub(r"^[^/:]*:(?!\d+/).*@|^[^/]*@", "", rest)
        if scheme.startswith("http") or "?" not in key or without_credentials(rest) != rest:
            rest = rest.partition("?")[0]
        return _below(self.root / _SAME_STORE.get(scheme, scheme), rest)

    def _fetch_input(self, system: Any, key: str, path: Path) -> None:
        """Fetch a file, a folder, or all that a pattern matches."""
        if self._fetch(system, key, path):
            return
        fixed = re.match(r"([^*?\[]*/)(.*[*?\[].*)", key)
        if not (fixed and (matches := system.glob(key))):
            raise FileNotFoundError
        folder = path.parents[fixed[2].count("/")]
        for match in matches:
            self._fetch(system, match, _below(folder, match.removeprefix(fixed[1])))

    def _fetch(self, system: Any, key: str, path: Path) -> bool:
        for name in (names := _objects(system, key)):
            file = _below(path, name.removeprefix(key))
            is_taken = file.exists() and self._sources.get(file) != name
            if is_taken or any(folder.is_file() for folder in file.parents):
                raise InputError(
                    f"{without_credentials(system.unstrip_protocol(name))} and another input would "
                    f"both be copied to {unstaged(str(file))}, as a disk cannot tell their names "
                    "apart. Rename one of them."
                )
            file.parent.mkdir(parents=True, exist_ok=True)
            system.get_file(name, str(file))
            os.utime(file, (0, 0))
            self._sources[file] = name
        return bool(names)

    def send(self) -> None:
        self.unsent = True
        for url, path in self.outputs.items():
            try:
                with reaching(url) as (system, key):
                    self._send(system, key, path)
            except (OSError, InputError) as error:
                raise type(error)(f"{error} The results are kept in {path}.") from None
        self.unsent = False

    def _send(self, system: Any, key: str, path: Path) -> None:
        # Pictures may go beside a table.
        folder, base = (path, key) if path.is_dir() else (path.parent, key.rpartition("/")[0])
        files = {f"{base}/{f.relative_to(folder).as_posix()}": f for f in folder.rglob("*")}
        for name, file in sorted(files.items()):
            if file.is_file() and file.stat().st_mtime:
                upload(system, file, name)
                os.utime(file, (0, 0))
        if path in self._inodes and path.stat().st_ino != self._inodes[path]:
            # The folder was replaced as a whole, so on a disk its old files would be gone.
            for name in set(_objects(system, key)) - files.keys():
                system.rm_file(name)


def _below(folder: Path, relative: str) -> Path:
    parts = re.split(r"[/\\]" if os.name == "nt" else "/", relative)
    if ".." in parts:
        raise InputError(
            f"{without_credentials(unstaged(f'{folder}/{relative}'))} has .. in it, which a URL "
            "does not resolve. Give a name without it."
        )
    return folder.joinpath(*parts)


def _objects(system: Any, key: str) -> list[str]:
    """Return the files at a key or below it, less the empty objects that mark folders."""
    system.invalidate_cache()  # A process that lives long must see the files that are there now.
    try:
        found = system.info(key)
    except FileNotFoundError:
        return []
    if found["type"] == "file" and found["size"] != 0:
        return [key]
    sizes = {name: each["size"] for name, each in system.find(key, detail=True).items()}
    folders = {name[: slash.start()] for name in sizes for slash in re.finditer("/", name)}
    markers = {name for name in sizes if name in folders or name.endswith("_$folder$")}
    return [n for n, size in sizes.items() if not n.endswith("/") and (size or n not in markers)]


def _outline(system: Any, key: str, path: Path) -> None:
    """Stand in, with empty files, for what is at an output: writers check what they replace."""
    system.invalidate_cache()
    # The right to write does not always come with the right to list.
    with suppress(PermissionError):
        if bucket := key.partition("/")[0]:
            system.info(bucket)
    with suppress(FileNotFoundError, PermissionError):
        found = system.info(key)
        is_file = found["type"] == "file" and found["size"] != 0
        for entry in [found] if is_file else system.ls(key, detail=True):
            place = _below(path, entry["name"].removeprefix(key))
            if entry["type"] != "file" or entry["name"].endswith("/"):
                place.mkdir(parents=True, exist_ok=True)
            elif entry["size"] != 0 and not place.exists():  # An empty one may mark a folder.
                place.parent.mkdir(parents=True, exist_ok=True)
                place.touch()
                os.utime(place, (0, 0))


def _restored(value: Any) -> Any:
    """Return a result, or the parts of an error, with URLs in the place of temporary paths."""
    if isinstance(value, str | Path) and (text := unstaged(str(value))) != str(value):
        return Url(text) if isinstance(value, Path) else type(value)(text)
    if type(value) in (list, tuple):
        return type(value)(map(_restored, value))
    if type(value) is dict:
        return {key: _restored(each) for key, each in value.items()}
    if isinstance(value, Described):
        value = copy.copy(value)
        vars(value).update(_restored(vars(value)))
    return value
