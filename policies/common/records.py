"""Dataclasses that are stored as JSON, and are checked by their annotations as they are read.

So damage to a file shows on loading, and not in the middle of a search. A field may be a number, a
bool, a text, a record, a named tuple, a tuple of those, or None. ``Annotated`` adds constraints.
"""

import math
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import FrozenInstanceError, dataclass, field, fields
from functools import cache, partial
from types import NoneType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

from .checks import Json, number

Scope = Mapping[str, Json]  # The entries of the JSON objects around a value. The nearest wins.
Reader = Callable[[Any, Scope], Any]  # Returns the value, or raises if it is not valid.
# A condition on a value in its scope, and what is wrong with a value that fails it.
Constraint = tuple[Callable[[Any, Scope], bool], str]
_Item = TypeVar("_Item")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Record:
    """Each subclass is a frozen dataclass.

    The methods that ``dataclass`` would generate for each are shared, so it is quick to import.

    Attributes:
        kind: A class that declares this stands for the subclass whose kind the data names.
        _keys: The fields that have another name in a file.
        _is_row: Whether it is stored as a list of its values.
    """

    _keys: ClassVar[Mapping[str, str]] = {}
    _is_row: ClassVar[bool] = False
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if cls.__annotations__:
            dataclass(cls, eq=False, repr=False)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        super().__setattr__(name, value)

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(tuple(self._values().values()))

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._values().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}

    def _check(self) -> None:
        """Raise ValueError if the fields that were read do not fit together."""

    def to_data(self) -> Json:
        """Return it as it stands in a file, which leaves out the fields that are None."""
        values = {name: _as_data(value) for name, value in self._values().items()}
        if self._is_row:
            return list(values.values())
        data = {"kind": self.kind} if hasattr(self, "kind") else {}
        return data | {self._keys.get(k, k): v for k, v in values.items() if v is not None}

    @classmethod
    def from_data(cls, data: Json, scope: Scope | None = None) -> Self:
        """Read and check what ``to_data`` returned. A field that is missing has its default."""
        if "kind" in cls.__annotations__:
            kinds = {getattr(each, "kind", None): each for each in cls.__subclasses__()}
            return kinds[data["kind"]].from_data(data, scope)
        readers = _field_readers(cls)  # type: ignore[arg-type]  # A class is hashable.
        if cls._is_row:
            data = dict(zip(list(readers)[: len(data)], data, strict=True))
        scope = {**(scope or {}), **data}
        values = {}
        for name, read in readers.items():
            key = cls._keys.get(name, name)
            try:
                if key in data:
                    values[name] = read(data[key], scope)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from error
        record = cls(**values)
        record._check()
        return record


def require(holds: object, fault: str) -> None:
    """Raise ValueError with the fault, unless a condition holds."""
    if not holds:
        raise ValueError(fault)


def within(low: float, high: float = sys.float_info.max) -> Constraint:
    """Require a number to be at least ``low``, and at most ``high`` or else finite."""
    return (lambda value, _: low <= value <= high), "is out of range"


def one_of(known: Collection[str]) -> Constraint:
    """Require a text to be among these."""
    return (lambda value, _: value in known), "is not known"


def position_in(key: str) -> Constraint:
    """Require a number to be a position in the nearest list of that name."""
    return (lambda value, scope: 0 <= value < len(scope[key])), f"is not among the {key}"


def one_for_each(key: str, more: int = 0, or_none: bool = False) -> Constraint:
    """Require a list to be as long as the nearest one of that name, and so many ``more``."""

    def fits(values: tuple[Any, ...], scope: Scope) -> bool:
        return (or_none and not values) or len(values) == len(scope.get(key, ())) + more

    return fits, f"has too few or too many entries for the {key}"


Numbers = tuple[float, ...]
Finite = Annotated[float, within(-sys.float_info.max)]
Amount = Annotated[float, within(0)]  # Such as a price or a duration.
Positive = Annotated[float, within(math.ulp(0), math.inf)]
Share = Annotated[float, within(0, 1)]
Count = Annotated[int, within(0, 2**31)]
Box = Annotated[int, position_in("boxes")]
PerBox = Annotated[tuple[_Item, ...], one_for_each("boxes")]
PerBoxIfAny = Annotated[tuple[_Item, ...], one_for_each("boxes", or_none=True)]


def _as_data(value: Any) -> Json:
    if isinstance(value, tuple) and value and not isinstance(value[0], int | float):
        return [_as_data(each) for each in value]
    return value.to_data() if isinstance(value, Record) else value


@cache
def _field_readers(record: type) -> dict[str, Reader]:
    return {each.name: _reader(each.type) for each in fields(record)}


def _reader(hint: Any) -> Reader:
    """Return the function that reads a value with this annotation."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return partial(_read_checked, _reader(parts[0]), parts[1:])
    if NoneType in parts:
        read = _reader(parts[0])
        return lambda data, scope: None if data is None else read(data, scope)
    if Ellipsis in parts:
        return partial(_read_list, parts[0], _reader(parts[0]))
    if origin is tuple:
        return partial(_read_row, [_reader(part) for part in parts])
    if hasattr(hint, "from_data"):
        return hint.from_data  # type: ignore[no-any-return]
    if hasattr(hint, "_fields"):  # A named tuple.
        readers = [_reader(part) for part in hint.__annotations__.values()]
        return lambda data, scope: hint(*_read_row(readers, data, scope))
    return partial(_read_plain, hint)


def _read_checked(read: Reader, limits: tuple[Constraint, ...], data: Json, scope: Scope) -> Any:
    value = read(data, scope)
    for holds, fault in limits:
        if not holds(value, scope):
            raise ValueError(f"{value!r:.40} {fault}")
    return value


def _read_list(hint: Any, read: Reader, data: Json, scope: Scope) -> tuple[Any, ...]:
    require(isinstance(data, list | tuple), "it is no list")
    # Most of a large file is plain numbers. A sum is NaN if any of them is.
    if hint in (int, float) and set(map(type, data)) == {hint} and not math.isnan(sum(data)):
        return tuple(data)
    return tuple([read(each, scope) for each in data])


def _read_row(readers: list[Reader], data: Json, scope: Scope) -> tuple[Any, ...]:
    return tuple([read(each, scope) for read, each in zip(readers, data, strict=True)])


def _read_plain(hint: Any, data: Json, _: Scope) -> Any:
    if hint is float:
        return number(data)
    if hint in (int, bool, str) and type(data) is not hint:
        raise ValueError(f"{data!r:.40} is no {hint.__name__}")
    return data
