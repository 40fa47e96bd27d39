"""A search's time, boxes and context, as a log holds them."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from numbers import Real
from typing import Any

from ..common.credentials import masked, redacted
from ..common.errors import InputError
from .context import Context, category_name

CONTEXT_PREFIX = "context."  # In a table, before the name of a column of the context.
PRICE_PREFIX = "context_cost."  # And before that of a step of it, for its price.

# A date, one in ISO 8601, or seconds since 1970. No time zone means UTC.
Moment = date | str | float


def iso_time(time: Moment) -> str:
    """Return a moment in ISO 8601 and UTC, always of one length."""
    try:
        if type(time) is not float and isinstance(time, date | str):
            return _in_utc(time).isoformat("T", "microseconds")
        second, micro = divmod(round(float(time) * 1e6), 1_000_000)
        return f"{_iso_second(second)}.{micro:06}+00:00"
    except (TypeError, ValueError, OverflowError, OSError) as error:
        raise InputError(
            f"A time is a datetime, text such as 2024-01-31T14:30:00Z, or seconds since 1970; "
            f"got {time!r}. Leave it out for the present."
        ) from error


def seconds_of(time: Moment) -> float:
    """Return a moment as seconds since 1970. A number stays as it is, whatever its unit."""
    if isinstance(time, Real) and math.isfinite(time):
        return float(time)
    return datetime.fromisoformat(iso_time(time)).timestamp()


@lru_cache(maxsize=4)  # A busy service spells each second many times.
def _iso_second(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).isoformat().removesuffix("+00:00")


def _in_utc(time: object) -> datetime:
    moment = datetime.fromisoformat(str(time))
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def check_box_names(boxes: Iterable[str]) -> None:
    """Refuse a name with credentials. It cannot be masked, since a probe is asked for by it."""
    for box in boxes:
        bare = re.sub(r"://[a-z]{1,12}@", "://", box)  # The user in ssh://git@host is no secret.
        if redacted(bare) != bare:
            raise InputError(
                f"The name of the box {box!r} holds a password or a token, which logs, policies "
                "and reports would repeat. Give it a plain name, and keep the address elsewhere."
            )


def plain_context(
    context: Context | None, as_text: Callable[[str], object] | None = None
) -> dict[str, object]:
    """Return a context in JSON's scalars, each of which a policy reads as it does the original.

    Credentials are masked. ``as_text`` hears of each column whose value had to become text.
    """
    plain: dict[str, object] = {}
    for column, value in context.items() if context is not None else ():
        kind = type(value)
        if kind is not str and kind is not int and kind is not bool:
            was_text, value = isinstance(value, str), _scalar(value)
            if as_text is not None and isinstance(value, str) and not was_text:
                as_text(str(column))
        plain[str(column)] = masked(value, str(column)) if isinstance(value, str) else value
    return plain


def _scalar(value: Any) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    text = category_name(value)
    if text is None or isinstance(value, str):
        return text
    if text in ("True", "False"):
        return text == "True"
    with suppress(ValueError):
        if "-" in text[1:]:  # Training reads a date as seconds.
            return _in_utc(text).timestamp()
    with suppress(TypeError, ValueError, OverflowError):
        return int(text) if text.isdecimal() else _scalar(float(value))
    return text
