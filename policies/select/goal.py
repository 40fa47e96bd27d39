"""What is to be done with the boxes once the probes are back."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..common.checks import numbers
from .draws import Distribution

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
        partners: Among many jobs, with how many of the next shorter ones a job may swap machines.
    """

    objective: str
    boxes: tuple[str, ...]
    k: int = 1
    capacity: float = 0.0
    machines: int = 1
    items: Any = None
    backup: bool = False
    empty: float = 0.0
    may_give_up: bool = False
    space: Space | None = None
    centres: str = "points"
    candidates: tuple[int, ...] | None = None
    partners: int = 8

    @property
    def sign(self) -> int:
        """Return 1 if more is better, and -1 if less is."""
        return 1 if self.objective in (*REWARDS, "knapsack-size") else -1

    @property
    def probed_only(self) -> bool:
        """Return whether the decision is confined to the probed boxes."""
        return self.objective in CHOICES and not self.backup

    @property
    def by_means(self) -> bool:
        """Return whether a box that was not probed counts by its mean alone, if at all."""
        return self.probed_only or self.objective in ("min", *REWARDS, "completion-time")

    @property
    def must_serve(self) -> bool:
        """Return whether ``empty`` is a mere penalty, which no reported mean may include."""
        return self.objective == "min" and not self.may_give_up


def point_name(value: Any) -> str:
    """Return a point's name. A table of numbers turns the point 3 into 3.0."""
    fractional = isinstance(value, Real) and not isinstance(value, Integral)
    return str(int(float(value)) if fractional and float(value).is_integer() else value)


def _rows(rows: list[list[object]] | None) -> list[list[float]] | None:
    return None if rows is None else [list(numbers(row)) for row in rows]


def read_goal(stored: dict[str, Any]) -> Goal:
    """Read the goal of a saved plan."""
    space, items, candidates = stored["space"], stored["items"], stored["candidates"]
    if space is not None:
        tables = _rows(space["coordinates"]), _rows(space["table"])
        space = Space(tuple(space["points"]), *tables, space["metric"])
    typed: dict[str, Any] = {
        "capacity": float(stored["capacity"]),
        "empty": float(stored["empty"]),
        "boxes": tuple(stored["boxes"]),
        "items": None if items is None else numbers(items),
        "space": space,
        "partners": stored.get("partners", len(stored["boxes"])),  # Before version 3, with any.
        "candidates": None if candidates is None else tuple(candidates),
    }
    return Goal(**stored | typed)


def check_fit(goal: Goal, atoms: list[Distribution], probe: list[str]) -> None:
    """Compiled code checks no index, so a file must not get that far with a wrong one."""
    count, points = len(goal.boxes), set(range(len(goal.space.points) if goal.space else 0))
    rules = {
        "objective": goal.objective in OBJECTIVES,
        "probe": isinstance(probe, list) and len(set(probe) & set(goal.boxes)) == len(probe),
        "distributions": 0 < len(atoms) == count
        and all(len(v) == len(c) and min(c) > 0 and abs(sum(c) - 1) < 1e-5 for v, c in atoms),
        "a count": all(type(n) is int and n >= 1 for n in (goal.k, goal.machines, goal.partners)),
        "items": goal.objective not in ITEM_COLUMNS or len(goal.items or ()) == count,
        "centres": goal.centres in CENTRES
        and goal.candidates != ()
        and all(type(point) is int and point in points for point in goal.candidates or ()),
        "space": goal.objective not in METRIC
        if goal.space is None
        else _is_whole(goal.space) and all(points.issuperset(values) for values, _ in atoms),
    }
    for name, fine in rules.items():
        if not fine:
            raise ValueError(f"{name} does not fit the rest")


def _is_whole(space: Space) -> bool:
    rows = space.coordinates if space.table is None else space.table
    columns = list(map(list, zip(*rows, strict=True)))
    limit = 1e153 if space.table is None else 1e299  # Beyond it, working out a distance overflows.
    sound = len(rows) == len(space.points) and all(max(map(abs, row)) < limit for row in rows)
    return sound and (space.table is None or (rows == columns and min(map(min, rows)) >= 0))
