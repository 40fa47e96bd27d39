"""The figures of a selection: on the evidence, on held-out scenarios, and for other budgets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats, Ints
from ...features.clusters import INDEPENDENT, Clusters
from ...features.intervals import extremes
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.select.distributions import Scenarios
from ...learners.select.instance import Instance
from ...learners.select.methods import ProbeSet, Selector, choose
from ...learners.select.outcomes import worst_outcome
from ...learners.select.search import Boxes, Budget, columns
from ...policies.select.figures import Baselines, Estimate, FrontierPoint, HeldOut
from ...policies.select.goal import CHOICES, EXTREMES
from .input import BoxData, box_prices
from .result import estimate, served_outcomes

_FRONTIER_BUDGETS = 12


@dataclass(frozen=True, eq=False)
class Experiment:
    """Training data to choose probes on, with the test scenarios if some are held out."""

    instance: Instance
    prices: Floats
    method: Selector
    test: Scenarios | None = None
    test_clusters: Clusters = INDEPENDENT
    known: float = 0  # How many independent scenarios the evidence is then worth.
    test_empty: float | None = None  # What an empty place counts as there, if not as in training.

    def choose(self, budget: float, starts: tuple[Boxes, ...] = (), effort: float = 1) -> ProbeSet:
        """Choose the probes for a budget."""
        method = replace(self.method, effort=self.method.effort * effort)
        return choose(self.instance, Budget(self.prices, budget), method, starts)

    def deciding(self, choice: ProbeSet) -> Instance:
        """Return the instance whose objective makes the decisions for a choice."""
        factor = 1 if choice.guarantee is None else choice.guarantee.centres_factor
        instance = self.instance
        return instance if factor == 1 else instance.changed(k=factor * instance.goal.k)

    def names(self, choice: ProbeSet) -> tuple[str, ...]:
        """Return the names of the chosen boxes."""
        return tuple(self.instance.goal.boxes[box] for box in sorted(choice.boxes))

    def spend(self, choice: ProbeSet, budget: float) -> float:
        """Return the price of a choice, without the rounding error that would overstep a budget."""
        total = Budget(self.prices, budget).spend(choice.boxes)
        return budget if math.isclose(total, budget, rel_tol=2e-13) else float(f"{total:.15g}")

    def measure(self, choice: ProbeSet) -> tuple[Estimate, bool]:
        """Return the mean outcome of a choice, and whether it rests on a sample of ours."""
        return self._measure(self.deciding(choice), columns(choice.boxes))

    def _measure(self, instance: Instance, probed: Ints) -> tuple[Estimate, bool]:
        goal, rule = instance.goal, instance.objective
        may_fail = instance.has_formula and goal.must_serve
        may_fail = may_fail and instance.marginals.values.max() == math.inf
        if instance.has_formula and not may_fail and (len(probed) or not goal.probed_only):
            mean = instance.formula(probed)
            return estimate(rule, probed, instance.scenarios, exact=mean), False
        scenarios, whole = (self.test, True) if self.test else instance.final_scenarios(probed)
        if self.test_empty is not None:
            rule = type(rule)(replace(goal, empty=self.test_empty), rule.fitted)
        tail_events = []
        if self.test:  # What went wrong in training can go wrong again.
            tail_events = extremes(
                served_outcomes(rule, probed, instance.scenarios.values), self.known
            )
        return estimate(rule, probed, scenarios, self.test_clusters, tail_events), not whole

    def extremes(self) -> tuple[Estimate, Estimate]:
        """Return the outcomes of probing nothing and of probing everything."""
        instance, boxes = self.instance, np.arange(len(self.prices))
        blind = instance.changed(backup=True) if instance.goal.objective in CHOICES else instance
        return self._measure(blind, boxes[:0])[0], self._measure(instance, boxes)[0]

    def split(self, evidence: BoxData, test_share: float) -> Self | None:
        """Return the study that holds out part of a log; None if no part can be held out."""
        table = evidence.table
        units = len(table) if table.groups is None else len(set(table.groups))
        if not test_share or units < 2:  # Explicit distributions come with a table of one row.
            return None
        train, test = holdout(table, test_share, self.instance.seed)
        part, known = table.take(train), evidence.take(train)
        goal, test_empty = self.instance.goal, None
        if goal.objective in EXTREMES and not goal.may_give_up:
            empty = worst_outcome(goal.objective, known.values, float(known.shares.min()))
            goal, test_empty = replace(goal, empty=empty), goal.empty
        return replace(
            self,
            instance=replace(self.instance, goal=goal, evidence=known),
            prices=box_prices(part, quiet=True),
            test_empty=test_empty,
            known=independent_scenarios(part),
            test=evidence.take(test),
            test_clusters=Clusters.within(table)[test],
        )


@dataclass(frozen=True, eq=False)
class LazyFigures:
    """One choice, and the further figures about it. Each is worked out when first asked for."""

    study: Experiment
    evidence: BoxData
    budget: float
    test_share: float

    @cached_property
    def choice(self) -> ProbeSet:
        """Return the choice made on all the evidence."""
        return self.study.choose(self.budget)

    @cached_property
    def _split(self) -> Experiment | None:
        return self.study.split(self.evidence, self.test_share)

    @cached_property
    def _split_choice(self) -> ProbeSet:
        assert self._split is not None
        return self._split.choose(self.budget)

    def comparison(self) -> Baselines:
        """Choose again without some scenarios, and measure on those."""
        held_out = None
        if (split := self._split) is not None and split.test is not None:
            found, _ = split.measure(self._split_choice)
            nothing, everything = split.extremes()
            held_out = HeldOut(
                **vars(found),
                scenarios=len(split.test),
                probe=split.names(self._split_choice),
                probe_nothing=nothing.mean,
                probe_everything=everything.mean,
                baselines_gave_up=_of_both("gave_up", nothing, everything),
            )
        nothing, everything = self.study.extremes()
        shares = (_of_both(name, nothing, everything) for name in ("unserved", "gave_up"))
        return Baselines(nothing.mean, everything.mean, held_out, *shares)

    def frontier(self) -> tuple[FrontierPoint, ...]:
        """Choose for a range of budgets, each search starting from the set of the one before."""
        budgets, study, split = self._budgets(), self.study, self._split
        choices = self._rising(study, budgets, self.choice)
        held_out: list[Estimate | None] = [None] * len(budgets)
        if split is not None:
            tested = self._rising(split, budgets, self._split_choice)
            held_out = [split.measure(choice)[0] for choice in tested]
        points = []
        for budget, choice, fresh in zip(budgets, choices, held_out, strict=True):
            found, spend = study.measure(choice)[0], study.spend(choice, budget)
            point = budget, study.names(choice), spend, found.mean, found.unserved
            mean, gave_up = (None, None) if fresh is None else (fresh.mean, fresh.gave_up)
            points.append(FrontierPoint(*point, mean, found.gave_up, gave_up))
        return tuple(points)

    def _rising(self, study: Experiment, budgets: list[float], own: ProbeSet) -> list[ProbeSet]:
        choices: list[ProbeSet] = []
        with progress.task("Tracing the frontier", len(budgets)) as advance:
            for budget in budgets:
                starts = tuple(choice.boxes for choice in choices[-1:])
                choices.append(own if budget == self.budget else study.choose(budget, starts, 0.2))
                advance()
        return choices

    def _budgets(self) -> list[float]:
        """Spread budgets from 0 to a few times the user's, or to the price of all probes."""
        prices, goal = self.study.prices, self.study.instance.goal
        paid, budgets = prices[prices > 0], {self.budget}
        if not (goal.probed_only and goal.must_serve and prices.min() > 0):
            budgets.add(0.0)
        if len(paid):
            steps = _steps(paid, self.budget)
            budgets |= {step for step in steps if not math.isclose(step, self.budget)}
        return sorted(budgets)


def _of_both(name: str, nothing: Estimate, everything: Estimate) -> dict[str, Any]:
    return {"probe_nothing": getattr(nothing, name), "probe_everything": getattr(everything, name)}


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
