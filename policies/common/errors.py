"""What probewise raises and warns when the fault lies in its input."""

from .credentials import redacted


class _Redacted(Exception):
    """Messages quote the user's input, which may hold a password."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(redacted(part) if isinstance(part, str) else part for part in parts))


class InputError(_Redacted, ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class DataWarning(_Redacted, UserWarning):
    """Input that was used under an assumption which the user should know about."""
