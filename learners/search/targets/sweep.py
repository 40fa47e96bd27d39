"""One log at every exchange rate between price and cost, so that neither needs the other's unit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....features.problem import Problem
from ....policies.search.plans import (
    NO_PROBES,
    Cascade,
    Lagrangian,
    Mixture,
    Order,
    Part,
    Plan,
    Stage,
    Thresholds,
)
from ....policies.search.policy import Policy
from ....policies.search.target import Target
from ..estimation.scorecard import limit_of
from ..estimation.searches import MEASURES, Evidence, with_waiting
from ..facts import policy_with
from ..replay.mixture import relaxed, worth
from ..sampling import Material, as_problem, training_sample
from ..settings import Settings
from .hull import Corner, Side, traced
from .testing import Point

_ERRORS_NEAR = 4  # So many standard errors from the target, the test may still come to rest.
_NEARLY = 0.9  # Of a plan's gain for each unit of price, which its first probe alone must have.


@dataclass(frozen=True, eq=False)
class Sweep:
    """The scenarios to fit on, for plans that trade the price against one other measure.

    Attributes:
        loss: That measure: "success" or "cost".
        material: As the learners see it at the rate 1.
        sample: The same scenarios as they are.
        blank: The policy that is to hold the plans.
        waits_in: The measure that the cost of waiting counts towards.
    """

    loss: str
    material: Material
    sample: ScenarioTable
    blank: Policy
    waits_in: str

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings, loss: str) -> Self:
        """Prepare the log. For success, every answer costs 0, and any other end costs 1."""
        sample = training_sample(table, settings)
        problem, seen, terms = as_problem(sample, settings), table, settings
        if loss == "success":
            if table.hidden is None:
                costs = worth(Lagrangian(0.0, problem.give_up, 1.0), table.costs)
            else:
                costs = table.costs / table.hidden.wrong
            seen = replace(table, costs=costs, maximize=False)
            terms = replace(settings, give_up_cost=1.0)
        material = Material.of(seen, terms)
        blank = policy_with(table, material.problem, settings, NO_PROBES)
        waits_in = "paid" if settings.min_success or settings.max_cost is not None else "cost"
        return cls(loss, material, sample, replace(blank, features=material.features), waits_in)

    def at(self, rate: float) -> Material:
        """Return the material with its losses in the unit of its prices."""
        splits = [(self._at(a, rate), self._at(b, rate)) for a, b in self.material.splits]
        return replace(self.material, problem=self._at(self.material.problem, rate), splits=splits)

    def _at(self, problem: Problem, rate: float) -> Problem:
        if (timing := problem.timing) is not None and self.waits_in != "paid":
            time_cost = timing.time_cost * rate * (self.loss == "cost")
            whole = problem.whole and self._at(problem.whole, rate)
            problem = replace(problem, timing=replace(timing, time_cost=time_cost), whole=whole)
        return relaxed(problem, Lagrangian(rate, math.inf, rate * problem.give_up))

    def corner(self, fit: Callable[[Problem], Plan], rate: float) -> Corner[Point]:
        """Fit a plan at one rate, and measure it."""
        problem = self._at(self.material.problem, rate)
        if self.sample.hidden is not None:  # A cascade sees no costs.
            lagrangian = None
        elif self.loss == "success":
            lagrangian = Lagrangian(0.0, self.blank.give_up, problem.give_up)
        else:
            lagrangian = Lagrangian(rate, math.inf, problem.give_up)
        return self._measured(Part(1.0, fit(problem), lagrangian))

    def _measured(self, part: Part) -> Corner[Point]:
        policy = replace(self.blank, plan=Mixture((part,)))
        point = Point(part, Evidence(self.sample).searches(policy).measures)
        means = {each: self._mean(self._values(point, each)) for each in ("paid", self.loss)}
        if policy.timing and policy.timing.time_cost and (own := self.waits_in) in means:
            figures = (point.fitted[each].values for each in (*MEASURES, "wait"))
            means[own] = self._mean(with_waiting(f"{own}+wait", policy, self.sample, *figures))
        return Corner(means["paid"], means[self.loss], point)

    def _values(self, point: Point, measure: str) -> Floats:
        # A budget may leave a search without a cost, which must not look like a low one.
        worst = self.blank.k * self.material.problem.cost_range[1]
        return np.nan_to_num(point.fitted[measure].values, posinf=worst)

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.sample.weights))

    @cached_property
    def nothing(self) -> Corner[Point]:
        """The plan that gives up at once."""
        silent = Cascade(((),) * len(self.blank.boxes), (Stage((), ()),))
        return self._measured(Part(1.0, silent if self.blank.hidden else NO_PROBES))

    def from_nothing(self, points: list[Point], partial: bool) -> list[Point]:
        """Lead up to these plans from giving up at once, by way of the cheapest one's first probe.

        The price of one probe needs next to no test. So a test that can confirm little more, as on
        a ``partial`` log, does not have to give up searches without a single probe.
        """
        nothing, dearer = self.nothing, [each for each in points if each is not self.nothing.plan]
        steps = dearer[0].part.plan.reach if dearer else ()
        if len(steps) < 2 or self.blank.hidden or self.blank.k > 1:
            return [nothing.plan, *dearer]
        plans = Part(1.0, Order(steps[:1], Thresholds((-math.inf,)))), dearer[0].part
        once, whole = map(self._measured, plans)
        gains = (nothing.loss - once.loss) * whole.paid, (nothing.loss - whole.loss) * once.paid
        is_worth = partial or gains[0] >= _NEARLY * gains[1]
        return [nothing.plan, *[once.plan] * (is_worth and once.paid <= 1.01 * whole.paid), *dearer]

    @cached_property
    def rates(self) -> tuple[float, float]:
        """The rates at which the loss, and then the price, decides next to nothing."""
        problem = self.material.problem
        prices, (low, high) = problem.mean_prices[problem.mean_prices > 0], problem.cost_range
        prices = prices if len(prices) else np.ones(1)
        gaps = (problem.capped - problem.capped.min(axis=1, keepdims=True))[problem.costs <= high]
        stake = problem.give_up - low if low < problem.give_up < math.inf else high - low or 1.0
        usual = float(np.median(gaps[gaps > 0])) if gaps.any() else stake
        if problem.timing is not None and self.waits_in == self.loss:
            usual = min(
                usual, problem.timing.time_cost * float(np.median(problem.durations)) or usual
            )
        times = 2 * max(len(problem), 100)
        return float(prices.min()) / stake / times, float(prices.sum()) / usual * times

    def hull(
        self,
        fit: Callable[[Problem], Plan],
        most: int,
        target: Target | None,
        known: tuple[Corner[Point], ...] = (),
        deadline: float = math.inf,
    ) -> list[Corner[Point]]:
        """Trace the hull of a learner's plans in about ``most`` fits, finest near the target."""
        may_give_up = math.isfinite(self.material.problem.give_up)
        ends = [self.corner(fit, rate) for rate in self.rates[may_give_up:]]
        ends = [*[self.nothing] * may_give_up, *ends, *known]

        def near(side: Side[Point]) -> bool:
            return target is not None and self._spans(side, target)

        return traced(lambda rate: self.corner(fit, rate), ends, most, near, deadline)

    def _spans(self, side: Side[Point], target: Target) -> bool:
        ends = [self._values(corner.plan, target.measure) for corner in side]
        error = max(float(values.std()) for values in ends) / self.material.problem.independent**0.5
        least, most = sorted(map(self._mean, ends))
        limit = limit_of(target, self.blank.sign)
        return bool(least <= limit + error and most >= limit - _ERRORS_NEAR * error)
