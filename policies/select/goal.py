"""What is to be done with the boxes once the probes are back."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

REWARDS = ("max", "top-k", "knapsack-profit")  # The objectives whose values are rewards.
CHOICES = ("min", *REWARDS, "knapsack-size")  # Those that choose some boxes and leave the rest.
METRIC = ("k-median", "mst", "steiner", "tsp")
OBJECTIVES = (*CHOICES, "completion-time", "makespan", *METRIC)
CENTRES = ("points", "nodes", "both")
EXTREMES = ("min", "max", "top-k")  # Those that may give up.
NEVER_NEGATIVE = {"knapsack-size": "size", "completion-time": "length", "makespan": "length"}
ITEM_COLUMNS = {"knapsack-profit": "size", "knapsack-size": "profit", "completion-time": "weight"}


@dataclass(frozen=True, eq=False)
class Space:
    """Named points, with either their coordinates or a square table of their distances."""

    points: tuple[str, ...]
    coordinates: Any = None  # Rows of numbers: an array when just read, and lists when loaded.
    table: Any = None
    metric: bool = True


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective with its options, all checked.

    Attributes:
        items: Each box's size, profit or weight, whichever the objective needs.
        backup: Whether a box that was not probed may be chosen.
        empty: What a place that is left empty costs or earns.
        may_give_up: Whether a place may be left empty although a box could fill it.
        centres: One of ``CENTRES``.
        candidates: The points that may be centres; all of them if None.
    """

    objective: str
    boxes: tuple[str, ...]
    k: int = 1
    capacity: float = 0.0
    machines: int = 1
    items: tuple[float, ...] | None = None
    backup: bool = False
    empty: float = 0.0
    may_give_up: bool = False
    space: Space | None = None
    centres: str = "points"
    candidates: tuple[int, ...] | None = None

    @property
    def fixed(self) -> tuple[float, ...]:
        """Return the ``items`` of an objective that has them."""
        assert self.items is not None
        return self.items

    @property
    def sign(self) -> int:
        """Return 1 if more is better, and -1 if less is."""
        return 1 if self.objective in (*REWARDS, "knapsack-size") else -1

    @property
    def probed_only(self) -> bool:
        """Return whether the decision is confined to the probed boxes."""
        return self.objective in CHOICES and not self.backup

    @property
    def must_serve(self) -> bool:
        """Return whether ``empty`` is a mere penalty, which no reported mean may include."""
        return self.objective == "min" and not self.may_give_up


def point_name(value: Any) -> str:
    """Return a point's name. A table of numbers turns the point 3 into 3.0."""
    fractional = isinstance(value, Real) and not isinstance(value, Integral)
    return str(int(float(value)) if fractional and float(value).is_integer() else value)
