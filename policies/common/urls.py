"""URLs in the place of paths. fsspec is loaded only when one is met."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from urllib.parse import unquote

from .errors import InputError
from .words import printable

# Greedy up to the last @, since people leave @ and / in passwords unescaped.
_USER = r"(?<=://)(?!/)(\S+|[^\s/:]+:[^/\n]*)@"
# A signed link may call its token anything, so every value in it is taken for one.
_QUERY = r"(?i)(https?://[^\s?#]*[?#])(\S+)"
_VALUE = r"((?:^|&)(?:[\w.-]+=(?=[^&=]))?)([^&]+)"
_SECRET = (
    r"(?i)([?&;][\w-]*(?:password|passwd|pwd|token|secret|key|keyid|credential|sig|signature|"
    r"odbc_connect)=)([^&;\s]+)"
)


def url_of(given: object) -> str | None:
    """Return the URL that ``given`` is, or None for a local path and for anything else."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str) or ":" not in text:
        return None
    if re.match(r"[A-Za-z][\w+.-]+(::\w+)*://", text):
        return text
    lost = re.match(r"(s3a?|gs|gcs|az|abfss?|hdfs|s?ftp|https?):[/\\]", text)
    if lost and not os.path.exists(text):  # noqa: PTH110 (Path's raises for an impossible name.)
        raise InputError(
            f"A path that starts with {lost[0]} is a URL that has lost a slash, as pathlib does "
            f"to it. Give it as text that starts with {lost[1]}://."
        )
    return None


def without_credentials(text: str) -> str:
    """Mask the user, password and tokens of each URL in ``text``."""
    if "://" not in text and "=" not in text:
        return text
    text = re.sub(_SECRET, r"\1***", re.sub(_USER, "***@", text))
    return re.sub(_QUERY, lambda found: found[1] + re.sub(_VALUE, r"\1***", found[2]), text)


def without_secrets_of(url: str, message: str) -> str:
    """Mask the credentials of ``url`` in a library's message, which may quote them in pieces."""
    secrets = [value for _, value in re.findall(_SECRET, url)]
    if user := re.search(r"://(?!/)(.+)@", url):
        secrets += [user[1], user[1].split(":", 1)[-1]]
        secrets += re.findall("^[^:]+:[^/]+", user[1])  # As far as a host's name would reach.
    pieces = {piece for secret in secrets for piece in re.split(r"[@/?#]", secret)}
    message = without_credentials(message)
    for secret in sorted({*secrets, *map(unquote, secrets), *pieces} - {""}, key=len)[::-1]:
        message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
    return message


def quoted(error: object, url: str = "", limit: int = 300) -> str:
    """Return a library's error about ``url`` as one safe line. The cause is often at its end."""
    line = printable(" ".join(without_secrets_of(url, str(error)).split())).rstrip(".")
    line = line if len(line) <= limit else f"{line[: limit // 2]} ... {line[-limit // 2 :]}"
    return line or type(error).__name__


@contextmanager
def reaching(url: str, to_write: bool = False) -> Iterator[tuple[Any, str]]:
    """Yield the URL's file system and its path there. Any failure becomes one safe message."""
    shown = without_credentials(url)
    if re.search(r"::\w+://", url) or (to_write and url.startswith(("http://", "https://"))):
        raise InputError(f"{shown} cannot be used here. Give a URL such as s3://bucket/name.")
    try:
        yield _file_system(url)
    except InputError:
        raise
    # No error is chained, since a traceback would print the credentials in it.
    except FileNotFoundError:
        raise InputError(f"{shown}: no such file, folder or bucket. Check the URL.") from None
    except Exception as error:  # Each driver has errors of its own.
        raise (InputError if isinstance(error, ValueError) else OSError)(
            f"{shown}: {quoted(error, url)}. Check the URL, and the credentials and the endpoint "
            "in the environment."
        ) from None


def _file_system(url: str) -> Any:
    try:
        return import_module("fsspec").url_to_fs(url)
    except ImportError as error:
        raise InputError(
            f"{without_credentials(url)}: a URL needs fsspec and a driver ({error}). For s3://, "
            "run pip install 'probewise[storage]'; gs:// needs gcsfs too, and az:// adlfs."
        ) from None


def upload(system: Any, file: os.PathLike[str], key: str) -> None:
    """Send one file. A bucket has no folders to make, and must never be made by a slip."""
    if key.startswith("/"):
        system.makedirs(key.rpartition("/")[0] or "/", exist_ok=True)
    system.put_file(os.fspath(file), key)
