"""The base class of all plans, and the table of their kinds."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, ClassVar, Self, TypeVar

from ...common.caching import cached
from ...common.checks import Json
from ...common.records import Record, Scope
from ..memory.memory import Memory
from ..outline import Line, Wording
from ..state import State, Step

# Each kind of plan that a policy file may hold, with its module. Only those in use are imported.
KINDS = {
    "order": "order",
    "branch": "order",
    "neighbours": "neighbours",
    "context": "routing",
    "asking": "acquisition",
    "cascade": "cascade",
    "mixture": "mixture",
    "memory": "remembering",
    "breaker": "breaker",
    "overlap": "overlap",
    "hedge": "hedge",
    "soft-deadline": "clocked",
    "timetable": "clocked",
}
_Kind = TypeVar("_Kind", bound="Plan")


class Plan(Record):
    """What to probe next, and when to stop.

    It decides from the state alone, so one plan can serve many searches at once.
    A kind of plan defines ``walk`` and ``outline``. Its fields are its part of a policy file,
    and those that hold plans are its ``children``.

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
    def from_data(cls, data: Json, scope: Scope | None = None) -> Self:
        if cls is Plan:
            _import_kind(data["kind"])
        return super().from_data(data, scope)

    def _own_traits(self) -> dict[str, bool]:
        return {}

    @cached
    def traits(self) -> frozenset[str]:
        """What it, or any plan within it, has beyond a list of boxes.

        - stopping, limits, branches: It may stop early, cut a probe off, or change its order.
        - context, asks, memory, hidden: It reads a context, pays for one, reads a memory, or judges
          answers. With sees-all, the memory hears of every box after a search.
        - random, mixture, target: Its stopping rule draws; it draws among plans; it has a target.
        - timed, overlaps, soft-deadline: It reads the clock, and for what.
        """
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
        return [plan for value in self._values().values() for plan in _plans_in(value)]

    def find(self, kind: type[_Kind]) -> list[_Kind]:
        """Return the plans of a kind within it, itself included, the outer before the inner."""
        inner = [plan for child in self.children for plan in child.find(kind)]
        return [self, *inner] if isinstance(self, kind) else inner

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
        for name, value in self._values().items():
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


def _import_kind(kind: str) -> None:
    import_module(f".{KINDS[kind]}", __package__)


def _plans_in(value: Any) -> Sequence[Plan]:
    held = value if isinstance(value, tuple) else (value,)
    return held if held and isinstance(held[0], Plan) else ()
