"""Plans: the part of a policy that says what to probe next."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from .checks import number, position
from .rules import SkiRental, Thresholds
from .state import State, Step

Rule = Thresholds | SkiRental
_RULES: dict[str, type[Rule]] = {"threshold": Thresholds, "ski-rental": SkiRental}


@dataclass(frozen=True)
class Order:
    """Steps in a fixed sequence, until the rule stops. A box that has answered is passed over."""

    steps: tuple[Step, ...]
    rule: Rule

    def walk(self, state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""
        return self.rule.walk(self.steps, state)

    @property
    def traits(self) -> frozenset[str]:
        """What the plan has beyond a list of boxes."""
        limited = any(limit is not None for _, limit in self.steps)
        return frozenset({"stopping", "limits"} if limited else {"stopping"})

    def to_data(self) -> dict[str, Any]:
        """Return the plan as it stands in a policy file."""
        return {"kind": "order", "steps": self.steps, "rule": self.rule.to_data()}

    @classmethod
    def from_data(cls, data: dict[str, Any], width: int) -> Self:
        """Read the plan for ``width`` boxes."""
        steps = tuple(_step(box, limit, width) for box, limit in data["steps"])
        return cls(steps, _RULES[data["rule"]["kind"]].from_data(data["rule"], len(steps)))


Plan = Order
_PLANS: dict[str, type[Plan]] = {"order": Order}


def plan_from_data(data: dict[str, Any], width: int) -> Plan:
    """Read a plan of any kind for ``width`` boxes."""
    return _PLANS[data["kind"]].from_data(data, width)


def _step(box: Any, limit: Any, width: int) -> Step:
    if limit is not None and number(limit) < 0:
        raise ValueError(f"a limit is {limit}")
    return position(box, width), None if limit is None else number(limit)
