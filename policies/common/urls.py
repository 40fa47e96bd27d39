"""URLs in the place of paths. fsspec is loaded only when one is met."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from urllib.parse import unquote

from .errors import InputError

# Greedy up to the last @, since people leave @ and / in passwords unescaped.
_USER = re.compile(r"(?<=://)(?!/)(\S+|[^\s/:]+:[^/\n]*)@")
# A signed link may call its token anything, so every value in it is taken for one.
_QUERY = re.compile(r"(?i)(https?://[^\s?#]*[?#])(\S+)")
_VALUE = re.compile(r"((?:^|&)(?:[\w.-]+=(?=[^&=]))?)([^&]+)")
_SECRET = re.compile(
    r"(?i)([?&;][\w-]*(?:password|passwd|pwd|token|secret|key|keyid|credential|sig|signature|"
    r"odbc_connect)=)([^&;\s]+)"
)


def url_of(given: object) -> str | None:
    """Return the URL that ``given`` is, or None for a local path and for anything else."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str):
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
    text = _SECRET.sub(r"\1***", _USER.sub("***@", text))
    return _QUERY.sub(lambda found: found[1] + _VALUE.sub(r"\1***", found[2]), text)


def without_secrets_of(url: str, message: str) -> str:
    """Mask the credentials of ``url`` in a library's message, which may quote them in pieces."""
    secrets = [value for _, value in _SECRET.findall(url)]
    if user := re.search(r"://(?!/)(.+)@", url):
        secrets += [user[1], user[1].split(":", 1)[-1]]
        secrets += re.findall("^[^:]+:[^/]+", user[1])  # As far as a host's name would reach.
    pieces = {piece for secret in secrets for piece in re.split(r"[@/?#]", secret)}
    message = without_credentials(message)
    for secret in sorted({*secrets, *map(unquote, secrets), *pieces} - {""}, key=len)[::-1]:
        message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
    return message


@contextmanager
def reaching(url: str, to_write: bool = False) -> Iterator[tuple[Any, str]]:
    """Yield the URL's file system and its path there. Any failure becomes one safe message."""
    shown = without_credentials(url)
    if re.search(r"::\w+://", url) or (to_write and url.startswith(("http://", "https://"))):
        raise InputError(f"{shown} cannot be used here. Give a URL such as s3://bucket/name.")
    # No error is chained, since a traceback would print the credentials in it.
    try:
        system, key = import_module("fsspec").url_to_fs(url)
    except ImportError as error:
        raise InputError(
            f"{shown}: a URL needs fsspec and a driver ({error}). For s3://, run "
            "pip install 'probewise[storage]'; gs:// needs gcsfs too, and az:// adlfs."
        ) from None
    except Exception as error:
        raise _failure(url, error) from None
    try:
        yield system, key
    except InputError:
        raise
    except Exception as error:  # Each driver has errors of its own.
        raise _failure(url, error) from None


def _failure(url: str, error: Exception) -> Exception:
    shown = without_credentials(url)
    if isinstance(error, FileNotFoundError):
        return InputError(f"{shown}: no such file, folder or bucket. Check the URL.")
    cause = " ".join(without_secrets_of(url, str(error)).split())[:300].rstrip(".")
    return (InputError if isinstance(error, ValueError) else OSError)(
        f"{shown}: {cause or type(error).__name__}. Check the URL, and the credentials and the "
        "endpoint in the environment."
    )


def upload(system: Any, file: os.PathLike[str], key: str) -> None:
    """Send one file. A bucket has no folders to make, and must never be made by a slip."""
    if key.startswith("/"):
        system.makedirs(key.rpartition("/")[0] or "/", exist_ok=True)
    system.put_file(os.fspath(file), key)
