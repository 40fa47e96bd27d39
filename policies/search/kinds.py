"""The kinds of plan that a policy file can hold."""

from collections.abc import Callable
from typing import Any

from .neighbours import Neighbours
from .plans import Branch, Order, Plan, PlanReading
from .routing import ByContext

_KINDS: dict[str, Callable[[dict[str, Any], PlanReading], Plan]] = {
    "order": Order.from_data,
    "branch": Branch.from_data,
    "neighbours": Neighbours.from_data,
    "context": ByContext.from_data,
}


def plan_from_data(data: dict[str, Any], boxes: int, features: int) -> Plan:
    """Read a plan of any kind, for so many boxes and context features."""
    reading = PlanReading(boxes, features, lambda part: plan_from_data(part, boxes, features))
    return _KINDS[data["kind"]](data, reading)
