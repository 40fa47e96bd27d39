"""Tracking URIs: what one means, how to print it, and whether anything answers there."""

import os
import re
from concurrent.futures import wait
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from ..waiting import begun

SECONDS_TO_ANSWER = 7

_SQLITE = "sqlite:///"
_DATABASES = ("postgresql", "mysql", "mssql")


def resolved(uri: str) -> str:
    """Make the path of a SQLite store absolute. A bare path to a .db file is such a store."""
    if "://" not in uri and uri.endswith((".db", ".sqlite", ".sqlite3")):
        return sqlite_uri(_lasting_folder() / Path(uri).expanduser())
    file = sqlite_file(uri)
    if file is None or file.is_absolute():
        return uri
    return sqlite_uri(_lasting_folder() / file) + "".join(uri.partition("?")[1:])


def _lasting_folder() -> Path:
    """Return the working folder; or its original, in a copy that DVC deletes after a run."""
    here, project = Path.cwd(), os.environ.get("DVC_ROOT")
    if project and here.is_relative_to(Path(project, ".dvc", "tmp").resolve()):
        copy = next(folder for folder in (here, *here.parents) if (folder / ".dvc").is_dir())
        return Path(project) / here.relative_to(copy)
    return here


def sqlite_uri(file: Path) -> str:
    """Return the URI of the SQLite store in ``file``."""
    return _SQLITE + re.sub(r"[%?#]", lambda found: quote(found[0]), file.as_posix())


def sqlite_file(uri: str) -> Path | None:
    """Return the file of a SQLite store, or None for any other kind."""
    path = unquote(uri.removeprefix(_SQLITE).partition("?")[0])
    return Path(path) if uri.startswith(_SQLITE) and path not in ("", ":memory:") else None


def check_answers(uri: str) -> None:
    """Raise OSError unless the server at ``uri``, if there is one, answers in good time.

    This comes before MLflow is loaded, which alone can take most of the time that we allow.
    """
    if not uri.startswith(("http://", "https://", *_DATABASES)):
        return
    # A socket's timeout covers neither a name lookup nor an answer that trickles in.
    answer = begun(lambda: _ask_database(uri) if uri.startswith(_DATABASES) else _ask_server(uri))
    if not wait([answer], _patience()).done:
        raise TimeoutError(f"no answer in {_patience()} s")
    if error := answer.exception():  # Each database driver has errors of its own.
        raise ConnectionError(str(getattr(error, "reason", error)))


def _patience() -> int:
    given = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
    return int(given) if given.isdecimal() else SECONDS_TO_ANSWER


def _ask_server(uri: str) -> None:
    import ssl
    from urllib.error import HTTPError, URLError
    from urllib.request import urlopen

    parts = urlsplit(uri)
    root = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
    try:
        urlopen(f"{root}/health", timeout=_patience() + 1).close()
    except HTTPError as error:
        error.close()
        if error.code >= 500:  # Others are fine here, as we sent no credentials.
            raise ConnectionError(f"the server answered {error.code} {error.reason}") from error
    except URLError as error:
        if not isinstance(error.reason, ssl.SSLError):  # MLflow has certificate settings.
            raise


def _ask_database(uri: str) -> None:
    import sqlalchemy

    sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
