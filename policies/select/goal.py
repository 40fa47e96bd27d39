"""What is to be done with the boxes once the probes are back."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Annotated, Any

from ..common.records import Numbers, PerBox, Record, one_for_each, one_of, require, within

REWARDS = ("max", "top-k", "knapsack-profit")  # The objectives whose values are rewards.
CHOICES = ("min", *REWARDS, "knapsack-size")  # Those that choose some boxes and leave the rest.
METRIC = ("k-median", "mst", "steiner", "tsp")
OBJECTIVES = (*CHOICES, "completion-time", "makespan", *METRIC)
CENTRES = ("points", "nodes", "both")
EXTREMES = ("min", "max", "top-k")  # Those that may give up.
NEVER_NEGATIVE = {"knapsack-size": "size", "completion-time": "length", "makespan": "length"}
ITEM_COLUMNS = {"knapsack-profit": "size", "knapsack-size": "profit", "completion-time": "weight"}
_PerPoint = Annotated[tuple[Numbers, ...], one_for_each("points")]
_AtLeastOne = Annotated[int, within(1)]


class Space(Record):
    """Named points, with either their coordinates or a square table of their distances.

    The rows are an array when they have just been read, and tuples when they are loaded.
    """

    points: tuple[str, ...]
    coordinates: _PerPoint | None = None
    table: _PerPoint | None = None
    metric: bool = True

    def _check(self) -> None:
        rows = self.table or self.coordinates or ()
        columns = tuple(zip(*rows, strict=True))
        limit = 1e299 if self.table else 1e153  # Beyond it, working out a distance overflows.
        require(columns and all(max(map(abs, row)) < limit for row in rows), "it has no distances")
        is_square = not self.table or (rows == columns and min(map(min, rows)) >= 0)
        require(is_square, "its table is not one of distances")


class Goal(Record):
    """An objective with its options, all checked.

    Attributes:
        items: Each box's size, profit or weight, whichever the objective needs.
        backup: Whether a box that was not probed may be chosen.
        empty: What a place that is left empty costs or earns.
        may_give_up: Whether a place may be left empty although a box could fill it.
        candidates: The points that may be centres; all of them if None.
        partners: Among many jobs, with how many of the next shorter ones a job may swap machines.
    """

    objective: Annotated[str, one_of(OBJECTIVES)]
    boxes: tuple[str, ...]
    k: _AtLeastOne = 1
    capacity: float = 0.0
    machines: _AtLeastOne = 1
    items: PerBox[float] | None = None
    backup: bool = False
    empty: float = 0.0
    may_give_up: bool = False
    space: Space | None = None
    centres: Annotated[str, one_of(CENTRES)] = "points"
    candidates: tuple[int, ...] | None = None
    partners: _AtLeastOne = 8

    def _check(self) -> None:
        require(self.items or self.objective not in ITEM_COLUMNS, "it has no items")
        require(self.space or self.objective not in METRIC, "it has no points")
        is_known = self.candidates and self.are_points(self.candidates)
        require(self.candidates is None or is_known, "a candidate is no point")

    def are_points(self, values: Iterable[float]) -> bool:
        """Return whether each of the values is the number of a point."""
        return self.space is not None and set(values) <= set(range(len(self.space.points)))

    @property
    def sign(self) -> int:
        """1 if more is better, and -1 if less is."""
        return 1 if self.objective in (*REWARDS, "knapsack-size") else -1

    @property
    def probed_only(self) -> bool:
        """Whether the decision is confined to the probed boxes."""
        return self.objective in CHOICES and not self.backup

    @property
    def by_means(self) -> bool:
        """Whether a box that was not probed counts by its mean alone, if at all."""
        return self.probed_only or self.objective in ("min", *REWARDS, "completion-time")

    @property
    def must_serve(self) -> bool:
        """Whether ``empty`` is a mere penalty, which no reported mean may include."""
        return self.objective == "min" and not self.may_give_up


def point_name(value: Any) -> str:
    """Return a point's name. A table of numbers turns the point 3 into 3.0."""
    fractional = isinstance(value, Real) and not isinstance(value, Integral)
    return str(int(float(value)) if fractional and float(value).is_integer() else value)
