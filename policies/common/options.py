"""Options, each declared once: a field of a group, with its type, default, help and check.

The keyword, the signature, the docstring, the flag and the DVC parameter all follow from that.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from inspect import get_annotations
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, NamedTuple, Self

from .errors import InputError


class Check(NamedTuple):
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


class Option(NamedTuple):
    """All that is declared of an option, beside its name, type and default.

    Attributes:
        choices: The words allowed, in place of a ``check``. Neither applies to a default of None.
        metavar: What stands for the value in ``--help``.
        flags: Its spellings in the shell, if not the name's own.
        only: "python" or "shell", for an option that makes sense in only one of them.
        role: Whether it names something that is read, or that is written. Either may be a URL.
        title: Its heading in the help, if not that of its group.
        shell: Further arguments of ``click.Option``.
    """

    help: str
    check: Check | None = None
    choices: Sequence[str] = ()
    metavar: str | None = None
    flags: Sequence[str] = ()
    only: Literal["python", "shell"] | None = None
    role: Literal["input", "output"] | None = None
    title: str | None = None
    shell: Mapping[str, Any] = {}

    def checked(self, name: str, value: Any, kind: object, default: object) -> Any:
        """Return the value as an option of this type and default keeps it, or refuse it."""
        if value is None and default is None:
            return None
        if kind == Sequence[str]:  # One word is a list of one.
            several = isinstance(value, Iterable) and not isinstance(value, str)
            return tuple(map(str, value if several else () if value is None else [value]))
        if self.choices and value not in self.choices:
            listed, near = ", ".join(self.choices), suggestion(str(value), self.choices)
            raise InputError(f"{both(name)} must be one of {listed}; got {value!r}.{near}")
        if self.check and not self.check.holds(value):
            raise InputError(f"{both(name)} must be {self.check.wanted}; got {value!r}.")
        return value


def option(default: Any, help: str, check: Check | None = None, **more: Any) -> Any:
    """Declare a field of an ``Options`` group. ``more`` are further attributes of ``Option``."""
    return field(default=default, metadata={"option": Option(help, check, **more)})


def declared(item: Field[Any]) -> Option:
    """Return the declaration of a field."""
    found: Option = item.metadata["option"]
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Options:
    """A group of options, checked when it is made. A group may inherit from several others.

    Attributes:
        title: The heading under which ``--help`` lists the options that the class declares.
    """

    title: ClassVar[str] = "Options"

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            value = declared(item).checked(item.name, value, item.type, item.default)
            object.__setattr__(self, item.name, value)

    @classmethod
    def names(cls, *but: str) -> tuple[str, ...]:
        """Return the names of the options, but for those given."""
        return tuple(item.name for item in fields(cls) if item.name not in but)

    @classmethod
    def title_of(cls, item: Field[Any]) -> str:
        """Return the heading of an option: its own, or that of the class which declares it."""
        groups = (base for base in cls.__mro__[::-1] if issubclass(base, Options))
        home = next(group for group in groups if item.name in get_annotations(group))
        return declared(item).title or home.title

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
    from difflib import get_close_matches  # Only a mistake pays for it.

    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    close = close or [name for name in by_lower if name.startswith(f"{word.lower()} ")]  # A unit.
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
