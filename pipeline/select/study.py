"""A choice of probes and its figures: on the data, on held-out scenarios, and for other budgets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ...features.clusters import Clusters
from ...features.intervals import extremes
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.select.distributions import Scenarios
from ...learners.select.instance import Instance
from ...learners.select.methods import ProbeSet, Selector, choose
from ...learners.select.search import Boxes, Budget, columns
from ...policies.select.figures import Baselines, Estimate, FrontierPoint, HeldOut
from ...policies.select.goal import CHOICES
from .options import Selecting
from .result import estimate, served_outcomes

_FRONTIER_BUDGETS = 12


@dataclass(frozen=True, eq=False)
class Study:
    """Chooses probes on some data, and measures them. A figure is worked out when first needed.

    Attributes:
        table: The log of the instance. For explicit distributions, one row with their prices.
        test: For a study of a part of a log, the other scenarios, with their clusters and with
            what the whole log counts an empty place as.
    """

    instance: Instance
    table: ScenarioTable
    request: Selecting
    budget: float
    test: tuple[Scenarios, Clusters, float] | None = None

    @cached_property
    def prices(self) -> Floats:
        """What the budget counts for each box."""
        return self.request.prices(self.table)

    @cached_property
    def choice(self) -> ProbeSet:
        """The probes for the user's budget."""
        return self._choose(self.budget)

    def _choose(self, budget: float, starts: tuple[Boxes, ...] = (), effort: float = 1) -> ProbeSet:
        method = Selector(self.request.method, self.request.epsilon, self.request.effort * effort)
        return choose(self.instance, Budget(self.prices, budget), method, starts)

    def deciding(self, choice: ProbeSet) -> Instance:
        """Return the instance whose objective makes the decisions for a choice."""
        factor = 1 if choice.guarantee is None else choice.guarantee.centres_factor
        instance = self.instance
        return instance if factor == 1 else instance.changed(k=factor * instance.goal.k)

    def names(self, choice: ProbeSet) -> tuple[str, ...]:
        """Return the names of the chosen boxes."""
        return tuple(self.table.boxes[box] for box in sorted(choice.boxes))

    def spend(self, choice: ProbeSet, budget: float) -> float:
        """Return the price of a choice, without the rounding error that would overstep a budget."""
        total = Budget(self.prices, budget).spend(choice.boxes)
        return budget if math.isclose(total, budget, rel_tol=2e-13) else float(f"{total:.15g}")

    def measure(self, choice: ProbeSet) -> tuple[Estimate, bool]:
        """Return the mean outcome of a choice, and whether it rests on a sample of ours."""
        return self._measure(self.deciding(choice), columns(choice.boxes))

    def _measure(self, instance: Instance, probed: Ints) -> tuple[Estimate, bool]:
        goal, rule = instance.goal, instance.objective
        if self.test is not None:
            scenarios, clusters, empty = self.test
            if empty != goal.empty:
                rule = type(rule)(replace(goal, empty=empty), rule.fitted)
            # What went wrong in training can go wrong again.
            trained = served_outcomes(rule, probed, instance.scenarios.values)
            tail_events = extremes(trained, self._worth)
            return estimate(rule, probed, scenarios, clusters, tail_events), False
        if instance.has_formula and (len(probed) or not goal.probed_only):
            may_fail = goal.must_serve and instance.marginals.values.max() == math.inf
            if not may_fail:
                mean = instance.formula(probed)
                return estimate(rule, probed, instance.scenarios, exact=mean), False
        scenarios, are_all = instance.final_scenarios(probed)
        return estimate(rule, probed, scenarios), not are_all

    @cached_property
    def _worth(self) -> float:
        return independent_scenarios(self.table)

    def _scenarios(self, rows: Ints) -> Scenarios:
        weights = self.table.weights[rows]
        return Scenarios(self.instance.evidence.values[rows], weights / weights.sum())

    @cached_property
    def baselines(self) -> tuple[Estimate, Estimate]:
        """The outcomes of probing nothing and of probing everything."""
        instance, boxes = self.instance, np.arange(len(self.prices))
        blind = instance.changed(backup=True) if instance.goal.objective in CHOICES else instance
        return self._measure(blind, boxes[:0])[0], self._measure(instance, boxes)[0]

    def _of_baselines(self, name: str) -> dict[str, Any]:
        nothing, everything = (getattr(each, name) for each in self.baselines)
        return {"probe_nothing": nothing, "probe_everything": everything}

    @cached_property
    def _split(self) -> "Study | None":
        """The study that holds out part of the log; None if no part can be held out."""
        table, goal = self.table, self.instance.goal
        units = len(table) if table.groups is None else len(set(table.groups))
        if not self.request.test_share or units < 2:
            return None
        train, test = holdout(table, self.request.test_share, self.instance.seed)
        known = self._scenarios(train)
        tested = self._scenarios(test), Clusters.within(table)[test], goal.empty
        goal = replace(goal, empty=self.request.empty(goal.objective, known))
        instance = replace(self.instance, goal=goal, evidence=known)
        return replace(self, instance=instance, table=table.take(train), test=tested)

    def comparison(self) -> Baselines:
        """Choose again without some scenarios, and measure on those."""
        held_out = None
        if (split := self._split) is not None:
            held_out = HeldOut(
                **vars(split.measure(split.choice)[0]),
                **split._of_baselines("mean"),
                scenarios=len(self.table) - len(split.table),
                probe=split.names(split.choice),
                baselines_gave_up=split._of_baselines("gave_up"),
            )
        nothing, everything = self.baselines
        shares = map(self._of_baselines, ("unserved", "gave_up"))
        return Baselines(nothing.mean, everything.mean, held_out, *shares)

    def frontier(self) -> tuple[FrontierPoint, ...]:
        """Choose for a range of budgets, each search starting from the set of the one before."""
        budgets, split, points = self._budgets(), self._split, []
        tested = [split.measure(choice)[0] for choice in split._rising(budgets)] if split else []
        for budget, choice, fresh in zip_longest(budgets, self._rising(budgets), tested):
            found, spend = self.measure(choice)[0], self.spend(choice, budget)
            point = budget, self.names(choice), spend, found.mean, found.unserved
            mean, gave_up = (None, None) if fresh is None else (fresh.mean, fresh.gave_up)
            points.append(FrontierPoint(*point, mean, found.gave_up, gave_up))
        return tuple(points)

    def _rising(self, budgets: list[float]) -> list[ProbeSet]:
        choices: list[ProbeSet] = []
        with progress.task("Tracing the frontier", len(budgets)) as advance:
            for budget in budgets:
                starts = tuple(choice.boxes for choice in choices[-1:])
                is_asked = budget == self.budget
                choices.append(self.choice if is_asked else self._choose(budget, starts, 0.2))
                advance()
        return choices

    def _budgets(self) -> list[float]:
        """Spread budgets from 0 to a few times the user's, or to the price of all probes."""
        goal, paid = self.instance.goal, self.prices[self.prices > 0]
        steps = _steps(paid, self.budget) if len(paid) else []
        if not (goal.probed_only and goal.must_serve and self.prices.min() > 0):
            steps.append(0.0)
        return sorted({self.budget, *(s for s in steps if not math.isclose(s, self.budget))})


def _steps(prices: Floats, budget: float) -> list[float]:
    """Return round budgets from the least price up: its multiples, if all prices are."""
    low = prices.min()
    high = min(math.fsum(prices), max(3 * budget, _FRONTIER_BUDGETS * low))
    spaced = np.linspace if high <= 40 * low else np.geomspace
    between = spaced(low, high, _FRONTIER_BUDGETS)[1:-1]
    if np.allclose(prices / low, np.round(prices / low)):
        rounded = (np.round(between / low) * low).tolist()
    else:
        rounded = [max(low, float(f"{step:.3g}")) for step in between]
    return [float(f"{step:.15g}") for step in (low, *rounded, high)]
