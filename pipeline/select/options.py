"""What a user asks of ``select``: the options, checked, and the goal that they describe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ...datasets.formats.limits import check_give_up_cost
from ...datasets.logs.reading import require_prices
from ...datasets.logs.scenarios import Floats, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...learners.select.distributions import Scenarios
from ...learners.select.methods import METHODS
from ...learners.select.outcomes import worst_outcome
from ...policies.common.errors import InputError, warn
from ...policies.common.files import PathLike
from ...policies.common.options import (
    FINITE,
    LIMIT,
    NOT_NEGATIVE,
    SHARE,
    Check,
    Option,
    Options,
    flag,
    option,
    real,
    suggestion,
    whole,
)
from ...policies.select.goal import (
    CENTRES,
    CHOICES,
    EXTREMES,
    ITEM_COLUMNS,
    METRIC,
    OBJECTIVES,
    Goal,
    Space,
    point_name,
)
from ..common.outputs import PICTURE
from .input import Values, read_items

OBJECTIVE = Option("What to decide after the probes.", choices=OBJECTIVES, metavar="NAME")
_NOT_TINY = real("a finite number, at least 1e-9", lambda x: 1e-9 <= x < math.inf)
# Option: the objectives that use it, and those that cannot do without.
_USERS = {
    "k": (("max", "top-k", "k-median"), ("top-k", "k-median")),
    "capacity": (("knapsack-profit", "knapsack-size"),) * 2,
    "machines": (("makespan",),) * 2,
    "items": (tuple(ITEM_COLUMNS), ("knapsack-profit", "knapsack-size")),
    "backup": (CHOICES, ()),
    "give_up_cost": (EXTREMES, ()),
    "points": (METRIC, ()),
    "distances": (METRIC, ()),
    "centres": (("k-median",), ()),
    "candidates": (("k-median",), ()),
}


@dataclass(frozen=True, kw_only=True)
class _Outcome(Options):
    budget: float | None = option(
        None,
        "The most that the probes may cost together. With a frontier it may be left out.",
        LIMIT,
    )
    frontier: bool | PathLike = option(
        False,
        "Try other budgets too, and plot them in this file. The flag alone writes frontier.png; "
        "True in Python draws nothing.",
        Check(lambda x: x is None or isinstance(x, bool) or PICTURE.holds(x), PICTURE.wanted),
        metavar="[PICTURE]",
        role="output",
        shell={"is_flag": False, "flag_value": "frontier.png", "default": None},
    )
    mean_prices: bool = option(
        False, "Keep the budget only on average: count a price that varies at its mean."
    )
    out: PathLike | None = option(None, "Save the plan as JSON.", role="output")


@dataclass(frozen=True, kw_only=True)
class _Decision(Options):
    title = "The decision after the probes"

    k: int | None = option(None, "How many boxes (top-k) or centres (k-median).", whole(1))
    capacity: float | None = option(None, "The room in the knapsack.", NOT_NEGATIVE)
    machines: int | None = option(None, "How many machines share the jobs (makespan).", whole(1))
    items: Data = option(
        None, "Columns box and size, profit or weight. In Python, also a mapping.", role="input"
    )
    backup: bool = option(False, "Allow choosing a box that was not probed.")
    give_up_cost: float | None = option(
        None, "A cost, or reward, that is always to be had.", FINITE
    )
    points: Data = option(None, "The column point, then its coordinates.", role="input")
    distances: Data = option(None, "Columns from, to, distance; or a square table.", role="input")
    centres: str | None = option(
        None,
        "Where the centres of k-median may open; at points by default.",
        choices=CENTRES,
        flags=["--centres", "--centers"],
    )
    candidates: Sequence[str] | None = option(
        None,
        "A point at which a centre may open, if not all.",
        flags=["--candidate"],
        metavar="POINT",
    )


@dataclass(frozen=True, kw_only=True)
class Selecting(_Decision, _Outcome):
    """The options of ``select``, beside its objective."""

    title = "How to choose"

    method: str = option(
        "auto", "How to search. The papers' methods may overspend.", choices=METHODS, metavar="NAME"
    )
    epsilon: float = option(
        0.1, "How close the papers' methods for min come to the best.", _NOT_TINY
    )
    effort: float = option(1.0, "Multiplies the work that the searches may do.", _NOT_TINY)
    test_share: float = option(0.25, "The share of the log to hold out; 0 for none.", SHARE)
    seed: int = option(0, "Fixes the split and any sample.", whole(0))

    def suited_to(self, objective: str) -> Self:
        """Refuse what cannot be meant. Warn of, and drop, what the objective does not use."""
        if self.budget is None and not self.frontier:
            raise InputError("Give --budget, or --frontier to see what each budget buys.")
        if self.method == "paper-covering" and objective != "min":
            raise InputError("--method paper-covering is for --objective min. Use --method paper.")
        check_give_up_cost(self.give_up_cost or 0)
        unused: dict[str, Any] = {"budget": None} if self.budget == math.inf else {}
        for field in fields(self):
            users, dependents = _USERS.get(field.name, (OBJECTIVES, ()))
            given = getattr(self, field.name) is not field.default
            if objective in dependents and not given:
                what = f" FILE, with the columns box and {ITEM_COLUMNS.get(objective)}"
                raise InputError(
                    f"--objective {objective} needs {flag(field.name)}"
                    f"{what if field.name == 'items' else ''}."
                )
            if given and objective not in users:
                warn(f"{flag(field.name)} has no effect on --objective {objective}.")
                unused[field.name] = field.default
        return replace(self, **unused)

    def prices(self, table: ScenarioTable) -> Floats:
        """Return what the budget counts for each box: the most that it has charged, or its mean."""
        prices = require_prices(table)
        if prices.strides[0] == 0:
            return np.array(prices[0])
        if not self.mean_prices:
            return np.asarray(prices.max(axis=0))
        means = np.average(prices, axis=0, weights=table.weights)
        return np.where(np.ptp(prices, axis=0), means, prices[0])

    def goal(
        self,
        objective: str,
        boxes: tuple[str, ...],
        values: Values,
        space: Space | None,
        options: ReadOptions,
    ) -> Goal:
        """Return the goal for these boxes."""
        k, items = int(self.k or 1), None
        if objective in ITEM_COLUMNS:
            column, given = ITEM_COLUMNS[objective], self.items is not None
            items = read_items(self.items, column, boxes, options) if given else (1.0,) * len(boxes)
        if space is None and k > len(boxes):
            raise InputError(f"--k is {k}, but there are only {len(boxes)} boxes. Lower it.")
        return Goal(
            "top-k" if objective == "max" and k > 1 else objective,
            boxes,
            k,
            float(self.capacity or 0),
            int(self.machines or 1),
            items,
            bool(self.backup),
            self.empty(objective, values),
            self.give_up_cost is not None,
            space,
            self.centres or "points",
            None if space is None else self._candidates(space),
        )

    def empty(self, objective: str, logged: Values) -> float:
        """Return what a place that stays empty costs or earns."""
        if self.give_up_cost is not None or objective not in EXTREMES:
            return float(self.give_up_cost or 0)
        least_share = float(logged.shares.min()) if isinstance(logged, Scenarios) else 1e-6
        return worst_outcome(objective, logged.values, least_share)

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
