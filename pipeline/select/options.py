"""What a user asks of ``select``: the options, checked, and the goal that they describe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...datasets.formats.limits import check_give_up_cost
from ...datasets.logs.reading import require_prices
from ...datasets.logs.scenarios import Floats, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...learners.select.distributions import Marginals, Scenarios
from ...learners.select.instance import Instance
from ...learners.select.methods import Selector
from ...policies.common.errors import InputError, warn
from ...policies.common.files import PathLike
from ...policies.common.options import (
    FINITE,
    LIMIT,
    NOT_NEGATIVE,
    Check,
    Options,
    flag,
    option,
    whole,
)
from ...policies.select.goal import CENTRES, CHOICES, EXTREMES, ITEM_COLUMNS, METRIC, Goal
from ..common.outputs import PICTURE
from .input import read_candidates, read_evidence, read_items, read_space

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
class Selecting(Selector, _Decision, _Outcome):
    """The options of ``select``, beside its objective."""

    def suited_to(self, objective: str) -> Self:
        """Refuse what cannot be meant. Warn of, and drop, what the objective does not use."""
        if self.budget is None and not self.frontier:
            raise InputError("Give --budget, or --frontier to see what each budget buys.")
        if self.method == "paper-covering" and objective != "min":
            raise InputError("--method paper-covering is for --objective min. Use --method paper.")
        check_give_up_cost(self.give_up_cost or 0)
        unused: dict[str, Any] = {"budget": None} if self.budget == math.inf else {}
        for name, (users, dependents) in _USERS.items():
            given = getattr(self, name) is not getattr(Selecting, name)
            if objective in dependents and not given:
                columns = f" FILE, with the columns box and {ITEM_COLUMNS.get(objective)}"
                needed = flag(name) + (columns if name == "items" else "")
                raise InputError(f"--objective {objective} needs {needed}.")
            if given and objective not in users:
                warn(f"{flag(name)} has no effect on --objective {objective}.")
                unused[name] = getattr(Selecting, name)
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

    def empty(self, objective: str, evidence: Marginals) -> float:
        """Return what a place that stays empty costs or earns.

        Unless it is given, a reward is 0, or the least value if that is lower. A cost is so high
        that serving one more scenario outweighs any saving on the others.
        """
        if self.give_up_cost is not None or objective not in EXTREMES:
            return float(self.give_up_cost or 0)
        if objective != "min":
            return min(0.0, float(evidence.values.min()))
        finite = evidence.values[np.isfinite(evidence.values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        least_share = float(evidence.shares.min()) if isinstance(evidence, Scenarios) else 0.0
        return high + (high - low or abs(high) or 1.0) * 2 / max(least_share, 2e-6)

    def read(
        self, data: Data, objective: str, reading: ReadOptions
    ) -> tuple[ScenarioTable, Instance]:
        """Read the log or the distributions, and the other tables that the objective needs."""
        space = read_space(self.points, self.distances, reading) if objective in METRIC else None
        table, evidence = read_evidence(data, objective, space, reading)
        k = int(self.k or 1)
        boxes = table.boxes
        column = ITEM_COLUMNS.get(objective)
        if space is None and k > len(boxes):
            raise InputError(f"--k is {k}, but there are only {len(boxes)} boxes. Lower it.")
        goal = Goal(
            objective="top-k" if objective == "max" and k > 1 else objective,
            boxes=boxes,
            k=k,
            capacity=float(self.capacity or 0),
            machines=int(self.machines or 1),
            items=read_items(self.items, column, boxes, reading) if column else None,
            backup=bool(self.backup),
            empty=self.empty(objective, evidence),
            may_give_up=self.give_up_cost is not None,
            space=space,
            centres=self.centres or "points",
            candidates=read_candidates(self.candidates, self.centres, space) if space else None,
        )
        return table, Instance(goal, evidence, self.seed % 2**31)
