"""What a user asks of ``select``: the options, checked, and the goal that they describe."""

import math
import warnings
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...datasets.formats.limits import check_give_up_cost
from ...datasets.options import ReadOptions
from ...learners.select.distributions import Scenarios
from ...learners.select.goal import CENTRES, CHOICES, METRIC, OBJECTIVES, Goal, Space, worst_outcome
from ...learners.select.methods import METHODS
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.options import flag, suggestion
from .input import Evidence, read_items
from .spaces import point_name

MEASURES = {
    "min": "least cost",
    "max": "greatest value",
    "top-k": "sum of the greatest values",
    "knapsack-profit": "profit",
    "knapsack-size": "profit",
    "completion-time": "weighted completion time",
    "makespan": "makespan",
    "k-median": "total distance to the centres",
    "mst": "length of the tree",
    "steiner": "length of the tree",
    "tsp": "length of the tour",
}
_ITEM_COLUMNS = {"knapsack-profit": "size", "knapsack-size": "profit", "completion-time": "weight"}
# Option: the objectives that use it, and those that cannot do without.
_USERS = {
    "k": (("max", "top-k", "k-median"), ("top-k", "k-median")),
    "capacity": (("knapsack-profit", "knapsack-size"),) * 2,
    "machines": (("makespan",),) * 2,
    "items": (tuple(_ITEM_COLUMNS), ("knapsack-profit", "knapsack-size")),
    "backup": (CHOICES, ()),
    "give_up_cost": (("min", "max", "top-k"), ()),
    "points": (METRIC, ()),
    "distances": (METRIC, ()),
    "centres": (("k-median",), ()),
    "candidates": (("k-median",), ()),
}
# Option: its type, and its least value.
_NUMBERS = {
    "budget": (Real, 0),
    "k": (Integral, 1),
    "capacity": (Real, 0),
    "machines": (Integral, 1),
    "give_up_cost": (Real, -math.inf),
    "epsilon": (Real, 1e-9),
    "effort": (Real, 1e-9),
    "test_share": (Real, 0),
    "seed": (Integral, 0),
}


@dataclass(frozen=True)
class Request:
    """The options of ``probewise.select``, which describes them."""

    objective: str
    budget: float | None = None
    k: int | None = None
    capacity: float | None = None
    machines: int | None = None
    items: Any = None
    backup: bool = False
    give_up_cost: float | None = None
    points: Any = None
    distances: Any = None
    centres: str | None = None
    candidates: Any = None
    method: str = "auto"
    epsilon: float = 0.1
    effort: float = 1.0
    test_share: float = 0.25
    seed: int = 0

    def checked(self) -> "Request":
        """Refuse what cannot be meant. Warn of, and drop, what the objective does not use."""
        for name, allowed in ("objective", OBJECTIVES), ("method", METHODS), ("centres", CENTRES):
            given = getattr(self, name)
            if given not in allowed and (given is not None or name != "centres"):
                raise InputError(
                    f"{flag(name)} must be one of {', '.join(allowed)}, got {given!r}."
                    f"{suggestion(str(given), allowed)}"
                )
        if self.method == "paper-covering" and self.objective != "min":
            raise InputError("--method paper-covering is for --objective min. Use --method paper.")
        request = replace(self, budget=None) if self.budget == math.inf else self
        for name, (kind, least) in _NUMBERS.items():
            _check_number(name, getattr(request, name), kind, least)
        check_give_up_cost(self.give_up_cost or 0)
        if self.test_share >= 1:
            raise InputError(f"--test-share must be below 1, got {self.test_share}.")
        return replace(request, **self._unused())

    def _unused(self) -> dict[str, Any]:
        unused = {}
        for field in fields(self):
            users, dependents = _USERS.get(field.name, (OBJECTIVES, ()))
            given = getattr(self, field.name) is not field.default
            if self.objective in dependents and not given:
                what = f" FILE, with the columns box and {_ITEM_COLUMNS.get(self.objective)}"
                raise InputError(
                    f"--objective {self.objective} needs {flag(field.name)}"
                    f"{what if field.name == 'items' else ''}."
                )
            if given and self.objective not in users:
                message = f"{flag(field.name)} has no effect on --objective {self.objective}."
                warnings.warn(message, DataWarning, stacklevel=2)
                unused[field.name] = field.default
        return unused

    def goal(self, evidence: Evidence, space: Space | None, options: ReadOptions) -> Goal:
        """Return the goal for the boxes of ``evidence``."""
        boxes, k, items = evidence.table.boxes, int(self.k or 1), None
        if self.objective in _ITEM_COLUMNS:
            column, given = _ITEM_COLUMNS[self.objective], self.items is not None
            items = read_items(self.items, column, boxes, options) if given else np.ones(len(boxes))
        if space is None and k > len(boxes):
            raise InputError(f"--k is {k}, but there are only {len(boxes)} boxes. Lower it.")
        return Goal(
            "top-k" if self.objective == "max" and k > 1 else self.objective,
            boxes,
            k,
            float(self.capacity or 0),
            int(self.machines or 1),
            items,
            bool(self.backup),
            self._empty(evidence),
            self.give_up_cost is not None,
            space,
            self.centres or "points",
            None if space is None else self._candidates(space),
        )

    def _empty(self, evidence: Evidence) -> float:
        if self.give_up_cost is not None or self.objective not in _USERS["give_up_cost"][0]:
            return float(self.give_up_cost or 0)
        logged = evidence.values
        least_share = float(logged.shares.min()) if isinstance(logged, Scenarios) else 1e-6
        return worst_outcome(self.objective, logged.values, least_share)

    def _candidates(self, space: Space) -> tuple[int, ...] | None:
        if self.candidates is None:
            return None
        given = [self.candidates] if isinstance(self.candidates, str) else self.candidates
        names = set(map(point_name, given))
        for name in sorted(names.difference(space.points)):
            raise InputError(
                f"The candidate {name!r} is not in the table of points or distances."
                f"{suggestion(name, space.points) or ' Add it there.'}"
            )
        if not names or self.centres == "nodes":
            raise InputError("Candidates need at least one point, and --centres points or both.")
        return tuple(number for number, name in enumerate(space.points) if name in names)


def _check_number(name: str, value: Any, kind: type, least: float) -> None:
    if value is None and getattr(Request, name) is None:
        return
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and number >= least):
        what = "a whole number" if kind is Integral else "a finite number"
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise InputError(f"{flag(name)} must be {what}{bound}, got {value!r}.")
