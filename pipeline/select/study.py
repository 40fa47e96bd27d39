"""A choice of probes and its figures: on the data, on held-out scenarios, and for other budgets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from ...datasets import progress
from ...datasets.arrays import constant_rows
from ...datasets.logs.reading import require_prices
from ...datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...features.clusters import Clusters
from ...features.intervals import extremes
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.select.distributions import Scenarios
from ...learners.select.instance import Instance
from ...learners.select.methods import choose
from ...learners.select.outcomes import objective_of
from ...learners.select.search import Budget, ProbeSet, columns
from ...policies.common.errors import InputError, warn
from ...policies.common.words import figure
from ...policies.select.figures import Baselines, Estimate, FrontierPoint, HeldOut, percent
from ...policies.select.goal import CHOICES
from ...policies.select.plan import Selection
from .options import Selecting
from .result import estimate, served_outcomes

_FRONTIER_BUDGETS = 12


@dataclass(frozen=True, eq=False)
class Study:
    """Chooses probes on some data, and measures them. A figure is worked out when first needed.

    Attributes:
        table: The log of the instance. For explicit distributions, one row with their prices.
        test: For a study of a part of a log, the study of the whole and the rows to test on.
    """

    instance: Instance
    table: ScenarioTable
    request: Selecting
    budget: Budget
    test: "tuple[Study, Ints] | None" = None

    @classmethod
    def of(cls, data: Data, objective: str, request: Selecting, reading: ReadOptions) -> Self:
        """Read the input, and check that the budget buys something."""
        table, instance = request.read(data, objective, reading)
        goal, prices = instance.goal, request.prices(table)
        limit = float(f"{math.fsum(prices):.15g}" if request.budget is None else request.budget)
        budget = Budget(prices, limit)
        if not len(budget.affordable):
            message = (
                f"A budget of {figure(limit, 12)} buys no probe: the cheapest, "
                f"{goal.boxes[prices.argmin()]!r}, costs {figure(prices.min(), 12)}."
            )
            if goal.probed_only:
                message += " Raise the budget, or give --backup to choose a box without a probe."
            if not request.mean_prices and not constant_rows(require_prices(table)):
                message += " A price that varies counts at its highest, without --mean-prices."
            if goal.probed_only and goal.must_serve:
                raise InputError(message)
            warn(message)
        return cls(instance, table, request, budget)

    def selection(self) -> Selection:
        """Choose the probes, and refuse a choice whose mean would be flattered by its failures."""
        choice, values = self._choice, self.instance.evidence.values
        instance = self._deciding(choice)
        found, sampled = self._measure(instance, columns(choice.boxes))
        if found.unserved:
            share, answers = percent(found.unserved), values[np.isfinite(values)]
            least = self._baselines["probe_everything"].unserved
            # Where every answer has one cost, no mean depends on which scenarios are served.
            if found.unserved > least + 1e-12 and np.ptp(answers):
                raise InputError(
                    f"Within the budget, the probes find no box in {share} of the scenarios, "
                    "though others would serve some of those. Give --give-up-cost, what such a "
                    "scenario costs."
                )
            warn(f"In {share} of the scenarios the plan finds no box. The mean leaves them out.")
        return Selection(
            objective=instance.goal.objective,
            method=self.request.method,
            **self._figures(choice, self.budget.limit, found),
            optimal=choice.optimal,
            sampled=sampled,
            guarantee=choice.guarantee,
            frontier=self._frontier() if self.request.frontier else (),
            _goal=instance.goal,
            _atoms=instance.objective.atoms,
            _compare=self._comparison,
        )

    @cached_property
    def _choice(self) -> ProbeSet:
        return choose(self.instance, self.budget, self.request)

    def _deciding(self, choice: ProbeSet) -> Instance:
        """Return the instance that decides for a choice. A paper's may open more centres."""
        factor = 1 if choice.guarantee is None else choice.guarantee.centres_factor
        return self.instance.changed(k=factor * self.instance.goal.k)

    def _names(self, choice: ProbeSet) -> tuple[str, ...]:
        return tuple(self.table.boxes[box] for box in sorted(choice.boxes))

    def _figures(self, choice: ProbeSet, limit: float, found: Estimate) -> dict[str, Any]:
        """Return what a plan and a point of its frontier both say."""
        spend = self.budget.spend(choice.boxes)  # Its rounding error must not overstep the limit.
        spend = limit if math.isclose(spend, limit, rel_tol=2e-13) else float(f"{spend:.15g}")
        figures = {"expected": found.mean, "unserved": found.unserved, "gave_up": found.gave_up}
        return {"budget": limit, "probe": self._names(choice), "spend": spend, **figures}

    def _outcome(self, choice: ProbeSet) -> Estimate:
        return self._measure(self._deciding(choice), columns(choice.boxes))[0]

    def _measure(self, instance: Instance, probed: Ints) -> tuple[Estimate, bool]:
        """Return the mean outcome of some probes, and whether it rests on a sample of ours."""
        goal, rule = instance.goal, instance.objective
        if self.test is not None:
            whole, rows = self.test
            if whole.instance.goal.empty != goal.empty:  # The test counts it as the whole log does.
                rule = objective_of(replace(goal, empty=whole.instance.goal.empty), rule.atoms)
            # What went wrong in training can go wrong again.
            trained = served_outcomes(rule, probed, instance.scenarios.values)
            tail_events = extremes(trained, independent_scenarios(self.table))
            clusters = Clusters.within(whole.table)[rows]
            return estimate(rule, probed, whole._scenarios(rows), clusters, tail_events), False
        if not instance.listed and instance.score.by_formula:
            may_fail = goal.must_serve and instance.evidence.values.max() == math.inf
            if not may_fail and (len(probed) or not goal.probed_only):
                mean = goal.sign * instance.score(frozenset(probed.tolist()))
                return estimate(rule, probed, instance.scenarios, exact=mean), False
        scenarios, sampled = instance.final_scenarios(probed)
        return estimate(rule, probed, scenarios), sampled

    def _scenarios(self, rows: Ints) -> Scenarios:
        weights = self.table.weights[rows]
        return Scenarios(self.instance.evidence.values[rows], weights / weights.sum())

    @cached_property
    def _baselines(self) -> dict[str, Estimate]:
        instance, boxes = self.instance, np.arange(len(self.table.boxes))
        blind = instance.changed(backup=instance.goal.objective in CHOICES)
        nothing = self._measure(blind, boxes[:0])
        everything = self._measure(instance, boxes)
        return {"probe_nothing": nothing[0], "probe_everything": everything[0]}

    def _of_baselines(self, figure: str) -> dict[str, Any]:
        return {name: getattr(found, figure) for name, found in self._baselines.items()}

    @cached_property
    def _split(self) -> "Study | None":
        """The study that holds out part of the log; None if no part can be held out."""
        table, request, goal = self.table, self.request, self.instance.goal
        units = len(table) if table.groups is None else len(set(table.groups))
        if not request.test_share or units < 2:
            return None
        train, test = holdout(table, request.test_share, self.instance.seed)
        known, part = self._scenarios(train), table.take(train)
        goal = replace(goal, empty=request.empty(goal.objective, known))
        budget = Budget(request.prices(part), self.budget.limit)
        return Study(Instance(goal, known, self.instance.seed), part, request, budget, (self, test))

    def _comparison(self) -> Baselines:
        """Choose again without some scenarios, and measure on those."""
        held_out = None
        if (split := self._split) is not None:
            held_out = HeldOut(
                **vars(split._outcome(split._choice)),
                **split._of_baselines("mean"),
                scenarios=len(self.table) - len(split.table),
                probe=split._names(split._choice),
                baselines_gave_up=split._of_baselines("gave_up"),
            )
        unserved, gave_up = self._of_baselines("unserved"), self._of_baselines("gave_up")
        nothing, everything = self._of_baselines("mean").values()
        return Baselines(nothing, everything, held_out, unserved, gave_up)

    def _frontier(self) -> tuple[FrontierPoint, ...]:
        """Choose for budgets from 0 to a few times the user's, or to the price of all probes."""
        goal, prices, asked = self.instance.goal, self.budget.prices, self.budget.limit
        steps = _round_budgets(prices[prices > 0], asked) if prices.any() else []
        if not (goal.probed_only and goal.must_serve and prices.all()):
            steps.append(0.0)
        limits = sorted({asked, *(step for step in steps if not math.isclose(step, asked))})
        split, points = self._split, []
        tested = [split._outcome(choice) for choice in split._rising(limits)] if split else []
        for limit, choice, fresh in zip_longest(limits, self._rising(limits), tested):
            figures = self._figures(choice, limit, self._outcome(choice))
            mean, gave_up = (None, None) if fresh is None else (fresh.mean, fresh.gave_up)
            points.append(FrontierPoint(**figures, held_out=mean, held_out_gave_up=gave_up))
        return tuple(points)

    def _rising(self, limits: list[float]) -> list[ProbeSet]:
        """Choose for each budget, with less effort and starting from the set of the one before."""
        choices: list[ProbeSet] = []
        with progress.task("Tracing the frontier", len(limits)) as advance:
            for limit in limits:
                if limit == self.budget.limit:
                    choices.append(self._choice)
                else:
                    budget = Budget(self.budget.prices, limit)
                    starts = choices[-1:]
                    choices.append(choose(self.instance, budget, self.request, starts, effort=0.2))
                advance()
        return choices


def _round_budgets(prices: Floats, budget: float) -> list[float]:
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
