"""Options, each declared once: a field of a group, with its type, default, help and check.

The keyword, the signature, the docstring, the flag and the DVC parameter all follow from that.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self

from .errors import InputError


@dataclass(frozen=True)
class Check:
    """A condition on a value, and the words that follow "must be"."""

    holds: Callable[[Any], bool]
    wanted: str


def whole(least: int) -> Check:
    """Accept an integer from ``least`` up."""
    return Check(
        lambda value: isinstance(value, Integral) and int(value) >= least,
        f"a whole number, at least {least}",
    )


def real(wanted: str, holds: Callable[[float], bool]) -> Check:
    """Accept a number for which a condition holds."""
    return Check(lambda value: isinstance(value, Real) and holds(float(value)), wanted)


FINITE = real("a finite number", math.isfinite)
POSITIVE = real("a finite number above 0", lambda x: 0 < x < math.inf)
NOT_NEGATIVE = real("a finite number, at least 0", lambda x: 0 <= x < math.inf)
LIMIT = real("a number, at least 0", lambda x: x >= 0)
SHARE = real("at least 0 and below 1", lambda x: 0 <= x < 1)
COUNT = Check(lambda n: whole(1).holds(n) and n < 2**63, whole(1).wanted)  # It fits an array.
FRACTION = real("a number between 0 and 1", lambda x: 0 < x < 1)


@dataclass(frozen=True, eq=False)
class Option:
    """All that is declared of an option, beside its name, type and default.

    Attributes:
        choices: The words allowed, in place of a ``check``. Neither applies to a default of None.
        metavar: What stands for the value in ``--help``.
        flags: Its spellings in the shell, if not the name's own.
        only: "python" or "shell", for an option that makes sense in only one of them.
        role: Whether it names something that is read, or that is written. Either may be a URL.
        shell: Further arguments of ``click.Option``.
    """

    help: str
    check: Check | None = None
    choices: Sequence[str] = ()
    metavar: str | None = None
    flags: Sequence[str] = ()
    only: Literal["python", "shell"] | None = None
    role: Literal["input", "output"] | None = None
    shell: dict[str, Any] = field(default_factory=dict)


def option(default: Any, help: str, check: Check | None = None, **more: Any) -> Any:
    """Declare a field of an ``Options`` group. ``more`` are further attributes of ``Option``."""
    return field(default=default, metadata={"option": Option(help, check, **more)})


def declared(item: Field[Any]) -> Option:
    """Return the declaration of a field."""
    found: Option = item.metadata["option"]
    return found


def checked(item: Field[Any], value: Any) -> Any:
    """Return the value as the option keeps it, or refuse it."""
    spec = declared(item)
    if value is None and item.default is None:
        return None
    if item.type == Sequence[str]:  # One word is a list of one.
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value if several else () if value is None else [value]))
    if spec.choices and value not in spec.choices:
        listed, near = ", ".join(spec.choices), suggestion(str(value), spec.choices)
        raise InputError(f"{both(item.name)} must be one of {listed}; got {value!r}.{near}")
    if spec.check and not spec.check.holds(value):
        raise InputError(f"{both(item.name)} must be {spec.check.wanted}; got {value!r}.")
    return value


@dataclass(frozen=True)
class Options:
    """A group of options, checked when it is made. A group may inherit from several others.

    Attributes:
        title: The heading under which ``--help`` lists the options that the class declares.
    """

    title: ClassVar[str] = "Options"

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, checked(item, getattr(self, item.name)))

    @classmethod
    def given(cls, values: dict[str, Any], shell: bool) -> Self:
        """Make the group from what a user gave, in Python or in the shell."""
        return cls(**values)

    def with_role(self, role: str) -> dict[str, Any]:
        """Return the inputs, or the outputs, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if declared(f).role == role}

    def changed(self) -> list[str]:
        """Return the names of the options that do not have their defaults."""
        values = [(item, getattr(self, item.name)) for item in fields(self)]
        return [f.name for f, v in values if type(v) is not type(f.default) or v != f.default]


def flag(name: str) -> str:
    """Return an option as it is typed in the shell."""
    return "--" + name.replace("_", "-")


def both(name: str) -> str:
    """Return an option as it is typed in the shell and in Python."""
    return f"{flag(name)} ({name}=)"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" if a known word is close to ``word``, and otherwise nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    close = close or [name for name in by_lower if name.startswith(f"{word.lower()} ")]  # A unit.
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
