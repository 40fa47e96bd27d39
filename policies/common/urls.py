"""URLs in the place of paths. fsspec is loaded only when one is met."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .errors import InputError

STAGED = "probewise-staged-"  # How the name of a folder of temporary copies starts.
# Greedy up to the last @, since people leave @ and / in passwords unescaped.
_USER = re.compile(r"(?<=://)(?!/)(\S+)@")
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


def unstaged(text: str) -> str:
    """Put each URL in the place of its temporary copy."""
    if STAGED not in text:
        return text
    root = re.escape(str(Path(tempfile.gettempdir()).resolve() / STAGED))
    return re.sub(rf"{root}\w+[/\\]([\w+.-]+)[/\\]", r"\1://", text)


def without_credentials(text: str) -> str:
    """Mask the user, password and tokens of each URL in ``text``."""
    return _SECRET.sub(r"\1***", _USER.sub("***@", text))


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
