"""What probewise raises and warns when the fault lies in its input."""

import re
import tempfile
import warnings
from pathlib import Path

from .credentials import redacted

STAGED = "probewise-staged-"  # How the name of a folder of temporary copies of URLs starts.


class _Redacted(Exception):
    """Messages quote the user's input, which may hold a password."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(redacted(part) if isinstance(part, str) else part for part in parts))


class InputError(_Redacted, ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class DataWarning(_Redacted, UserWarning):
    """Input that was used under an assumption which the user should know about."""

    def __init__(self, message: object = "") -> None:
        super().__init__(unstaged(str(message)))


def warn(message: str) -> None:
    """Issue a ``DataWarning``."""
    warnings.warn(message, DataWarning, stacklevel=2)


def unstaged(text: str) -> str:
    """Put each URL in the place of its temporary copy."""
    if STAGED not in text:
        return text
    root = re.escape(str(Path(tempfile.gettempdir()).resolve() / STAGED))
    return re.sub(rf"{root}\w+[/\\]([\w+.-]+)[/\\]", r"\1://", text)
