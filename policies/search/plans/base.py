"""What every kind of plan provides, and what follows from the plans that it holds."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, Self

from ...common.caching import cached
from ...common.checks import Json
from ..memory.memory import Memory
from ..outline import Line, Wording
from ..state import State, Step

# The fields that have another name in a policy file.
_KEYS = {
    "binned_features": "gauges",
    "context_scores": "hints",
    "correctness": "judges",
    "fallback_boxes": "spares",
    "lagrangian": "exchange",
    "skip_thresholds": "bars",
}


@dataclass(frozen=True)
class Plan:
    """Decides each step from the state alone, so one plan can serve many searches at once.

    A kind of plan defines ``walk``, ``outline`` and ``from_data``. Its fields are its part of a
    policy file, and those that hold plans are its ``children``.

    Attributes:
        kind: Its name in a policy file.
    """

    kind: ClassVar[str]

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""
        raise NotImplementedError

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        """Describe it from step ``done`` on, listing about ``most`` steps."""
        raise NotImplementedError

    @classmethod
    def from_data(cls, data: Json, reading: "PlanReading") -> Self:
        """Read and check what ``to_data`` returned."""
        raise NotImplementedError

    def to_data(self) -> Json:
        """Return the plan as it stands in a policy file."""
        return _record(self)

    def _own_traits(self) -> dict[str, bool]:
        return {}

    @cached
    def traits(self) -> frozenset[str]:
        """What it has beyond a list of boxes, such as stopping, limits, branches or context."""
        own = frozenset(trait for trait, has in self._own_traits().items() if has)
        return own.union(*(child.traits for child in self.children))

    @cached
    def reach(self) -> tuple[Step, ...]:
        """Every step that one search can take, at least as often as it can take it."""
        most: Counter[Step] = Counter()
        for child in self.children:  # By default, a search follows just one of them.
            most |= Counter(child.reach)
        return tuple(most.elements())

    @property
    def children(self) -> list["Plan"]:
        """The plans that it holds."""
        values = (getattr(self, each.name) for each in fields(self))
        return [plan for value in values for plan in _plans_in(value)]

    def fixed_order(self, places: int) -> list[int] | None:
        """Return its order for filling so many places; None unless that is always the same."""
        return None

    @property
    def thresholds(self) -> tuple[float, ...] | None:
        """If it is just a list of steps, the cost in hand that stops a search before each."""
        return None

    @property
    def asks(self) -> set[int]:
        """The steps of a priced context that it names."""
        return set().union(*(child.asks for child in self.children))

    def sample(self) -> Sequence["Plan"]:
        """Return some of the plans that a search may follow once it knows its context."""
        return [self]

    def mapped(self, change: Callable[["Plan"], "Plan"]) -> Self:
        """Return it with a change to each child that may end a search: all but a ``head``."""
        changed: dict[str, Any] = {}
        for name, value in ((each.name, getattr(self, each.name)) for each in fields(self)):
            if name != "head" and (plans := tuple(map(change, _plans_in(value)))):
                changed[name] = plans if isinstance(value, tuple) else plans[0]
        return replace(self, **changed) if changed else self

    def with_fallback(self, plan: "Plan") -> "Plan":
        """Return it with another plan for the searches that have no context."""
        if getattr(self, "fallback", None) is None:
            return self.mapped(lambda child: child.with_fallback(plan))
        return replace(self, **dict[str, Any](fallback=plan))

    def rescaled(self, level: Callable[[float], float], given_up: float) -> "Plan":
        """Return it for describing: its costs converted, and no step at a level of ``given_up``."""
        return self.mapped(lambda child: child.rescaled(level, given_up))

    def adopt(self, memory: Memory, names: tuple[str, ...]) -> None:
        """Give a memory what training knew of the boxes, where it knows nothing itself."""
        for child in self.children if "memory" in self.traits else ():
            child.adopt(memory, names)


@dataclass(frozen=True)
class PlanReading:
    """What a plan needs in order to read and check its own part of a policy file."""

    boxes: int
    features: int
    kinds: Sequence[type[Plan]]
    context_steps: int = 0
    signals: int = 0

    def read(self, data: Json) -> Plan:
        """Read a plan of any kind."""
        return of_kind(data, self.kinds).from_data(data, self)  # type: ignore[no-any-return]


def of_kind(data: Json, kinds: Sequence[Any]) -> Any:
    """Return the class that a part of a policy file names as its kind."""
    return {each.kind: each for each in kinds}[data["kind"]]


def _plans_in(value: Any) -> Sequence[Plan]:
    held = value if isinstance(value, tuple) else (value,)
    return held if held and isinstance(held[0], Plan) else ()


def _record(value: Any) -> Json:
    kind = {"kind": value.kind} if hasattr(value, "kind") else {}
    held = ((each.name, getattr(value, each.name)) for each in fields(value))
    return kind | {_KEYS.get(name, name): _as_data(part) for name, part in held if part is not None}


def _as_data(value: Any) -> Json:
    if is_dataclass(value):
        return value.to_data() if hasattr(value, "to_data") else _record(value)
    if type(value) is tuple and any(map(_holds_records, value)):
        return [_as_data(each) for each in value]
    return value


def _holds_records(value: Any) -> bool:
    return is_dataclass(value) or (type(value) is tuple and bool(value) and is_dataclass(value[0]))
