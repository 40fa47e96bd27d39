"""What is to be done with the boxes once the probes are back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Floats

REWARDS = ("max", "top-k", "knapsack-profit")  # The objectives whose values are rewards.
CHOICES = ("min", *REWARDS, "knapsack-size")  # Those that choose some boxes and leave the rest.
METRIC = ("k-median", "mst", "steiner", "tsp")
OBJECTIVES = (*CHOICES, "completion-time", "makespan", *METRIC)
CENTRES = ("points", "nodes", "both")


@dataclass(frozen=True, eq=False)
class Space:
    """Named points, with either their coordinates or a square table of their distances."""

    points: tuple[str, ...]
    coordinates: Floats | None = None
    table: Floats | None = None
    metric: bool = True

    @cached_property
    def distances(self) -> Floats:
        """Return the distance between each two points; along straight lines for coordinates."""
        if self.table is not None:
            return self.table
        from scipy.spatial.distance import cdist

        return np.asarray(cdist(self.coordinates, self.coordinates))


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
    items: Floats | None = None
    backup: bool = False
    empty: float = 0.0
    may_give_up: bool = False
    space: Space | None = None
    centres: str = "points"
    candidates: tuple[int, ...] | None = None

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


def worst_outcome(objective: str, values: Floats, least_share: float) -> float:
    """Return what an empty place counts as, for a user who gave no figure.

    A reward is 0, or the least value if that is lower. A cost is so high that serving one more
    scenario outweighs any saving on the others.
    """
    if objective != "min":
        return min(0.0, float(values.min()))
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return high + (high - low or abs(high) or 1.0) * min(2 / least_share, 1e6)
