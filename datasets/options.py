"""What a user can say about a file. Each field is a keyword in Python and a flag in the shell."""

import codecs
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, Self

from ..policies.common.errors import InputError

CHOICES = {
    "layout": ("long", "wide"),
    "missing": ("unavailable", "unobserved", "drop"),
    "repeats": ("mean", "min", "max", "first", "last"),
    "decimal": (".", ","),
    "dates": ("day-first", "month-first"),
}
_LISTS = ("ignore_columns", "ignore_boxes", "context_columns", "failure_values", "blank_values")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log or a side table. None leaves the matter to the file.

    ``probe_cost`` is a number, a mapping of box to price, or a table as for ``probe_costs``.
    """

    layout: str | None = None
    scenario_column: str | None = None
    box_column: str | None = None
    cost_column: str | None = None
    probe_cost_column: str | None = None
    latency_column: str | None = None
    weight_column: str | None = None
    time_column: str | None = None
    group_column: str | None = None
    chance_column: str | None = None
    success_column: str | None = None
    success_value: Any = None
    ignore_columns: Sequence[str] = ()
    ignore_boxes: Sequence[str] = ()
    failure_values: Sequence[str] = ()
    missing: str | None = None
    repeats: str | None = None
    maximize: bool = False
    probe_cost: Any = None
    probe_costs: Any = None
    probe_cost_scale: float | None = None
    context: Any = None
    context_columns: Sequence[str] = ()
    no_context: bool = False
    # The rest is about the syntax of a file, and holds for side tables too.
    blank_values: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in _LISTS:
            object.__setattr__(self, name, _texts(getattr(self, name)))
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(
                    f"{flag(name)} must be one of {', '.join(map(repr, allowed))}, "
                    f"got {getattr(self, name)!r}."
                )
        self._check_syntax()
        if self.success_value is not None and self.success_column is None:
            raise InputError("--success-value needs --success-column, the column that holds it.")
        scale = self.probe_cost_scale
        if scale is not None and not (isinstance(scale, Real) and 0 <= float(scale) < math.inf):
            raise InputError(f"--probe-cost-scale must be finite and at least 0, got {scale!r}.")
        if self.no_context and self.context is not None:
            raise InputError("--context and --no-context contradict each other. Keep one.")
        if self.probe_cost is not None and self.probe_costs is not None:
            raise InputError("--probe-cost and --probe-costs both give the price. Keep one.")

    def _check_syntax(self) -> None:
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(f"--delimiter must be one character, or 'tab', got {mark!r}.")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows must be at least 0, got {self.skip_rows}.")
        try:
            codecs.encode("", self.encoding or "utf-8")
            b"\0\0\0\0".decode(self.encoding or "utf-8", "replace")
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"--encoding {self.encoding!r} is not known. Use a name such as utf-8 or cp1252."
            ) from error

    def for_side_table(self, keep_header: bool = False) -> "ReadOptions":
        """Return what also holds for a file beside the log, whose shape may be another."""
        return ReadOptions(
            blank_values=self.blank_values,
            encoding=self.encoding,
            decimal=self.decimal,
            dates=self.dates,
            header=self.header if keep_header else None,
        )

    def without_side_tables(self) -> Self:
        """Return the options without the tables in them, which need not travel once read."""
        replaced = self.no_context or self.context is not None
        return replace(self, context=None, no_context=replaced, probe_cost=None, probe_costs=None)

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """Build the options from a user's keywords, with a clear error for an unknown one."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(
                    f"{name!r} is not an option.{suggestion(name, known)} "
                    f"The options for reading are {', '.join(known)}."
                )
        return cls(**keywords)


def flag(name: str) -> str:
    """Return an option as it is typed in the shell."""
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" if a known word is close to ``word``, and otherwise nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    close = close or [name for name in by_lower if name.startswith(f"{word.lower()} ")]  # A unit.
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def _texts(values: Any) -> tuple[str, ...]:
    if values is None:
        return ()
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (str(values),)
    return tuple(map(str, values))


DEFAULTS = ReadOptions()
